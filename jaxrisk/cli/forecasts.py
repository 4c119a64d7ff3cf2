"""Read a table of someone's own daily forecasts, and test them."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxrisk.analysis.evaluation import evaluate_forecasts
from jaxrisk.data.errors import DataError, listing

# What each heading's values are multiplied by to give losses.
_OUTCOMES = {"loss": 1, "losses": 1, "pnl": -1, "profit": -1, "return": -1, "ret": -1}
_OWN = "your forecasts"


def evaluate_file(path: str, levels: list[float] | None) -> dict[str, Any]:
    """What `jaxrisk backtest --forecasts` prints as JSON."""
    try:
        return _evaluated(_table(path), levels)
    except ValueError as error:
        raise DataError(f"{path}: {error}") from None


def _table(path: str) -> pd.DataFrame:
    table = pd.read_csv(
        path, dtype=str, keep_default_na=False, encoding="utf-8-sig", index_col=False
    )
    table.columns = table.columns.str.strip().str.casefold()
    if table.empty or table.columns.has_duplicates or table.columns.str.contains(r"^var\.1$").any():
        raise DataError("It needs distinct headings, and then a row for each day.")
    if "date" in table:
        dates = pd.to_datetime(table["date"], format="ISO8601", errors="coerce")
        if dates.isna().any():
            raise DataError(
                f"Write dates as 2024-01-31, not {table['date'][dates.isna()].iloc[0]!r}."
            )
        table = table.assign(date=dates.dt.strftime("%Y-%m-%d")).sort_values("date", kind="stable")
    return table


def _evaluated(table: pd.DataFrame, levels: list[float] | None) -> dict[str, Any]:
    outcome = next((name for name in _OUTCOMES if name in table), None)
    if outcome is None:
        raise DataError(
            f"It needs a column named loss, pnl or return, and has {listing(list(table))}."
        )
    notes = [f"A loss is minus the column {outcome}."] * (_OUTCOMES[outcome] < 0)
    if "var" in table and "level" not in table and not levels:
        notes.append("The level is taken to be 99%; --level states another.")
    models: dict[str, list[dict[str, Any]]] = {}
    days: tuple[list, list] | None = None
    for name, level, rows, suffix in _records(table, levels):
        losses = _OUTCOMES[outcome] * _numbers(rows, outcome) + 0.0
        dates = rows["date"].tolist() if "date" in rows else list(range(1, len(rows) + 1))
        if len(set(dates)) < len(dates):
            raise DataError(
                "A date comes twice. Tell the forecasts apart by a model or level column."
            )
        if (days := days or (dates, losses.tolist())) != (dates, losses.tolist()):
            raise DataError("Every model and level needs the same days and losses, to be compared.")
        columns = {"var": "var" + suffix, "es": "es" + suffix, "pit": "pit"}
        daily = {key: _numbers(rows, column) for key, column in columns.items() if column in rows}
        found = evaluate_forecasts(losses, level=level, **daily)
        models.setdefault(name, []).append(found | {key: x.tolist() for key, x in daily.items()})
    if days is None:
        at = f" at {listing(levels)}" if levels else ""
        raise DataError(f"It has no VaR{at}. Name the column var, or with its level, as var99.")
    return {
        "dates": days[0],
        "losses": days[1],
        "models": [{"name": name, "risk": risk} for name, risk in models.items()],
        "warnings": [],
        "notes": notes,
    }


def _records(
    table: pd.DataFrame, levels: list[float] | None
) -> Iterator[tuple[str, float, pd.DataFrame, str]]:
    """Each model's name, level, rows, and the ending of its var and es headings."""
    for name, rows in table.groupby("model", sort=False) if "model" in table else [(_OWN, table)]:
        found = []
        if "var" in rows and "level" in rows:
            found = [(level, part, "") for level, part in rows.groupby(_numbers(rows, "level"))]
        elif "var" in rows:
            if levels and len(levels) > 1:
                raise DataError("It has one column of VaR, so give one --level.")
            found = [(levels[0] if levels else 0.99, rows, "")]
        for heading in rows:
            if match := re.fullmatch(r"var([ _]?(?:0\.)?([5-9][\d.]*)%?)", heading):
                found.append((float("0." + match[2].replace(".", "")), rows, match[1]))
        yield from ((name, *each) for each in found if not levels or each[0] in levels)


def _numbers(rows: pd.DataFrame, column: str) -> np.ndarray:
    bad = rows.index[~np.isfinite(pd.to_numeric(rows[column], errors="coerce").astype(float))]
    if len(bad):
        raise DataError(f"In row {bad[0] + 1}, {column} is {rows[column][bad[0]]!r}, not a number.")
    return rows[column].to_numpy(float)
