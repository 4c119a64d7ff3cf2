"""`jaxrisk inspect`."""

import contextlib
import dataclasses
from argparse import ArgumentParser, Namespace
from typing import Any

from jaxrisk.cli import text
from jaxrisk.cli.flags import given
from jaxrisk.cli.flags.positions import add_sizes, read_positions
from jaxrisk.cli.flags.reading import SPELLING, add_reading, read_table
from jaxrisk.cli.progress import working
from jaxrisk.report.tables import Table

SUMMARY = "Show how files of prices, returns or positions are read."


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    holds = parser.add_mutually_exclusive_group()
    holds.add_argument("--returns", action="store_true", help="the files hold returns")
    holds.add_argument("--positions", action="store_true", help="the file holds positions")
    add_sizes(parser.add_argument_group("positions"))
    add_reading(parser)


def run(options: Namespace) -> dict[str, Any]:
    """How the files are read. One that holds no prices is also tried as positions."""
    from jaxrisk.data import DataError

    if options.positions:
        return _inspect_positions(options)
    try:
        with working("Reading"):
            table = read_table(options.files, options.returns, options)
    except DataError as error:
        if options.returns:
            raise
        with contextlib.suppress(DataError):
            return _inspect_positions(options)
        raise DataError(f"{error} If it holds positions, pass --positions.") from None
    # The expiries of options pass for the dates of prices.
    if any("strike" in name.casefold() for name in table.frame):
        with contextlib.suppress(DataError):
            return _inspect_positions(options)
    return {
        "kind": table.kind,
        "files": [dataclasses.asdict(reading) for reading in table.readings],
        "series": table.summary().to_dict("records"),
        "faults": table.faults,
        "notes": list(table.notes),
    }


def _inspect_positions(options: Namespace) -> dict[str, Any]:
    import pandas as pd

    from jaxrisk.data import DataError
    from jaxrisk.data.diagnostics import day

    if len(options.files) > 1:
        raise DataError("Inspect one positions file at a time.")
    # With one file there is no doubt which the spelling flags are for.
    for name, value in given(options, SPELLING).items():
        if getattr(options, f"positions_{name}") is None:
            setattr(options, f"positions_{name}", value)
    positions = read_positions(options.files[0], options)
    rows = [dataclasses.asdict(row) for row in positions.rows]
    for row in rows:
        if isinstance(row["expiry"], pd.Timestamp):
            row["expiry"] = day(row["expiry"])
    return {
        "kind": "positions",
        "files": [dataclasses.asdict(positions.reading)],
        "positions": rows,
        "notes": list(positions.notes),
    }


def render(found: dict[str, Any]) -> str:
    def cell(value: Any) -> str:
        return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)

    parts = []
    for reading in found["files"]:
        columns = ", ".join(f"{role}: {name}" for role, name in reading["columns"].items())
        shown = reading | {"separator": reading["separator"] and repr(reading["separator"])}
        shown["columns"] = columns or None
        parts.append(
            text.facts([(k.replace("_", " "), cell(v)) for k, v in shown.items() if v is not None])
        )
    records = found.get("series") or found.get("positions") or [{"name": "no series"}]
    keys = [key for key in records[0] if any(record[key] is not None for record in records)]
    rows = [[cell(record[key]) for key in keys] for record in records]
    title = found["kind"] + " returns" * (found["kind"] in ("simple", "log"))
    header = [key.replace("_", " ") for key in keys]
    return text.page([*parts, text.table(Table(title.capitalize(), header, rows))], found)
