"""A book's summary and its stress tests, as tables for the terminal and the page."""

from typing import Any

from jaxrisk.report.tables import Table

_MOST_ROWS = 40


def tables(summary: dict[str, Any]) -> list[Table]:
    """The positions as understood, then whichever apply of differences and key rates."""
    differences = summary["reconciliation"]["differences"]
    differing = Table(
        _title("Differences from the file", differences, "first"),
        ["position", "figure", "stated", "ours", "possible cause"],
        [
            [each["name"], each["what"], _money(each["stated"]), _money(each["ours"]), each["why"]]
            for each in differences[:_MOST_ROWS]
        ],
    )
    key_rates = Table(
        "Key rates",
        ["rate", "loss if it rises 1 bp"],
        [[each["name"], _money(each["loss_per_bp"])] for each in summary["key_rates"]],
    )
    return [table for table in (_positions(summary), differing, key_rates) if table.rows]


def stress_tables(scenario: dict[str, Any], by: str | None) -> list[Table]:
    """The factors' moves, and the losses from the largest down."""
    moves = sorted(scenario["moves"], key=lambda move: not move["given"])
    origin = "the past" if scenario["kind"] == "replay" else "the shock"
    losses = _largest(scenario["losses"], "loss")
    return [
        Table(
            _title("Moves", moves, "first"),
            ["factor", "move", "from"],
            [
                [move["name"], move["text"], origin if move["given"] else "the model"]
                for move in moves[:_MOST_ROWS]
            ],
        ),
        Table(
            _title("Losses", scenario["losses"], "largest"),
            [by or "position", "loss"],
            [
                [each["name"], _money(each["loss"])]
                for each in sorted(losses, key=lambda each: -each["loss"])
            ],
        ),
    ]


def _positions(summary: dict[str, Any]) -> Table:
    positions = summary["positions"]
    columns = {
        "position": lambda row: row["name"],
        "kind": lambda row: row["kind"].replace("_", " "),
        "quantity": lambda row: "" if row["quantity"] is None else f"{row['quantity']:,.10g}",
        "price": lambda row: "" if row["price"] is None else f"{row['price']:,.6g}",
        "in": lambda row: row["currency"] or "",
        "value": lambda row: _money(row["value"]),
        "exposure": lambda row: _money(row["exposure"]) * (row["exposure"] != row["value"]),
        "terms": lambda row: row["terms"],
    }
    shown = _largest(positions, "exposure", "value")
    cells = {heading: [cell(row) for row in shown] for heading, cell in columns.items()}
    cells = {heading: column for heading, column in cells.items() if any(column)}
    title = "Positions"
    title += f" on {summary['date']}" * bool(summary["date"])
    title += f", valued in {summary['currency']}" * bool(summary["currency"])
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    return Table(_title(title, positions, "largest"), list(cells), rows)


def _largest(rows: list[dict[str, Any]], *keys: str) -> list[dict[str, Any]]:
    if len(rows) <= _MOST_ROWS:
        return rows
    return sorted(rows, key=lambda row: -max(abs(row[key] or 0) for key in keys))[:_MOST_ROWS]


def _title(title: str, rows: list[Any], which: str) -> str:
    cut = f" (the {which} {_MOST_ROWS} of {len(rows):,}; --json lists all)"
    return title + cut * (len(rows) > _MOST_ROWS)


def _money(amount: float | None) -> str:
    return "" if amount is None else f"{round(amount, 2) + 0.0:,.2f}"
