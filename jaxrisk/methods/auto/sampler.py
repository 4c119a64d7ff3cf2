"""One block of weighted scenarios, by one of the integration rules."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.engine import steps
from jaxrisk.engine.compiling import compiled, is_top_level
from jaxrisk.engine.layout import Layout
from jaxrisk.engine.problem import Draws, Problem
from jaxrisk.methods.auto import crossings, tilting
from jaxrisk.methods.auto import geometry as geometries
from jaxrisk.methods.auto import mixture as mixtures
from jaxrisk.methods.auto.components import FITTED, MAIN_PARTS, MODES, SCOUT
from jaxrisk.methods.auto.crossings import Parabola, Search
from jaxrisk.methods.auto.geometry import Geometry, Sections
from jaxrisk.methods.auto.mixture import Mixture, Weights
from jaxrisk.methods.auto.quadratic import Quadratic
from jaxrisk.methods.auto.region import Region
from jaxrisk.models.spherical import FEW, Spherical
from jaxrisk.numerics.kernels import apart
from jaxrisk.numerics.pytrees import pytree, static
from jaxrisk.points import PointSet, branch, to_normal, to_uniform
from jaxrisk.points.base import MOST_POINTS

PARTS = MAIN_PARTS + 1
SCENARIOS = 1 + crossings.SCENARIOS  # a unit: a draw and its line, or as many draws
_FEW_MODES = 3


class Design(NamedTuple):
    """The static part of a sampler."""

    points: PointSet
    replicates: int
    part: int  # a block has `PARTS` times this many units in each replicate
    blocks: int | None  # given only if the points must know it

    @classmethod
    def of(cls, points: PointSet, layout: Layout) -> "Design":
        blocks = None if points.base == 2 else layout.blocks
        return cls(points, layout.replicates, layout.block // PARTS, blocks)


class Proposal(NamedTuple):
    """How to draw, in the coordinates of the principal axes. It does not depend on the loss."""

    key: Array
    mixture: Mixture
    geometry: Geometry
    surrogate: Quadratic
    region: Region
    usual: Array  # the probability of the region, roughly: the usual worth of a line
    cap: Array  # the worth up to which the fitted law has a line to itself


class Drawn(NamedTuple):
    """M draws of the mixture."""

    component: Array  # [M]
    points: Array  # [D, M]
    tilts: Array  # [M], the weights that undo the tilt of their radius
    uniforms: Array  # [M], to spare


class Lines(NamedTuple):
    """M draws of the mixture, each with the line or ray through it."""

    points: Array | None  # [D, M]; None unless gradients or contributions may need them
    directions: Array | None
    correlated: Array  # [D, M], the points after the model's linear step
    correlated_directions: Array
    positions: Array  # [M], of the points on their lines
    stretches: Array  # turn a standard position into a distance
    point_weights: Array
    line_weights: Weights
    tilts: Array  # multiply both weights
    uniforms: Array  # for the places of the scenarios on each line
    search: Search


class Points(NamedTuple):
    """Draws of the mixture, with batch shape `[SCENARIOS, replicates, block]`."""

    points: Array | None
    correlated: Array
    weights: Array


@pytree
class Sampler:
    """`Plan.draw`: the block that starts at an index."""

    problem: Problem
    proposal: Proposal
    scattered: Array | None  # whether points take the place of lines; None if they never do
    design: Design = static()

    def __call__(self, start: Array) -> Draws:
        problem, proposal = self.problem, self.proposal
        shape = self.design, not is_top_level()
        inputs = problem.latent, problem.factor, proposal, start

        def along_lines() -> Draws:
            return integrate(self.design.replicates, problem, proposal, draw_lines(shape, *inputs))

        def at_points() -> Draws:
            return evaluate(None, problem, proposal.region, draw_points(shape, *inputs))

        if self.scattered is None:
            return along_lines()
        return steps.either(self.scattered, at_points, along_lines)


@compiled
def draw_lines(
    shape: tuple[Design, bool], latent: Spherical, factor: Array, proposal: Proposal, start: Array
) -> Lines:
    """Draw from the mixture, and weigh each draw both as a point and as a line."""
    design, with_points = shape
    mixture, geometry, surrogate = proposal.mixture, proposal.geometry, proposal.surrogate
    component, points, tilts, uniforms = _draw(design, 1, latent, proposal, start)
    lines, point_weights, line_weights = weigh(latent, geometry, mixture, factor, component, points)

    # The search may depend on the line alone, and not on the draw's place on it.
    bases = points - lines.positions[None] * lines.directions
    stretches = geometry.sign * latent.stretch(jnp.ones(len(bases), bases.dtype) @ bases**2)
    rise = surrogate.linear @ bases + surrogate.curvature @ bases**2
    slope = surrogate.linear @ lines.directions + 2 * surrogate.curvature @ (
        bases * lines.directions
    )
    guess = Parabola(
        surrogate.level - proposal.region.threshold + rise,
        slope * stretches,
        surrogate.curvature @ lines.directions**2 * stretches**2,
    )
    return Lines(
        points=points if with_points else None,
        directions=lines.directions if with_points else None,
        correlated=factor @ points,
        correlated_directions=lines.correlated,
        positions=lines.positions,
        stretches=stretches,
        point_weights=point_weights,
        line_weights=line_weights,
        tilts=tilts,
        uniforms=uniforms,
        search=crossings.begin(guess, functools.partial(geometries.position, latent, geometry)),
    )


def weigh(
    latent: Spherical,
    geometry: Geometry,
    mixture: Mixture,
    factor: Array,
    component: Array,
    points: Array,
) -> tuple[Sections, Array, Weights]:
    """The lines or rays through the draws, and the weights of the draws and of their lines."""

    def under(through: Callable, mixture: Mixture, component: Array) -> tuple:
        at_points = mixtures.point_density(mixture, points)
        lines, density, count = through(geometry, mixture, factor, points, at_points)
        weights = functools.partial(mixtures.power_weights, latent, mixture.shares, component)
        of_lines = weights(density, count)
        if geometries.has_tilted_radius(latent):
            tilts = tilting.outer_weight(latent, density.distance[FITTED])
            of_lines = of_lines._replace(if_first=of_lines.if_first * tilts)
        return lines, weights(at_points, latent.dimension).shared, of_lines

    return lax.cond(
        (geometry.row == 0) & _has_few_modes(mixture),
        lambda: under(geometries.lines, *_without_empty_slots(mixture, component)),
        lambda: under(functools.partial(geometries.sections, latent), mixture, component),
    )


def _has_few_modes(mixture: Mixture) -> Array:
    """The usual case, which is worth a branch of its own: most of the time goes on the weights."""
    return ~mixture.shares[MODES][_FEW_MODES:].any()


def _without_empty_slots(mixture: Mixture, component: Array) -> tuple[Mixture, Array]:
    """A mixture that has few modes, less its scout, and the new numbers of these components."""
    kept = np.r_[: MODES.start + _FEW_MODES, mixture.shares.size + SCOUT + 1 : mixture.shares.size]
    renumbered = jnp.where(component < kept[-3], component, component - (kept[-1] + 1 - kept.size))
    return Mixture(*(part[kept] for part in mixture)), renumbered.astype(jnp.int32)


@compiled
def integrate(replicates: int, problem: Problem, proposal: Proposal, lines: Lines) -> Draws:
    """Search each line, and sample it from its bracket on. The draw itself samples the rest."""
    position = functools.partial(geometries.position, problem.latent, proposal.geometry)
    region = proposal.region

    def gap(positions: Array) -> Array:
        shifts = positions * lines.stretches - lines.positions
        correlated = _moved(lines.correlated, lines.correlated_directions, shifts[None])
        return problem.correlated_losses(correlated)[0] - region.threshold

    search = crossings.find(gap, position, lines.search, region.margin)
    bracket = crossings.bracket(search, proposal.usual / lines.line_weights.bound)
    scores, probabilities = crossings.stratify(bracket, lines.uniforms)
    positions = apart(position)(jnp.concatenate([bracket.low[None], scores]))
    before = lines.positions / lines.stretches < positions[0]
    own = jnp.where(before, lines.point_weights, 0)
    shifts = (positions * lines.stretches[None] - lines.positions[None]).at[0].set(0)

    losses = problem.correlated_losses(
        _moved(lines.correlated, lines.correlated_directions, shifts)
    )
    # Over a whole region the stakes come to twice its probability. A miss is given the stake of
    # the edge, so that its weight is bounded too: a VaR may lie below the threshold.
    stakes = jnp.maximum(region.stakes(losses[1:]), 1)
    values = jnp.ones(crossings.SCENARIOS, own.dtype) @ (probabilities * stakes)
    line_weights = mixtures.capped(lines.line_weights, values / 2, proposal.cap)
    weights = jnp.concatenate([own[None], probabilities * line_weights[None]]) * lines.tilts[None]

    # A hit before the bracket, or a miss where the search was sure of a hit, betrays a jump.
    hits = losses > region.threshold
    surprises = jnp.concatenate(
        [hits[:1], ~hits[2:] & crossings.expects_hits(search, positions[2:])]
    )
    contrary = jnp.where(surprises, jnp.concatenate([weights[:1], weights[2:]]), 0).sum()

    points, batch = None, (SCENARIOS, replicates, own.size // replicates)
    if lines.points is not None and lines.directions is not None:
        points = _moved(lines.points, lines.directions, shifts).reshape(-1, *batch)
    draws = _draws(problem, region, points, weights.reshape(batch), losses.reshape(batch))
    return draws._replace(contrary=contrary)


@compiled
def draw_points(
    shape: tuple[Design, bool], latent: Spherical, factor: Array, proposal: Proposal, start: Array
) -> Points:
    """Plain importance sampling from the mixture, with `SCENARIOS` draws to a unit."""
    (design, with_points), mixture = shape, proposal.mixture
    component, points, tilts, _ = _draw(design, SCENARIOS, latent, proposal, start)

    def under(mixture: Mixture, component: Array) -> Array:
        density = mixtures.point_density(mixture, points)
        count = latent.dimension
        return mixtures.power_weights(latent, mixture.shares, component, density, count).shared

    weights = lax.cond(
        _has_few_modes(mixture),
        lambda: under(*_without_empty_slots(mixture, component)),
        lambda: under(mixture, component),
    )
    weights *= tilts / SCENARIOS

    def by_unit(values: Array) -> Array:
        return values.reshape(*values.shape[:-1], design.replicates, SCENARIOS, -1).swapaxes(-3, -2)

    return Points(
        by_unit(points) if with_points else None, by_unit(factor @ points), by_unit(weights)
    )


@compiled
def evaluate(_: None, problem: Problem, region: Region, placed: Points) -> Draws:
    losses = problem.correlated_losses(placed.correlated)
    return _draws(problem, region, placed.points, placed.weights, losses)


def _moved(points: Array, directions: Array, shifts: Array) -> Array:
    """`[D, S, M]`: `points[D, M]`, moved by `shifts[S, M]`. Fused with a loss it would be slow."""
    return apart(lambda x, u, s: x[:, None] + u[:, None] * s[None])(points, directions, shifts)


def _draws(
    problem: Problem, region: Region, points: Array | None, weights: Array, losses: Array
) -> Draws:
    # The wide components go where the model practically never does, and the loss may be undefined.
    negligible = weights < float(jnp.finfo(jnp.float32).eps) * region.probability
    weights = jnp.where(jnp.isnan(losses) & negligible, 0, weights)
    return Draws(
        None if points is None else problem.unrotate(points), weights, losses, 0 * region.margin
    )


def _draw(design: Design, width: int, latent: Spherical, proposal: Proposal, start: Array) -> Drawn:
    """The block that begins at `start`, with `width` draws a unit.

    The main sequence picks among the first `MAIN_PARTS / PARTS` of the shares, and the second among
    the rest. That is stratified sampling of the mixture.
    """
    dtype, dimension = proposal.region.threshold.dtype, latent.dimension
    block = start // (PARTS * design.part)

    def sequence(number: int, parts: int) -> Array:
        count = width * parts * design.part
        size = MOST_POINTS if design.blocks is None else count * design.blocks
        key = branch(proposal.key, number)
        return design.points.source(key, dimension + 3, design.replicates, size)(
            block * count, count
        )

    bits = jnp.concatenate([sequence(0, MAIN_PARTS), sequence(1, 1)], axis=2)
    second = jnp.arange(bits.shape[2]) >= width * MAIN_PARTS * design.part
    # The first coordinates are the most even, and a few factors can all have them.
    at = dimension - 1 if dimension <= FEW else 0
    uniforms, selector = to_uniform(bits[at : at + 2], dtype)
    selector = jnp.where(second[None], MAIN_PARTS + selector, MAIN_PARTS * selector) / PARTS
    scores = to_normal(
        jnp.concatenate([bits[:at], bits[at + 2 :]]).reshape(dimension + 1, -1), dtype
    )
    tilts = jnp.ones_like(scores[0])
    if geometries.has_tilted_radius(latent):
        radial, tilts = tilting.upper_scores(to_uniform(bits[2].ravel(), dtype))
        scores = scores.at[0].set(radial)
    mixture = proposal.mixture
    standard = geometries.standard_points(latent, proposal.geometry, mixture.scales[FITTED], scores)
    component = mixtures.pick(mixture, selector.ravel())
    return Drawn(component, mixtures.place(mixture, component, standard), tilts, uniforms.ravel())
