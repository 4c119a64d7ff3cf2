"""Quantiles of a weighted sample, without sorting it."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def allowance(mass: Array, total: Array | float) -> Array:
    """`mass`, widened by the rounding in (1 - level) * total and in sums of weights.

    Then a tail of exactly five draws in a hundred counts as 5%, on whichever side of 0.05 the
    difference 1 - 0.95 falls.
    """
    return mass * (1 + 8 * float(jnp.finfo(mass.dtype).eps)) + 2e-16 * total


def upper_quantiles(values: Array, weights: Array, masses: Array) -> Array:
    """For each of `masses[K]`, the least value with no more than that weight above it.

    `weights` are shaped like `values`, or have one more axis in front with a set for each mass.

    Bisection that snaps both ends to the sample, so it ends on a value of the sample and is exact
    on ties. It halves the floats' bit patterns, which takes few steps however wide their range.
    Values that are not finite count as the largest or, NaN too, the least float.
    """
    values, weights = values.reshape(1, -1), weights.reshape(-1, values.size)
    largest, integer = jnp.finfo(values.dtype).max, np.dtype(f"int{8 * values.dtype.itemsize}")
    values = jnp.where(values > -largest, jnp.minimum(values, largest), -largest)
    sizes = lax.bitcast_convert_type(jnp.abs(values), integer)
    ranks, most = jnp.where(values < 0, -sizes, sizes), np.iinfo(integer).max

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        above = ranks > ((low >> 1) + (high >> 1))[:, None].clip(low[:, None])
        enough = jnp.where(above, weights, 0).sum(1) <= masses
        # The nearest value on the side that holds the answer, found in one pass.
        side = jnp.where(enough[:, None], -ranks, ranks)
        nearest = jnp.where(above != enough[:, None], side, most).min(1)
        low = jnp.where(enough, low, jnp.minimum(nearest, high))
        return low, jnp.where(enough, jnp.maximum(-nearest, low), high)

    start = jnp.full(masses.shape, ranks.min()), jnp.full(masses.shape, ranks.max())
    found = lax.while_loop(lambda ends: jnp.any(ends[0] < ends[1]), halve, start)[1]
    size = lax.bitcast_convert_type(jnp.abs(found), values.dtype)
    return jnp.where(found < 0, -size, size)
