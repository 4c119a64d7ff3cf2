"""JAX's global settings, which the command line may change and the library may not."""

import atexit
import gc
import os
import sys
from pathlib import Path


def configure(folder: str | None, cache: bool) -> list[str]:
    """Switch on float64 and the compilation cache. Returns a note if the cache cannot be used."""
    import jax

    jax.config.update("jax_enable_x64", True)
    if not cache:
        jax.config.update("jax_enable_compilation_cache", False)
    if not jax.config.values["jax_enable_compilation_cache"]:
        return []
    # Tracing is repeated in every process, but even the smallest program loads faster than it
    # compiles.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if folder is None and jax.config.values["jax_compilation_cache_dir"]:
        return []
    try:
        path = _user_cache() / "jaxrisk" if folder is None else Path(folder).expanduser()
        # JAX runs the code that it finds there, so nobody else may write to it.
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not os.access(path, os.W_OK):
            raise PermissionError(f"{path} is read-only")
    except (OSError, RuntimeError) as error:
        return [f"Compiled code is not cached ({error}). Pass --cache-dir FOLDER or --no-cache."]
    jax.config.update("jax_compilation_cache_dir", str(path))
    return []


def _user_cache() -> Path:
    if os.path.isabs(chosen := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def collect_seldom() -> None:
    """Tracing makes many lasting objects, and searching them for garbage takes about a second."""
    gc.freeze()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
