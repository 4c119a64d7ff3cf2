"""Checks on the arguments of the front door, made before anything is traced."""

import math
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.models import Model
from jaxrisk.numerics.pytrees import is_concrete

DEFAULT_N = 2**18
DEFAULT_CAP = 2**24


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        fitted = callable(getattr(model, "model", None))
        order = "The order of arguments is key, model, loss."
        raise TypeError(
            "model must be a jaxrisk.Normal, StudentT, GaussianCopula or TCopula, not "
            f"{type(model).__name__}. {'Call its model(horizon).' if fitted else order}"
        )


def checked_key(key: Any) -> Array:
    """One typed PRNG key."""
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) and shape == ():
        return key
    if dtype is not None and dtype == np.uint32 and shape == (2,):
        return jax.random.wrap_key_data(key)
    raise TypeError(
        f"key must be one PRNG key, such as jax.random.key(0), not {key!r}. "
        "For several keys use jax.vmap."
    )


def checked_budget(n: Any, rtol: Any, least: int, reason: str) -> int:
    """The number of loss evaluations, as an int."""
    if n is None:
        return max(DEFAULT_N if rtol is None else DEFAULT_CAP, least)
    if not is_concrete(n):
        raise TypeError("n sets array shapes, so it must be static under jit.")
    whole = isinstance(n, numbers.Real | Array) and math.isfinite(n) and int(n) == n  # type: ignore[arg-type]
    if not whole or isinstance(n, bool):
        raise TypeError(f"n must be a whole number of loss evaluations, not {n!r}.")
    if n < least:
        raise ValueError(f"n must be at least {least:,} for {reason}, not {n}.")
    # Indices within a replicate are 32-bit, and so is the count of evaluations without x64.
    if jax.config.read("jax_enable_x64"):
        most, remedy = 2**34, "average runs from several keys"
    else:
        most, remedy = 2**29, "enable jax_enable_x64 (float32 inputs stay float32) to go to 2^34"
    if n > most:
        raise ValueError(f"n may be at most 2^{most.bit_length() - 1}, not {n:,}: {remedy}.")
    return int(n)  # type: ignore[arg-type]


def checked_rtol(rtol: Any, dtype: np.dtype) -> Any:
    if rtol is None:
        return None
    rtol = real_numbers(rtol, "rtol")
    if rtol.ndim or (is_concrete(rtol) and not 0 < rtol < 1):
        raise ValueError(f"rtol must be one number between 0 and 1, such as 1e-3, not {rtol}.")
    return rtol.astype(dtype)


def checked_levels(levels: Any, dtype: np.dtype) -> tuple[Any, Any]:
    """The levels, and the tail probabilities that they leave."""
    levels = real_numbers(levels, "levels")
    if is_concrete(levels):
        wrong = levels[~((levels > 0) & (levels < 1))]
        if wrong.size:
            hint = f" For {wrong[0]:g}% write {wrong[0] / 100:g}." if 1 < wrong[0] < 100 else ""
            raise ValueError(f"levels must lie strictly between 0 and 1, not {wrong[0]:g}.{hint}")
    tails = 1 - levels
    if levels.dtype == np.float32:
        # float32(0.99999) leaves a tail that is 0.1% off. Seven decimals are what it can mean.
        tails = ((tails * 1e7).round().clip(1, 1e7 - 1) / 1e7) * (tails > 0) * (tails < 1)
    return levels.astype(dtype), tails.astype(dtype)


def checked_thresholds(thresholds: Any, dtype: np.dtype) -> Any:
    thresholds = real_numbers(thresholds, "thresholds")
    if is_concrete(thresholds) and not np.isfinite(thresholds).all():
        raise ValueError(f"thresholds must be finite losses, not {thresholds}.")
    return thresholds.astype(dtype)


def real_numbers(values: Any, name: str) -> Any:
    """A float array: NumPy's where it can be read, which keeps Python floats in float64."""
    array = np.asarray(values) if is_concrete(values) else jnp.asarray(values)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer)):
        raise TypeError(f"{name} must be numbers, not {values!r:.80}.")
    if not array.size:
        raise ValueError(f"{name} is empty: give at least one value.")
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
