"""The released paths of the modules in `jaxrisk.fitting`, for programs and pickles using them."""

import importlib
import sys

for _name in ("dependence", "estimation", "fitted", "margins", "model_file"):
    _module = importlib.import_module(f"jaxrisk.fitting.{_name}")
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = _module
