"""pandas labels. Entries are matched by position, so labels that disagree are surely a mistake.

An object keeps its labels in `_labels`, outside its pytree: new names then never recompile, and the
labels do not survive `jit` or `vmap`.
"""

from collections.abc import Hashable
from typing import Any

Labels = tuple[Hashable, ...] | None


def agreed_labels(**things: Any) -> Labels:
    """The labels of the first thing that has any, once no label is in two different places."""
    axes = [
        (name, tuple(axis))
        for name, thing in things.items()
        for axis in (*_axes(thing), getattr(thing, "_labels", None))
        if axis is not None
    ]
    if not axes:
        return None
    (first, known), *others = axes
    present = set(known)
    for name, labels in others:
        for label, there in zip(labels, known, strict=False):
            if label != there and label in present:
                raise ValueError(
                    f"The labels of {name} are in a different order from those of {first}: "
                    f"{label!r} stands where {there!r} should. Entries are matched by position, "
                    "so reindex them alike."
                )
    return known


def _axes(thing: Any) -> list[Any]:
    """Those of a Series or DataFrame. pandas is not imported here."""
    return thing.axes if hasattr(thing, "iloc") else []
