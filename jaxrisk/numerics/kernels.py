"""Where XLA's kernels end on a CPU. Nothing here changes a value, or any other device's code."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

# For so few values, more kernels take longer to compile than they can save.
_FEW = 1024


def apart(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with its arguments and results written to memory.

    XLA otherwise computes a value again wherever it is used, and on a CPU it does so even through
    an optimisation barrier. It keeps to the bounds of a call that it may not inline.
    """
    if jax.default_backend() != "cpu":
        return function
    return lambda *arguments: set_xla_metadata(jax.jit(function)(*arguments), inlineable="false")


def one_by_one(function: Callable[..., Array], *arguments: Array) -> Array:
    """Apply what a CPU cannot vectorise: a table look-up, or a float64 logarithm.

    Whatever shared its kernel would not be vectorised either, and take up to four times as long.
    The last argument has the size of the result.
    """
    return (apart(function) if arguments[-1].size > _FEW else function)(*arguments)


def log(x: Array) -> Array:
    """`jnp.log`, for use amid much other arithmetic."""
    return one_by_one(jnp.log, x) if x.dtype == jnp.float64 else jnp.log(x)
