"""`jit` with the quickest first call that XLA offers."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.engine import devices
from jaxrisk.numerics.pytrees import is_concrete

# XLA's older CPU code generator compiles our several hundred kernels in two thirds of the time.
# Its code is about as fast for stocks, but for options 2 to 4 times as slow.
# Splitting them into more parts than the cores can use only adds work.
_QUICK = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": min(2 * (os.cpu_count() or 1), 32),
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` with a static first argument. JAX takes compiler options at the top level only.

    A call with `quick=False` takes longer to compile and may run faster.
    """

    @functools.wraps(function)
    def program(settings: Any, *arguments: Any) -> Any:
        with arithmetic():
            return devices.as_if_alone(functools.partial(function, settings), *arguments)

    nested = jax.jit(program, static_argnums=0)
    alone = functools.cache(
        lambda: jax.jit(program, static_argnums=0, compiler_options=quick_options())
    )

    def call(*arguments: Any, quick: bool = True) -> Any:
        # Within another `jit` the arguments may all be constants, but a new array is traced.
        top_level = is_concrete((arguments[1:], jnp.negative(1)))
        return (alone() if quick and top_level else nested)(*arguments)

    return call


@contextlib.contextmanager
def arithmetic() -> Iterator[None]:
    """The rules that the library's programs are traced under, whatever the user has set.

    Counts and masks mix freely with floats, and products keep full precision, which on a GPU they
    otherwise would not. A rule that JAX traces later, as for `vmap`, must enter this again.
    """
    with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
        yield


@functools.cache
def quick_options() -> dict[str, Any]:
    """The options for a short compilation that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    return {name: value for name, value in _QUICK.items() if _is_understood({name: value})}


def _is_understood(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True
