"""Black and Scholes's formula, arranged so that all options on one strike share the work."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

# Beyond this score the normal tail is zero in both precisions.
_CERTAIN = 40.0
# The centre of the map z -> 1 / (1 + z / centre), in which the Mills ratio is nearly a polynomial.
_CENTRE = 5.0


def values(
    asset: Array,
    cash: Array,
    moneyness: Array,
    deviation: Array,
    calls: Array,
    puts: Array,
    digitals: tuple[Array, Array] | None,
) -> Array:
    """The value of each row of options. All arguments are `[rows]`.

    A call is worth asset * N(d1) - cash * N(d2), where d1 = moneyness / deviation + deviation / 2
    and d2 = d1 - deviation. Without deviation, N is 1 for positive moneyness and 0 otherwise.

    Args:
        asset, cash: the present values of the underlying and of the strike, delivered at expiry.
        moneyness: log(asset / cash).
        deviation: volatility * sqrt(time to expiry), or zero.
        calls, puts: the numbers held.
        digitals: the present value of what digital calls, and digital puts, would pay.
    """
    # A smaller deviation is lost in rounding, and its powers overflow in second derivatives.
    live = deviation > jnp.finfo(deviation.dtype).eps
    middle = moneyness * (1 / jnp.where(live, deviation, 1))
    settled = jnp.where(moneyness > 0, _CERTAIN, -_CERTAIN).astype(middle.dtype)
    above1, below1 = _sides(jnp.where(live, middle + deviation / 2, settled))
    above2, below2 = _sides(jnp.where(live, middle - deviation / 2, settled))
    if_above, if_below = -calls * cash, puts * cash
    if digitals is not None:
        if_above, if_below = if_above + digitals[0], if_below + digitals[1]
    return asset * (calls * above1 - puts * below1) + if_above * above2 + if_below * below2


@jax.custom_jvp
def _sides(score: Array) -> tuple[Array, Array]:
    """N(score) and N(-score), each accurate in its own tail, several times as fast as `ndtr`."""
    size = jnp.abs(score)
    shrunk = _CENTRE / (_CENTRE + size)
    argument = 2 * shrunk - 1
    series = jnp.zeros_like(score)
    for coefficient in _mills_coefficients(20 if score.dtype == jnp.float64 else 9):
        series = series * argument + coefficient
    tail = jnp.exp(-size * size / 2) * shrunk * series
    return jnp.where(score > 0, 1 - tail, tail), jnp.where(score > 0, tail, 1 - tail)


@_sides.defjvp
def _sides_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    score = jnp.clip(primals[0], -_CERTAIN, _CERTAIN)
    change = tangents[0] * (jnp.exp(-score * score / 2) / math.sqrt(2 * math.pi))
    return _sides(*primals), (change, -change)


@functools.cache
def _mills_coefficients(degree: int) -> list[float]:
    """N(-z) exp(z^2 / 2) / u as a polynomial in 2u - 1, highest power first."""

    def exact(argument: np.ndarray) -> np.ndarray:
        shrunk = (argument + 1) / 2
        return special.erfcx(_CENTRE * (1 / shrunk - 1) / math.sqrt(2)) / (2 * shrunk)

    chebyshev = np.polynomial.chebyshev
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(exact, degree))[::-1].tolist()
