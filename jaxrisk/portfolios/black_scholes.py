"""Black and Scholes's formula, arranged so that all options on one strike share the work."""

import jax.numpy as jnp
from jax import Array

from jaxrisk.numerics.normal import CERTAIN, sides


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
    settled = jnp.where(moneyness > 0, CERTAIN, -CERTAIN).astype(middle.dtype)
    above1, below1 = sides(jnp.where(live, middle + deviation / 2, settled))
    above2, below2 = sides(jnp.where(live, middle - deviation / 2, settled))
    if_above, if_below = -calls * cash, puts * cash
    if digitals is not None:
        if_above, if_below = if_above + digitals[0], if_below + digitals[1]
    return asset * (calls * above1 - puts * below1) + if_above * above2 + if_below * below2
