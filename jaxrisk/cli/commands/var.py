"""`jaxrisk var`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from jaxrisk.cli import runtime, text, values
from jaxrisk.cli.flags import add, fitting, positions, reading, simulation

SUMMARY = "Risk of the positions in a file, under a fitted or saved model."


def add_flags(parser: ArgumentParser) -> None:
    sources = reading.add_sources(parser)
    sources.add_argument("--model", metavar="FILE", help="a model file, as `jaxrisk fit` writes")
    add(parser, "--horizon", values.amount, "PERIODS", "days, for daily data (1)", default=1.0)
    positions.add_positions(parser, required=True)
    positions.add_holding(parser)
    simulation.add_simulation(parser)
    fitting.add_fitting(parser)
    reading.add_reading(parser)


def run(options: Namespace) -> dict[str, Any]:
    notes = runtime.configure(options.cache_dir, not options.no_cache)
    from jaxrisk.cli import assessment, files

    return assessment.run(lambda: files.book(options), options, notes)


render = text.risk
