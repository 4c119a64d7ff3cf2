"""Quantiles of a weighted sample, without sorting it."""

import jax.numpy as jnp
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
    on ties. Values that are not finite count as the largest or, NaN too, the least finite one.
    """
    values, weights = values.reshape(1, -1), weights.reshape(-1, values.size)
    finite = jnp.isfinite(values)
    least = jnp.where(finite.any(), jnp.where(finite, values, jnp.inf).min(), 0)
    most = jnp.where(finite, values, least).max()
    values = jnp.where(finite, values, jnp.where(values > 0, most, least))

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = low / 2 + high / 2
        middle = jnp.where(middle < high, middle, low)
        above = values > middle[:, None]
        enough = jnp.where(above, weights, 0).sum(1) <= masses
        # The nearest value on the side that holds the answer, found in one pass.
        side = jnp.where(enough[:, None], -values, values)
        nearest = jnp.where(above != enough[:, None], side, jnp.inf).min(1)
        low = jnp.where(enough, low, jnp.minimum(nearest, high))
        return low, jnp.where(enough, jnp.maximum(-nearest, low), high)

    ends = jnp.full_like(masses, least), jnp.full_like(masses, most)
    return lax.while_loop(
        lambda state: (state[0] < 64) & jnp.any(state[1][0] < state[1][1]),
        lambda state: (state[0] + 1, halve(*state)),
        (0, ends),
    )[1][1]
