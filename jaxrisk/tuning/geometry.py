"""Sample lines or rays, and integrate along each.

A latent point is split as base + position * direction. For lines the direction is fixed and the
base is orthogonal to it. For rays the direction is any unit vector in the first k coordinates,
and the base is the other coordinates. Given the base and the direction, the law of the position
is known exactly, the mixing variable being integrated too, so only those two are sampled: from
what the fitted law implies for them, or from one of the isotropic laws of `bases`.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special
from scipy.interpolate import CubicSpline

from jaxrisk.engine.estimates import ratio
from jaxrisk.engine.problem import Kind, Problem
from jaxrisk.models.spherical import Spherical
from jaxrisk.numerics.kernels import apart
from jaxrisk.numerics.tables import polynomials
from jaxrisk.points import to_normal, to_uniform
from jaxrisk.tuning import crossings
from jaxrisk.tuning.bases import Bases, choose_bases
from jaxrisk.tuning.crossings import Parabola
from jaxrisk.tuning.mixture import OWN_LENGTH, Law, Parts, capped_exp
from jaxrisk.tuning.modes import unit
from jaxrisk.tuning.proposal import Fit

# With a few heavy-tailed factors, a proposal a little wider than the fit makes the integrand fade
# towards the faces of the cube, where Sobol points are least even. ES has the heavier tail.
_FADING = {"tail": 1.1, "var": 1.18}
# Low-discrepancy coordinates besides the factors': component, place on the line, chi-square.
EXTRA = 3
# Directions concentrate no further than those of a normal this many deviations from the origin.
_MOST_PULL = 16.0
_CELLS = 512


class Geometry(NamedTuple):
    """Lines or rays in the frame of a fit. Make it with `arrange`."""

    row: Array  # of `Spherical.along`: zero for lines
    size: Array  # k, zero for lines
    sign: Array  # -1 for rays that run inwards, so that the loss still rises with the position
    radial: Array  # whether the length of a line's base is stratified
    line: Array  # [D], the direction of the lines; zero for rays
    centre: Array  # [D] and `scales` [D]: the law that base and direction are taken from
    scales: Array
    bases: Bases
    forms: tuple[Array, Array]  # rows that turn x, and x^2, into the sums that `_split` needs
    constants: Array
    nodes: Array


class _Split(NamedTuple):
    """Points `[M]` as base + position * direction."""

    length: Array  # the signed distance from the base
    stretch: Array  # turns a standard position into such a distance
    weights: Array  # of base and direction
    guess: Parabola  # the surrogate along the direction, by standard position

    def shift(self, positions: Array) -> Array:
        """The distance from each point to standard `positions[S, M]` on its line."""
        return positions * self.stretch[None] - self.length[None]


class Lines(NamedTuple):
    """Lines or rays `[M]` that have been searched."""

    geometry: Geometry
    split: _Split
    points: Array  # [D, M], one on each
    correlated: Array  # those points, and then the directions, after `Problem.correlate`
    along: Array
    crossing: Array  # as a normal score
    error: Array

    def scenarios(self, latent: Spherical, place: Array) -> tuple[Array, Array, Array]:
        """Points `[D, STRATA, M]`, their correlated forms and weights, from a uniform a line."""
        geometry, split = self.geometry, self.split
        scores, masses = crossings.stratify(self.crossing, self.error, place)
        scale = functools.partial(_position, latent, geometry.row, geometry.sign)
        shifts = apart(lambda at: split.shift(scale(at)))(scores)[None]
        inner = jnp.where((np.arange(latent.dimension) < geometry.size)[:, None], self.points, 0)
        directions = geometry.line[:, None] + ratio(inner, split.length[None])
        return (
            self.points[:, None] + directions[:, None] * shifts,
            self.correlated[:, None] + self.along[:, None] * shifts,
            masses * split.weights[None],
        )

    def own_weights(self) -> Array:
        """Roughly the weight that each of `points` would have, had it been one of the scenarios."""
        positions = self.split.length / self.split.stretch
        scores = crossings.rough_scores(self.geometry.nodes, positions)[0]
        return self.split.weights * crossings.weight_at(scores, self.crossing, self.error)


def ray_row(latent: Spherical, fit: Fit) -> Array:
    """The row for rays in the directions in which the fitted law is wide; zero if there is none."""
    widening = 1 - fit.law.scales**-2
    count = (widening > jnp.maximum(0.35 * widening[0], 0.02)).sum(dtype=jnp.int32)
    sizes = np.array([0, *latent.sizes])
    return (2 * count > sizes[:-1] + sizes[1:]).sum(dtype=jnp.int32)


def arrange(
    latent: Spherical, fit: Fit, parts: Parts, kind: Kind, row: Array, threshold: Array
) -> Geometry:
    """Lines (row 0), or rays in the first `latent.sizes[row - 1]` coordinates."""
    (centre, scales, spread), (level, linear, bends) = fit.law, fit.surrogate
    dtype, index = centre.dtype, np.arange(centre.size)
    size = jnp.array([0, *latent.sizes], dtype)[row]
    rays = (size > index).astype(dtype)
    base = 1 - rays
    pulled = rays * centre / (spread * scales)
    length, pull = jnp.sqrt(jnp.stack([centre**2, pulled**2]).sum(1))
    line = jnp.where(length > 0.05 * spread, ratio(centre, length), index == 0) * (row == 0)
    pulled /= jnp.maximum(pull / _MOST_PULL, 1)
    centre, scales = base * centre + pulled * scales, scales * (rays + base * spread)

    if latent.df is not None and latent.dimension < OWN_LENGTH:
        scales *= jnp.where(row == 0, _FADING[kind], 1).astype(dtype)

    inverse = scales**-2
    of_points = [line, line * inverse, base * centre * inverse, rays * centre * inverse]
    of_points += [base * linear, rays * linear + 2 * line * bends]
    of_squares = [side * each for side in (rays, base) for each in (1, inverse, bends)]
    sums = [
        base * centre**2 * inverse,
        line * centre * inverse,
        line**2 * inverse,
        jnp.log(scales) + pulled**2 / 2,
        line * linear,
        line**2 * bends,
    ]
    sign = jnp.where((size == centre.size) & (level > threshold), -1, 1).astype(dtype)
    # Within a bounded region, or under heavy tails, a line's mass depends mostly on that length.
    # Elsewhere it is nearly a product over the coordinates, which suits Sobol points better.
    radial = (row == 0) & ((latent.df is not None) | (fit.law.scales[centre.size // 4] < 0.95))
    bases = choose_bases(latent, Law(centre, scales, spread), parts, line)
    return Geometry(
        *(row, size, sign, radial, line, centre, scales, bases),
        (jnp.concatenate([jnp.stack(of_points), bases.centres.T]), jnp.stack(of_squares)),
        jnp.append(jnp.stack(sums).sum(1), level - threshold),
        crossings.nodes_of(functools.partial(_position, latent, row, sign), dtype),
    )


def sample(latent: Spherical, geometry: Geometry, bits: Array) -> tuple[Array, Array]:
    """A point `[D, M]` on each line or ray, and a uniform for it, from `bits[D + EXTRA, M]`."""
    dtype, dimension = geometry.line.dtype, latent.dimension
    # The first coordinates are the most even, and a few factors can all have them.
    first = jnp.roll(bits, 2, axis=0) if dimension < OWN_LENGTH else bits
    selector, place = to_uniform(first[:2], dtype)
    normals = to_normal(first[2:], dtype)
    rays = (np.arange(dimension) < geometry.size)[:, None]
    centres, spreads = geometry.bases.pick(selector)
    isotropic = spreads > 0
    if dimension < OWN_LENGTH:
        standard = _few_coordinates(latent, geometry, normals[:-1], isotropic)
    else:
        # The part of the normals along the line is dropped, so it does not count in their length.
        lean = geometry.line / geometry.scales
        plain, leaning = jnp.stack([geometry.line, lean]) @ normals[1:]
        dropped = jnp.where(isotropic, plain**2, ratio(leaning**2, geometry.constants[2]))
        length = jnp.sqrt(jnp.maximum(jnp.ones_like(lean) @ normals[1:] ** 2 - dropped, 1e-4))
        multiplier = latent.multiplier(normals[0], length, geometry.radial)
        # Directions come from a normal law, whose projection on the sphere has a known density.
        standard = normals[1:] * jnp.where(rays, 1, multiplier[None])
    fitted = geometry.centre[:, None] + geometry.scales[:, None] * standard
    other = centres + standard * jnp.where(rays, 1, spreads[None])
    return jnp.where(isotropic[None], other, fitted), place


def _few_coordinates(
    latent: Spherical, geometry: Geometry, normals: Array, isotropic: Array
) -> Array:
    """Standard points for `sample`, which depend on as few of `normals[D, M]` as they can.

    The base needs no chi-square if its coordinates are drawn one after another. A reflection then
    turns the last of them along the line, where it makes no difference.
    """
    standard = latent.in_turn(normals, geometry.size.astype(jnp.int32))
    lines = jnp.stack([geometry.line, geometry.line / geometry.scales], axis=1)
    last = (np.arange(latent.dimension) == latent.dimension - 1)[:, None] & (geometry.row == 0)
    mirrors = unit(unit(lines) + jnp.where(last, jnp.where(lines < 0, -1, 1), 0))
    heights = jnp.where(jnp.stack([isotropic, ~isotropic]), mirrors.T @ standard, 0)
    return standard - 2 * mirrors @ heights


def search(
    problem: Problem, geometry: Geometry, points: Array, threshold: Array, margin: Array
) -> Lines:
    """Look for the crossing on the line or ray through each of `points[D, M]`."""
    latent, dimension = problem.latent, problem.dimension
    split, whole = _split(latent, geometry, points), problem.correlate(points)
    # One product with the whole factor matrix serves every position on the line.
    most = max(latent.sizes[:-1], default=1)
    inner = jnp.where((np.arange(most) < geometry.size)[:, None], points[:most], 0)
    along = jnp.where(geometry.size == dimension, whole, problem.factor[:, :most] @ inner)
    along = ratio(along, split.length[None]) + problem.correlate(geometry.line)[:, None]

    def gap(positions: Array) -> Array:
        return problem.correlated_losses(whole + along * split.shift(positions[None])) - threshold

    scale = functools.partial(_position, latent, geometry.row, geometry.sign)
    found = crossings.find_crossings(gap, split.guess, scale, geometry.nodes, margin)
    return Lines(geometry, split, points, whole, along, *found)


def _position(latent: Spherical, row: Array, sign: Array, scores: Array) -> Array:
    return sign * latent.along(sign * scores, row)


def _split(latent: Spherical, geometry: Geometry, points: Array) -> _Split:
    """The weight is the model's density of base and direction over the proposal's.

    A base's law is the fitted one with the line integrated out. The direction u of N(m, S) in k
    dimensions has |S|^(-1/2) A^(-k/2) exp(-m'S^-1 m / 2) E exp(a * chi_k) times the uniform
    density, where A = u'S^-1 u and a = m'S^-1 u / sqrt(A).
    """
    linear, (shares, centres, spreads) = geometry.forms[0] @ points, geometry.bases
    on_line, lean, towards, pull, rise, slope = linear[:6]
    radial, shaped, bend, squares, distance, curved = geometry.forms[1] @ points**2
    centre_distance, centre_lean, precision, log_volume, line_slope, line_bend, level = (
        geometry.constants
    )
    rays, count = geometry.row > 0, points.shape[0] - jnp.maximum(geometry.size, 1)
    squares = jnp.maximum(squares - on_line**2, 0)
    distance += centre_distance - 2 * towards - ratio((lean - centre_lean) ** 2, precision)
    volume = log_volume - jnp.where(
        rays,
        _log_chi_transform(ratio(pull, jnp.sqrt(shaped)), latent.sizes, geometry.row - 1)
        - geometry.size / 2 * jnp.log(shaped / radial),
        -jnp.log(precision) / 2,
    )
    others = (squares[None] + (centres**2).sum(0)[:, None] - 2 * linear[6:]) / spreads[:, None] ** 2
    # The fitted law comes first, and the model itself second.
    logs = latent.log_kernel(jnp.maximum(jnp.concatenate([distance[None], others]), 0), count)
    logs -= jnp.concatenate([volume[None], count * jnp.log(spreads)[:, None] + 0 * others])
    density = jnp.append(1 - shares.sum(), shares) @ capped_exp(logs - logs[1:2])

    radius, stretch = jnp.sqrt(radial), geometry.sign * latent.stretch(squares)
    at_base = rise + curved - on_line * (line_slope + slope - on_line * line_bend)
    slope = jnp.where(rays, slope / radius, line_slope + slope - 2 * on_line * line_bend)
    bend = jnp.where(rays, bend / radial, line_bend)
    guess = Parabola(level + at_base, slope * stretch, bend * stretch**2)
    return _Split(radius + on_line, stretch, 1 / density, guess)


def _log_chi_transform(pull: Array, sizes: tuple[int, ...], index: Array) -> Array:
    """log E exp(pull * chi) with `sizes[index]` degrees, for |pull| up to _MOST_PULL, to 1e-8."""
    position = (pull + _MOST_PULL) * (_CELLS / (2 * _MOST_PULL))
    cell = jnp.clip(position.astype(jnp.int32), 0, _CELLS - 1)
    at = cell + _CELLS * jnp.maximum(index, 0)
    return polynomials(jnp.asarray(_chi_cubics(sizes), pull.dtype), at, position - cell)


@functools.cache
def _chi_cubics(sizes: tuple[int, ...]) -> np.ndarray:
    pulls, pieces = np.linspace(-_MOST_PULL, _MOST_PULL, _CELLS + 1)[:, None], []
    for size in sizes:
        # The trapezoid rule in the log of the radius, round the integrand's peak. It converges
        # geometrically, and the left tail falls like radius^size.
        peak = (pulls + np.sqrt(pulls**2 + 4 * size)) / 2
        width = 1 / np.sqrt(size + peak**2)
        logs = np.log(peak) + width * np.arange(-40, 12, 0.25)
        terms = size * logs - np.exp(2 * logs) / 2 + pulls * np.exp(logs)
        values = special.logsumexp(terms, axis=1) + np.log(width[:, 0])
        pieces.append(CubicSpline(np.arange(_CELLS + 1), values - values[_CELLS // 2]).c)
    return np.hstack(pieces)[::-1].T
