"""Frozen dataclasses as pytrees, and questions about the arrays they hold."""

import dataclasses
import operator
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

_T = TypeVar("_T")


def static(**options: Any) -> Any:
    """A field that is part of the tree's structure: changing it recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


def assign(instance: Any, **fields: Any) -> None:
    """Set fields of a frozen instance, from its constructor."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[_T]) -> type[_T]:
    """Make `cls` a frozen dataclass and a pytree. A hand-written `__init__` is kept.

    JAX rebuilds trees around tracers, batches and placeholders, so rebuilding skips the
    constructor, which is then free to validate its arguments and to build tables.
    """
    cls = dataclasses.dataclass(frozen=True, eq=False, init="__init__" not in vars(cls))(cls)
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    fixed = [field.name for field in fields if field.metadata.get("static")]
    moving = [field.name for field in fields if field.name not in fixed]

    children_of, structure_of = _getter(moving), _getter(fixed)

    def flatten(tree: _T) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return children_of(tree), structure_of(tree)

    def flatten_with_keys(tree: _T) -> tuple[list[Any], tuple[Any, ...]]:
        children, structure = flatten(tree)
        return list(zip(map(jax.tree_util.GetAttrKey, moving), children, strict=True)), structure

    def unflatten(structure: Any, children: Any) -> _T:
        tree = object.__new__(cls)
        vars(tree).update(zip(fixed + moving, (*structure, *children), strict=True))
        return tree

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls


def _getter(names: list[str]) -> Callable[[Any], tuple[Any, ...]]:
    """The named attributes as a tuple. It is called for every compiled step, so it is quick."""
    if len(names) > 1:
        return operator.attrgetter(*names)
    return lambda tree: (getattr(tree, names[0]),) if names else ()


def is_concrete(tree: Any) -> bool:
    """Whether every value in `tree` can be read now, as opposed to being traced."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def float_dtype(*values: Any) -> np.dtype:
    """The float type that `values` call for: float32 at least, JAX's default if none is typed."""
    typed = [
        leaf
        for leaf in jax.tree.leaves(values)
        if hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)
    ]
    with jax.numpy_dtype_promotion("standard"):
        return np.dtype(jnp.promote_types(jnp.result_type(float, *typed), jnp.float32))


def choose(condition: jax.Array, first: _T, second: _T) -> _T:
    """`jnp.where` on every leaf."""
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)
