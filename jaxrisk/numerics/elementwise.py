"""Derivatives of long elementwise formulas, in a form that compiles quickly in reverse mode."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero


def by_slopes(function: Callable[..., Array]) -> Callable[..., Array]:
    """`function(terms, *inputs)`, each element of which depends on one element of each input.

    Reverse mode would keep every step of the formula, in a kernel of its own. Here the slope in
    each input is found in forward mode, and that slope is all that reverse mode has to keep.
    """
    wrapped = jax.custom_jvp(function)

    @functools.partial(wrapped.defjvp, symbolic_zeros=True)
    def derivative(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        structure: Any
        leaves, structure = jax.tree.flatten(primals)
        directions = jax.tree.leaves(tangents)
        moving = [at for at, each in enumerate(directions) if not isinstance(each, SymbolicZero)]

        def along(steps: dict[int, Array]) -> tuple[Array, Array]:
            def moved(values: dict[int, Array]) -> Array:
                return function(*structure.unflatten((dict(enumerate(leaves)) | values).values()))

            return jax.jvp(moved, ({at: leaves[at] for at in steps},), (steps,))

        if not moving or moving[0] < len(jax.tree.leaves(primals[0])):
            return along({at: directions[at] for at in moving})
        found = {at: along({at: jnp.ones_like(leaves[at])}) for at in moving}
        changes = [slope * directions[at] for at, (_, slope) in found.items()]
        return found[moving[0]][0], sum(changes[1:], changes[0])

    return wrapped
