"""Where XLA's kernels end on a CPU. Nothing here changes a value, or any other device's code."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

# On fewer elements than this, one more kernel takes longer to compile than it can ever save.
_FEW = 512


def apart(function: Callable[..., Array], size: int) -> Callable[..., Array]:
    """`function` of arrays of `size` elements, kept out of the kernels before and after it.

    A kernel that looks anything up in a table is not vectorised. Fused with the arithmetic round
    it, the whole takes four times as long.
    """
    if size < _FEW or jax.default_backend() != "cpu":
        return function

    def call(*arguments: Any) -> Array:
        with set_xla_metadata(inlineable="false"):
            return jax.jit(function)(*arguments)

    return call


@jax.jit
def stored(values: Array) -> Array:
    """The same values, written to memory instead of being computed wherever they are used.

    XLA fuses through an optimisation barrier on a CPU, but not through a scatter, even of zeros.
    """
    corner = (np.zeros(2, np.int32),) * values.ndim
    return jax.lax.platform_dependent(
        values, cpu=lambda x: x.at[corner].add(np.zeros(2, values.dtype)), default=lambda x: x
    )
