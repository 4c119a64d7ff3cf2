"""What every portfolio shares: a loss by position, and addition."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrisk.numerics.pytrees import is_concrete, pytree


class Portfolio:
    """A loss as a callable pytree: `portfolio(x[D])` is a scalar, positive for a loss.

    Portfolios on the same risk factors add with `+` and with `sum`.
    """

    def __call__(self, x: ArrayLike) -> Array:
        """The loss in the scenario `x[D]`."""
        return total(self.position_losses(x))

    def position_losses(self, x: ArrayLike) -> Array:
        """The loss of each position, `[positions]`, in the scenario `x[D]`."""
        raise NotImplementedError

    def _parts(self) -> tuple["Portfolio", ...]:
        return (self,)

    def __add__(self, other: "Portfolio") -> "Portfolio":
        if not isinstance(other, Portfolio):
            return NotImplemented
        return Sum(self._parts() + other._parts())

    def __radd__(self, other: int) -> "Portfolio":
        # The built-in `sum` starts from the integer 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented


@pytree
class Sum(Portfolio):
    """Several portfolios held together. Positions are listed in the order of addition."""

    parts: tuple[Portfolio, ...]

    def __call__(self, x: ArrayLike) -> Array:
        return sum((part(x) for part in self.parts[1:]), self.parts[0](x))

    def position_losses(self, x: ArrayLike) -> Array:
        return jnp.concatenate([part.position_losses(x) for part in self.parts])

    def _parts(self) -> tuple[Portfolio, ...]:
        return self.parts


def total(values: Array, weights: Array | None = None) -> Array:
    """The weighted sum of a vector.

    Under `vmap` on a CPU, XLA runs a product up to five times as fast as a short reduction.
    """
    weights = jnp.ones_like(values) if weights is None else weights
    return jnp.dot(weights, values, precision="highest")


def numbers(name: str, value: Any, dtype: np.dtype) -> Array:
    """`value` as a float array, refused if it can be seen not to be finite."""
    if not is_concrete(value):
        return jnp.asarray(value, dtype)
    try:
        array = np.asarray(value, dtype)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a number or an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return jnp.asarray(array)


def require(condition: Any, value: Any, message: str) -> None:
    """Raise unless `condition(value)` holds everywhere. Traced values cannot be checked."""
    if is_concrete(value) and not np.all(condition(np.asarray(value))):
        raise ValueError(message)


def scenario(x: ArrayLike, size: int, holder: str) -> Array:
    """`x` as one scenario of `size` risk factors."""
    x = jnp.asarray(x)
    if x.shape != (size,):
        raise ValueError(
            f"{holder} is on {size} risk factors, but the scenario has shape {x.shape}. Give one "
            "entry per factor of the model (zero if it is not held); use jax.vmap for a batch."
        )
    return x
