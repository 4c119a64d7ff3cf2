"""Errors that the spread over the replicates cannot show.

Evenly spread units can agree to far less than one unit's part in the estimate. Where their worth
steps, as with a digital, every replicate can have equally many on each side of the step, and all be
wrong by the same fraction of a unit.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.estimates import Sample, ratio

# With this many steps as the error, an interval misses a single step 6% of the time at worst.
_STEPS = 1.25
# Lines that differ by much less than this share of their worth are taken for exact.
_ALIKE = 1 / 30


class Floors(NamedTuple):
    """Shares of a tail probability."""

    error: Array
    # The outermost line of another run may be worth nothing, past a cap that this one never met.
    shortfall: Array


def line_powers(hits: Array) -> Array:
    """Sums `[3, ...]` of three powers of each line's total of `hits[..., S, R, block]`."""
    if hits.shape[-3] == 1:  # points, which have no use for them
        return jnp.zeros((3, *hits.shape[:-3]), hits.dtype)
    lines = hits.sum(-3)
    return jnp.stack([lines, lines**2, lines**3]).sum((-2, -1))


def line_floors(powers: Array, sample: Sample) -> Floors:
    """The floors for the sums of `line_powers`. They are zero unless `Plan.smooth`."""
    count = sample.count
    step = jnp.where(sample.smooth, _shape(powers / count, powers[0] / count)[1], 0)
    return Floors(_STEPS * step / count, jnp.minimum(step / _ALIKE, 1) / count)


def mean_error(error: Array, moments: Array, size: Array, sample: Sample) -> Array:
    """The `error` of a mean, or its floor where the replicates agree suspiciously well.

    By Poincare's inequality, m evenly spread points leave a function of deviation s an error of at
    least 0.9 s / m^1.5. `moments` are the mean first three powers, and `size` the mean magnitude.
    """
    deviation, step = _shape(moments, size)
    stuck = error < size * deviation / (2 * sample.units**1.5 * sample.replicates**0.5)
    return jnp.where(stuck, _STEPS * size * step / sample.count, error)


def _shape(moments: Array, scale: Array) -> tuple[Array, Array]:
    """Over `scale`: the deviation, and the step of the two-point law that has these moments."""
    limits = jnp.finfo(moments.dtype)
    mean, square, cube = (ratio(moments[power - 1], scale**power) for power in (1, 2, 3))
    second = jnp.maximum(square - mean**2, 0)
    third = jnp.where(scale**3 > limits.tiny / limits.eps, cube - 3 * mean * second - mean**3, 0)
    # Where the units are nearly alike, both of those are all rounding.
    step = jnp.hypot(2 * jnp.sqrt(second), third / (second + jnp.sqrt(limits.eps)))
    return jnp.sqrt(second), jnp.where(jnp.isfinite(step), step, 0)
