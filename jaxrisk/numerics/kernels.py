"""Where XLA's kernels end on a CPU. Nothing here changes a value, or any other device's code."""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata


def apart(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with its arguments and results written to memory.

    XLA otherwise computes a value again wherever it is used, and on a CPU it does so even through
    an optimisation barrier. It keeps to the bounds of a call that it may not inline.
    """
    if jax.default_backend() != "cpu":
        return function
    return lambda *arguments: set_xla_metadata(jax.jit(function)(*arguments), inlineable="false")
