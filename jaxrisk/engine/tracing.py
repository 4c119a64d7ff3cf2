"""Turn any loss function into a pytree, so that what it closes over becomes an argument.

Passing a plain function to `jit` as a static argument would bake in the arrays it refers to: a new
closure would recompile, a changed global would silently give the old answer, and neither could be
differentiated. So the function is traced on every call, which is cheap; its arrays become leaves,
and its program, compared by structure, becomes the static part.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend import core, linear_util

from jaxrisk.numerics.pytrees import pytree, static


class _Program:
    """A jaxpr that equals any other doing the same operations."""

    def __init__(self, jaxpr: core.Jaxpr) -> None:
        self.jaxpr = jaxpr
        self._structure = _structure(jaxpr)
        self._hash = hash(self._structure)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Program) and self._structure == other._structure


@pytree
class _Traced:
    constants: list[Any]
    program: _Program = static()

    def __call__(self, scenario: Array) -> Array:
        return core.jaxpr_as_fun(core.ClosedJaxpr(self.program.jaxpr, self.constants))(scenario)[0]


def as_pytree(
    function: Any, dimension: int, dtype: np.dtype, name: str
) -> Callable[[Array], Array]:
    """`function`, as a callable pytree whose leaves are all arrays."""
    if not callable(function):
        raise TypeError(
            f"{name} must be a function of one scenario or a portfolio such as "
            f"jaxrisk.Stocks(exposures), not {type(function).__name__}."
        )
    leaves = jax.tree.leaves(function)
    if (
        leaves
        and all(isinstance(leaf, jax.Array | np.ndarray | np.number | float) for leaf in leaves)
        and not isinstance(function, jax.tree_util.Partial)
    ):
        return function

    def flat(scenario: Array) -> Array:
        value = call_checked(function, scenario, name)
        return jax.numpy.asarray(value)

    with jax.default_matmul_precision("highest"):
        traced = jax.make_jaxpr(flat)(jax.ShapeDtypeStruct((dimension,), dtype))
    return _Traced(list(traced.consts), _Program(traced.jaxpr))


def call_checked(function: Callable[[Array], Any], scenario: Array, name: str) -> Any:
    """Call a user's function on a traced scenario, and explain the usual ways that fails."""
    try:
        value = function(scenario)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            f"{name} could not be traced by JAX. Write it with jax.numpy, and jnp.where for "
            "`if`; for a pricer outside JAX see jaxrisk.scenarios."
        ) from error
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(
            f"{name} failed on a scenario of the model's {scenario.shape[0]} factors "
            f"(shape {scenario.shape}): {error}"
        ) from error
    if value is None or isinstance(value, dict) or jax.numpy.iscomplexobj(value):
        raise TypeError(f"{name} must return a real array, not {value!r}.")
    return value


def _structure(value: Any) -> Hashable:
    """A hashable that is equal only for things that compute the same."""
    if isinstance(value, core.ClosedJaxpr):
        return _structure(value.jaxpr), _structure(value.consts)
    if isinstance(value, core.Jaxpr):
        names: dict[core.Var, int] = {}

        def atom(item: Any) -> Hashable:
            if isinstance(item, core.Literal):
                return item.aval, _structure(np.asarray(item.val))
            return item.aval, names.setdefault(item, len(names))

        inputs = tuple(map(atom, [*value.constvars, *value.invars]))
        steps = tuple(
            (step.primitive, _parameters(step), tuple(map(atom, [*step.invars, *step.outvars])))
            for step in value.eqns
        )
        return inputs, steps, tuple(map(atom, value.outvars))
    if isinstance(value, list | tuple):
        return tuple(map(_structure, value))
    if isinstance(value, np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
        if not jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            return value.dtype, value.shape, np.asarray(value).tobytes()
    elif isinstance(value, Hashable):
        return value
    return object()  # Equal to nothing: recompiling is safe where comparing is not possible.


def _parameters(step: core.JaxprEqn) -> Hashable:
    if step.primitive.name not in ("custom_jvp_call", "custom_vjp_call"):
        return _structure(sorted(step.params.items()))
    # Derivative rules are wrapped anew by each trace; where they were written identifies them.
    return tuple(
        value.debug_info.func_src_info
        if isinstance(value, linear_util.WrappedFun)
        else None
        if callable(value)
        else _structure(value)
        for _, value in sorted(step.params.items())
    )
