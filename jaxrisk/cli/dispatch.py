"""Run a command, print what it found, and turn a user's mistake into a message."""

import json
import math
import os
import sys
from collections.abc import Sequence
from typing import Any

from jaxrisk.cli import commands, parser, runtime
from jaxrisk.report.tables import printable

_BAD_INPUT, _BAD_RESULT = 2, 3


def main(arguments: Sequence[str] | None = None) -> int:
    """The `jaxrisk` command. Returns its exit status."""
    if arguments is None:
        runtime.take_over_process()
    options = parser.build().parse_args(arguments)
    try:
        command = commands.discover()[options.command]
        found = command.run(options)
        _print(json.dumps(_strict(found), indent=2) if options.json else command.render(found))
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    except (ValueError, OSError) as error:
        print(f"jaxrisk: {printable(str(error))}", file=sys.stderr)
        return _BAD_INPUT
    for warning in found.get("warnings", ()):
        print(f"jaxrisk: {printable(warning)}", file=sys.stderr)
    return _BAD_RESULT if found.get("warnings") else 0


def _print(output: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity; null stands for both."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
