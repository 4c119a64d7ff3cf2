"""What the commands print for people."""

import textwrap
from typing import Any

from jaxrisk.cli import tables
from jaxrisk.cli.tables import Table


def printable(text: str) -> str:
    """Names come from files, and must not reach a terminal as control codes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _table(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    return "\n".join([table.title] * bool(table.title) + lines)


def _facts(facts: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in facts)
    return "\n".join(f"{label:{width}}  {printable(value)}" for label, value in facts)


def _page(parts: list[str], found: dict[str, Any]) -> str:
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


def _risk(found: dict[str, Any]) -> str:
    split = [tables.contributions(row) for row in found["risk"] if "contributions" in row]
    shown = map(_table, [*tables.figures(found), *split])
    return _page([_facts(tables.overview(found)), *shown], found)


def _fit(found: dict[str, Any]) -> str:
    rows = [
        [each["name"], tables.parameters(each["marginal"])] for each in found["model"]["assets"]
    ]
    facts = _facts([*tables.overview(found), ("Saved", found["output"])])
    return _page([facts, _table(Table("", ["asset", "marginal"], rows))], found)


def _inspect(found: dict[str, Any]) -> str:
    def cell(value: Any) -> str:
        return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)

    parts = []
    for reading in found["files"]:
        columns = ", ".join(f"{role}: {name}" for role, name in reading["columns"].items())
        shown = reading | {"separator": reading["separator"] and repr(reading["separator"])}
        shown["columns"] = columns or None
        parts.append(
            _facts([(k.replace("_", " "), cell(v)) for k, v in shown.items() if v is not None])
        )
    records = found.get("series") or found.get("positions") or [{"name": "no series"}]
    keys = [key for key in records[0] if any(record[key] is not None for record in records)]
    rows = [[cell(record[key]) for key in keys] for record in records]
    title = found["kind"] + " returns" * (found["kind"] in ("simple", "log"))
    header = [key.replace("_", " ") for key in keys]
    return _page([*parts, _table(Table(title.capitalize(), header, rows))], found)


RENDERERS = {"demo": _risk, "var": _risk, "fit": _fit, "inspect": _inspect}
