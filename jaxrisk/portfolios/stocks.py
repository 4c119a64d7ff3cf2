"""Holdings whose value is proportional to a price."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrisk.numerics.pytrees import assign, float_dtype, pytree
from jaxrisk.portfolios.base import Portfolio, numbers, require, scenario, total


@pytree
class Stocks(Portfolio):
    """Stocks on log returns x: the loss is the sum of exposure * (1 - exp(x)).

    Args:
        exposures: `[D]`, the money held in each risk factor; negative is short.
        max_return: a cap on each simple return exp(x) - 1, a scalar or `[D]`; 1.0 lets a price
            double at most. Without one, a short position has an infinite expected shortfall
            when its log return has Student t tails.
    """

    exposures: Array
    max_return: Array | None

    def __init__(self, exposures: ArrayLike, *, max_return: ArrayLike | None = None) -> None:
        dtype = float_dtype(exposures)
        exposures = numbers("exposures", exposures, dtype)
        if exposures.ndim != 1 or exposures.size == 0:
            raise ValueError(
                f"exposures must have one entry per risk factor, not shape {exposures.shape}"
            )
        assign(self, exposures=exposures, max_return=return_cap(max_return, exposures))

    def __call__(self, x: ArrayLike) -> Array:
        return total(self._returns(x), -self.exposures)

    def position_losses(self, x: ArrayLike) -> Array:
        return -self.exposures * self._returns(x)

    def _returns(self, x: ArrayLike) -> Array:
        x = scenario(x, self.exposures.shape[-1], "Stocks")
        x = x.astype(jnp.result_type(x, self.exposures))
        if self.max_return is not None:
            x = jnp.minimum(x, jnp.log1p(self.max_return))
        # Zero times an overflow is NaN. Ordinary returns stay, for the derivative in the exposure.
        ordinary = x < math.log(jnp.finfo(x.dtype).max) / 2
        return simple_return(jnp.where(ordinary | (self.exposures != 0), x, 0))


def return_cap(max_return: ArrayLike | None, like: Array) -> Array | None:
    """The checked cap on simple returns, one for each entry of `like`."""
    if max_return is None:
        return None
    require(lambda cap: cap > 0, max_return, "max_return must be positive, or None for no cap")
    cap = jnp.asarray(max_return, like.dtype)
    if cap.shape not in ((), like.shape):
        raise ValueError(f"max_return must be a scalar or of shape {like.shape}, not {cap.shape}")
    return jnp.broadcast_to(cap, like.shape)


@jax.custom_jvp
def simple_return(x: Array) -> Array:
    """exp(x) - 1 without cancellation, in two thirds of the time of `expm1` on a CPU."""
    series = jnp.zeros_like(x)
    for power in range(7, 0, -1):
        series = (series + 1 / math.factorial(power)) * x
    # Within this reach the first term left out is below rounding.
    reach = 0.02 if x.dtype == jnp.float64 else 0.35
    return jnp.where(jnp.abs(x) < reach, series, jnp.exp(x) - 1)


simple_return.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))
