"""Run a command, print what it found, and turn a user's mistake into a message."""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from jaxrisk.cli import assessment, demo, parser, runtime, text
from jaxrisk.writing import check_writable, write_atomically

_BAD_INPUT, _BAD_RESULT = 2, 3


def main(arguments: Sequence[str] | None = None) -> int:
    """The `jaxrisk` command. Returns its exit status."""
    if arguments is None:  # the process is ours
        runtime.collect_seldom()
    options = parser.build().parse_args(arguments)
    try:
        found = _COMMANDS[options.command](options)
        shown = text.RENDERERS[options.command]
        _print(json.dumps(_strict(found), indent=2) if options.json else shown(found))
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    except (ValueError, OSError) as error:
        print(f"jaxrisk: {text.printable(str(error))}", file=sys.stderr)
        return _BAD_INPUT
    for warning in found.get("warnings", ()):
        print(f"jaxrisk: {text.printable(warning)}", file=sys.stderr)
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


def _risk(options: Namespace) -> dict[str, Any]:
    notes = runtime.configure(options.cache_dir, not options.no_cache)
    if options.report:
        check_writable(options.report, _inputs(options))
    if options.command == "demo":
        book = demo.book()
    else:
        from jaxrisk.cli import files  # pandas takes a while to import, and the demo needs none

        book = files.book(options)
    found = assessment.assess(book, options)
    found["notes"] += notes
    if options.report:
        from jaxrisk.cli import report

        write_atomically(options.report, report.page(book, found, options))
    return found


def _fit(options: Namespace) -> dict[str, Any]:
    from jaxrisk.cli import files

    check_writable(options.output, _inputs(options))
    runtime.configure(None, cache=False)
    return files.fit_and_save(options)


def _inspect(options: Namespace) -> dict[str, Any]:
    from jaxrisk.cli import files

    return files.inspect(options)


def _inputs(options: Namespace) -> list[str]:
    given = vars(options)
    series = given.get("prices") or given.get("returns") or []
    single = [given[name] for name in ("positions", "model") if given.get(name)]
    return [*series, *(path.partition("=")[2] for path in series), *single]


_COMMANDS = {"demo": _risk, "var": _risk, "fit": _fit, "inspect": _inspect}
