"""From any large loss to a nearby mode: a point of the loss region that is locally most likely.

A move is taken only if the loss shows that it stays in the region. So a descent cannot be misled
by a gradient, and it works at corners, at jumps and without gradients.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.engine.compiling import compiled
from jaxrisk.engine.estimates import ratio
from jaxrisk.engine.problem import Problem
from jaxrisk.methods.auto.fitted_law import Evaluated
from jaxrisk.methods.auto.region import Region
from jaxrisk.models.spherical import Spherical
from jaxrisk.tuning.modes import polar

_MOST_STEPS = 8
# The share of the way to each of the `goals` that is tried first.
_FIRST_PACES = (1.0, 1.0, 0.5, 1.0, 1.0)
# Aiming this far past a tangent plane lands inside the region if its edge is nearly flat.
_OVERSHOOT = 1.02
# On a smooth edge, a descent ends within this many standard deviations of its gradient's line.
ALIGNED = 0.15
# Modes nearer each other than this many standard deviations are served by one component.
_DISTINCT = 1.5


class Descent(NamedTuple):
    """S descents, in the coordinates of the principal axes."""

    at: Evaluated
    paces: Array  # [moves, S]
    steps: Array

    @property
    def points_tried(self) -> Array:
        return self.steps * self.paces.size


def merit(latent: Spherical, region: Region, points: Array, losses: Array) -> Array:
    """The log of a point's stake times the probability of a half-space at its distance."""
    return jnp.log(region.stakes(losses)) + latent.log_kernel((points**2).sum(0), 0)


def goals(at: Evaluated, region: Region, active: Array) -> Array:
    """Five points `[D, 5, S]` to move towards.

    The first two are the nearest points of the tangent plane (Hasofer and Lind), at the threshold
    and at the present loss. The others need no gradient: they drop the active coordinates, drop the
    rest, and cross with another descent.
    """
    normals, steepness = polar(at.gradients)
    height = (normals * at.points).sum(0)
    depth = jnp.where(steepness > 0, (at.losses - region.threshold) / steepness, 0)
    heights = jnp.stack([_OVERSHOOT * (height - depth), height]).clip(min=0)
    dropped = jnp.where(jnp.stack([active, ~active], axis=1)[..., None], 0, at.points[:, None])
    crossed = crossover(at.points, region.holds(at.losses))
    return jnp.concatenate([normals[:, None] * heights[None], dropped, crossed[:, None]], axis=1)


def crossover(points: Array, hits: Array) -> Array:
    """For each of `points[D, S]`, the nearest point to the origin on the way to a similar hit.

    Between two points of a convex part the region holds, and their noise cancels. A move goes at
    most half way, so that it fails between two parts and does not abandon one for the other.
    """
    products = points.T @ points
    squares = jnp.diagonal(products)
    closer = squares[:, None] - products
    shares = ratio(closer, closer + closer.T).clip(0, 0.5)
    gains = shares * (2 * closer - shares * (closer + closer.T))
    # Times the squared cosine, and a constant for each row: the same part is the likelier for it.
    scores = jnp.where(hits[None], gains * ratio(products.clip(min=0) ** 2, squares[None]), 0)
    partners = np.arange(hits.size)[None] == scores.argmax(1)[:, None]
    moves = jnp.where(partners & (scores > 0), shares, 0)
    return points + points @ moves.T - points * moves.sum(1)[None]


def accept(latent: Spherical, region: Region, state: Descent, tried: Evaluated) -> Descent:
    """Take the best of the `tried` moves if it gains, and halve the pace of those that do not."""
    merits = merit(latent, region, tried.points, tried.losses)
    gains = merits > merit(latent, region, state.at.points, state.at.losses)[None]
    best = np.arange(len(merits))[:, None] == merits.argmax(0)[None]

    def moved(old: Array, new: Array) -> Array:
        taken = jnp.where(jnp.broadcast_to(best, new.shape), new, 0).sum(-2)
        return jnp.where(jnp.broadcast_to(gains.any(0), old.shape), taken, old)

    paces = jnp.where(gains, state.paces, state.paces / 2)
    return Descent(jax.tree.map(moved, state.at, tried), paces, state.steps + 1)


def alike(latent: Spherical, points: Array, others: Array) -> Array:
    """Which of `points[D, A]` lie within reach of a component at each of `others[D, B]`."""
    squares, other_squares = (points**2).sum(0)[:, None], (others**2).sum(0)[None]
    distances = squares + other_squares - 2 * points.T @ others
    return distances < (_DISTINCT * latent.stretch(jnp.minimum(squares, other_squares))) ** 2


def have_arrived(latent: Spherical, region: Region, at: Evaluated, active: Array) -> Array:
    """Whether every descent in the region is at a mode on a smooth edge, or beside one that is."""
    gaps = ((goals(at, region, active)[:, 0] - at.points) ** 2).sum(0)
    hits = region.holds(at.losses)
    arrived = hits & (gaps < (ALIGNED * latent.stretch((at.points**2).sum(0))) ** 2)
    return ((alike(latent, at.points, at.points) & arrived[None]).any(1) | ~hits).all()


def unstarted(starts: Array) -> Descent:
    """Descents at `starts[D, S]`, whose losses are still to be asked for."""
    zeros = np.zeros(starts.shape, starts.dtype)
    paces = np.array(_FIRST_PACES, starts.dtype)[:, None] + zeros[:1]
    return Descent(Evaluated(starts, zeros[0], zeros), paces, np.int32(0))  # type: ignore[arg-type]


@compiled
def descend(
    _: None, problem: Problem, frame: Array, active: Array, region: Region, starts: Array
) -> Descent:
    """Descend from `starts[D, S]`. They, and the ends, are in the coordinates of `frame`."""
    problem = problem.rotated(frame)

    def step(state: Descent) -> Descent:
        here, is_first = state.at.points[:, None], state.steps == 0
        ahead = here + state.paces[None] * (goals(state.at, region, active) - here)
        # The first step only evaluates the starts.
        points = jnp.where(is_first, here, ahead)
        tried = Evaluated(points, *problem.gradients(points))
        later = accept(problem.latent, region, state, tried)
        first = later._replace(
            at=jax.tree.map(lambda part: part[..., 0, :], tried), paces=state.paces
        )
        return jax.tree.map(lambda one, other: jnp.where(is_first, one, other), first, later)

    def goes_on(state: Descent) -> Array:
        arrived = (state.steps > 0) & have_arrived(problem.latent, region, state.at, active)
        return (state.steps < _MOST_STEPS) & ~arrived

    return lax.while_loop(goes_on, step, unstarted(starts))
