"""The line or ray through a draw, and the density with which the mixture gives it.

A latent point is base + position * direction. For lines the direction is fixed, and the base is
orthogonal to it. For rays the direction is a unit vector in the first k coordinates, and the base
is the other coordinates. Given base and direction, the model's law of the position is known
exactly, with Student's mixing variable integrated out too.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.methods.auto.mixture import Density, Mixture
from jaxrisk.models.spherical import FEW, Spherical
from jaxrisk.numerics.kernels import apart, log
from jaxrisk.tuning.modes import polar, unit


class Geometry(NamedTuple):
    row: Array  # of `Spherical.along`: zero for lines, and otherwise it sets k
    direction: Array  # [D], of lines
    sign: Array  # -1 for rays that run inwards, so that the loss still rises along them
    radial: Array  # whether the length of a draw gets a low-discrepancy coordinate of its own


class Sections(NamedTuple):
    """The lines or rays through M points."""

    positions: Array  # [M], of the points themselves
    directions: Array  # [D, M]
    correlated: Array  # [D, M], the directions after the model's linear step


# With the sections go each component's density of them, and the dimension of their bases.
Weighed = tuple[Sections, Density, Array]


def has_tilted_radius(latent: Spherical) -> bool:
    """Whether the tails are heavy, and `standard_points` takes the radius from its first score."""
    return latent.df is not None and latent.dimension > FEW


def standard_points(latent: Spherical, geometry: Geometry, scales: Array, scores: Array) -> Array:
    """Standard latent vectors `[D, M]` from normal `scores[D + 1, M]`.

    Sobol's first coordinates are the most even, so they are spent on what matters. A reflection
    turns the last coordinate along the lines of a law with these `scales`, where it hardly does.
    """
    if latent.dimension <= FEW:
        points = latent.in_turn(scores[:-1])
    else:
        normals = scores[1:-1]
        length = jnp.sqrt(jnp.ones(len(normals), scores.dtype) @ normals**2)
        multiplier = latent.multiplier(scores[0], length, geometry.radial)
        last = latent.along(scores[-1], 0) * latent.stretch((multiplier * length) ** 2)
        points = jnp.concatenate([normals * multiplier[None], last[None]])
    along = unit(geometry.direction / scales)
    is_last = np.arange(latent.dimension) == latent.dimension - 1
    mirror = unit(along + jnp.where(is_last, jnp.where(along < 0, -1, 1), 0).astype(along.dtype))
    mirror = jnp.where(geometry.row == 0, mirror, 0)
    return points - 2 * mirror[:, None] * (mirror @ points)[None]


def sections(
    latent: Spherical,
    geometry: Geometry,
    mixture: Mixture,
    factor: Array,
    points: Array,
    at_points: Density,
) -> Weighed:
    """The lines or rays through `points[D, M]`, where the mixture has the density `at_points`."""
    inputs = geometry, mixture, factor, points, at_points

    def parallel() -> Weighed:
        found, (constant, distance), count = lines(*inputs)
        return found, Density(jnp.broadcast_to(constant, distance.shape), distance), count

    return lax.cond(geometry.row == 0, parallel, lambda: rays(latent, *inputs))


def lines(
    geometry: Geometry, mixture: Mixture, factor: Array, points: Array, at_points: Density
) -> Weighed:
    """Along a line, a component's squared distance is d + a (s - s0)^2 at the position s.

    Integrating its kernel over s leaves a^(-1/2) kernel(d).
    """
    direction = geometry.direction
    slants = mixture.scales**-2 * direction[None]
    precision = (slants @ direction)[:, None]
    pull = (slants * mixture.centres).sum(1, keepdims=True) - slants @ points
    distance = jnp.maximum(at_points.distance - pull**2 * (1 / precision), 0)
    constant = at_points.log_constant - jnp.log(precision) / 2
    positions = direction @ points
    distance = _exact_for_model(distance, points - direction[:, None] * positions[None])
    found = Sections(
        positions,
        jnp.broadcast_to(direction[:, None], points.shape),
        jnp.broadcast_to((factor @ direction)[:, None], points.shape),
    )
    return found, Density(constant, distance), jnp.int32(len(points) - 1)


def rays(
    latent: Spherical,
    geometry: Geometry,
    mixture: Mixture,
    factor: Array,
    points: Array,
    at_points: Density,
) -> Weighed:
    """Along a ray the volume grows as s^(k - 1) from s = 0.

    That leaves a^(-k/2) kernel(d), times a partial moment that depends on s0.
    """
    size = jnp.asarray([0, *latent.sizes], jnp.int32)[geometry.row]
    within = np.arange(latent.dimension, dtype=np.int32) < size
    directions, positions = polar(jnp.where(within[:, None], points, 0))
    precision = mixture.scales**-2 @ directions**2
    pull = (mixture.scales**-2 * mixture.centres) @ directions
    distance = jnp.maximum(
        at_points.distance - (pull - precision * positions[None]) ** 2 / precision, 0
    )
    distance = _exact_for_model(distance, jnp.where(within[:, None], 0, points))
    offset = apart(jnp.divide)(pull, jnp.sqrt(precision) * latent.stretch(distance))
    constant = latent.log_partial_moment(offset, geometry.row) - size / 2 * log(precision)
    density = Density(at_points.log_constant + constant, distance)
    return Sections(positions, directions, factor @ directions), density, latent.dimension - size


def _exact_for_model(distance: Array, bases: Array) -> Array:
    """The model's d is the squared length of the base. As a difference it would be all rounding.

    The other components that reach a remote point are as wide as it is far, and lose nothing.
    """
    squares = jnp.ones(len(bases), bases.dtype) @ bases**2
    is_model = np.arange(len(distance)) == len(distance) - 1
    return jnp.where(is_model[:, None], squares[None], distance)


def position(latent: Spherical, geometry: Geometry, scores: Array) -> Array:
    """The standard position with these normal scores. Times a line's stretch it is a distance."""
    return geometry.sign * latent.along(geometry.sign * scores, geometry.row)
