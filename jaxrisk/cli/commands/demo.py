"""`jaxrisk demo`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from jaxrisk.cli import runtime, text
from jaxrisk.cli.flags import simulation

SUMMARY = "Risk of a million in five stocks; no files are needed."


def add_flags(parser: ArgumentParser) -> None:
    simulation.add_simulation(parser)


def run(options: Namespace) -> dict[str, Any]:
    notes = runtime.configure(options.cache_dir, not options.no_cache)
    from jaxrisk.cli import assessment, demo

    return assessment.run(demo.book, options, notes)


render = text.risk
