"""What the commands print for people."""

import textwrap
from typing import Any

from jaxrisk.report import holdings, tables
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


def paragraph(words: str) -> str:
    return textwrap.fill(printable(words), 100, break_on_hyphens=False)


def risk(found: dict[str, Any]) -> str:
    intervals = "The simulation's 95% interval is its own error, given the model."
    if "bootstrap" in found:
        intervals += f" The fit's comes from {found['bootstrap']} refits to resampled days."
    elif found["risk"] and "historical" in found["risk"][0]:
        intervals += " The fit's uncertainty is usually far larger: --bootstrap shows it."
    split = [tables.contributions(row) for row in found["risk"] if "contributions" in row]
    held = holdings.tables(found["holdings"]) if "holdings" in found else []
    shown = [*map(table, tables.figures(found)), paragraph(intervals), *map(table, split + held)]
    return page([facts(tables.overview(found)), *shown], found)
