"""`jaxrisk demo`."""

import shlex
from argparse import ArgumentParser, Namespace
from typing import Any

from jaxrisk.cli import runtime, text
from jaxrisk.cli.flags import refuse, simulation
from jaxrisk.report.tables import printable

SUMMARY = "Risk of a million in five stocks; no files are needed."
USAGE = "%(prog)s [options]"
GUIDE = """\
most runs need only:
  --write FOLDER      write sample price and positions files, to try the other commands on
  --report FILE.html  also write a page to pass on
"""


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--write", metavar="FOLDER", help="write sample files instead")
    simulation.add_simulation(parser)


def run(options: Namespace) -> dict[str, Any]:
    if options.write:
        refuse(options, ("level", "threshold", "n", "rtol", "report"), "has no effect with --write")
        from jaxrisk.cli import samples

        return {"written": samples.write(options.write), "warnings": [], "notes": []}
    notes = runtime.configure(options.cache_dir, not options.no_cache)
    from jaxrisk.cli import assessment, demo

    return assessment.run(demo.book, options, notes)


def render(found: dict[str, Any]) -> str:
    if "written" not in found:
        return text.risk(found)
    prices, positions = (printable(shlex.quote(path)) for path in found["written"])
    files = f"--prices {prices} --positions {positions}"
    return (
        f"Wrote made-up prices to {prices}, and positions to {positions}. Try:\n\n"
        f"  jaxrisk var {files} --report risk.html\n  jaxrisk backtest {files}"
    )
