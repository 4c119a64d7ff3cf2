"""A package's names, imported on first use, so that reading a file need not wait for JAX."""

import importlib
import importlib.util
import sys
from typing import Any


def attribute(package: str, name: str, homes: dict[str, tuple[str, ...]]) -> Any:
    """`name` from the module that `homes` lists it under, or else the submodule of that name."""
    for module, names in homes.items():
        if name in names:
            value = getattr(importlib.import_module(module), name)
            setattr(sys.modules[package], name, value)
            return value
    public = name.isidentifier() and not name.startswith("_")
    if public and importlib.util.find_spec(f"{package}.{name}"):
        return importlib.import_module(f"{package}.{name}")
    raise AttributeError(f"module {package!r} has no attribute {name!r}")
