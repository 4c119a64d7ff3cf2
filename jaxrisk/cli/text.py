"""What the commands print for people."""

import textwrap
from typing import Any

from jaxrisk.report import tables
from jaxrisk.report.tables import Table, printable


def table(content: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (content.header, *content.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    return "\n".join([content.title] * bool(content.title) + lines)


def facts(pairs: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in pairs)
    return "\n".join(f"{label:{width}}  {printable(value)}" for label, value in pairs)


def page(parts: list[str], found: dict[str, Any]) -> str:
    notes = [
        textwrap.fill(
            printable(note),
            100,
            initial_indent="- ",
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
        for note in found["notes"]
    ]
    return "\n\n".join(parts + ["\n".join(notes)] * bool(notes))


def risk(found: dict[str, Any]) -> str:
    split = [tables.contributions(row) for row in found["risk"] if "contributions" in row]
    shown = map(table, [*tables.figures(found), *split])
    return page([facts(tables.overview(found)), *shown], found)
