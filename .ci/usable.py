"""Print this Python's version and path, if JAX has wheels for its kind and it can make a venv."""

import importlib.util
import platform
import sys
import sysconfig

version = sys.version_info
if (
    version >= (3, 11)
    and version.releaselevel == "final"
    and platform.python_implementation() == "CPython"
    and not sysconfig.get_config_var("Py_GIL_DISABLED")
    and importlib.util.find_spec("ensurepip")
):
    print(version.minor, version.micro, sys.executable)
