"""Reading a table of daily forecasts of VaR and ES, beside the losses that came."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.data.cells.dates import NO_DATE, iso
from jaxrisk.data.cells.files import open_grid
from jaxrisk.data.cells.grids import Format, Grid
from jaxrisk.data.errors import DataError, Log, listing, quote
from jaxrisk.data.series.outlines import TOP_ROWS

# What each heading's values are multiplied by to give losses.
_OUTCOMES = {"loss": 1, "losses": 1, "pnl": -1, "profit": -1, "return": -1, "ret": -1}
# As in var99, var975, es_97.5% and var0.99. One digit, as in var5, would be the tail's share.
_WITH_LEVEL = re.compile(r"(var|es)[ _]?(?:0\.([5-9]\d*)|([5-9]\d(?:\.?\d+)?)%?)")
_USUAL_LEVEL = 0.99


class Record(NamedTuple):
    """One model's forecasts at one level."""

    model: str
    level: float
    daily: dict[str, np.ndarray]  # "var", and perhaps "es" and "pit", each [days]


class ForecastFile(NamedTuple):
    dates: list[Any]  # as YYYY-MM-DD, or numbered from 1 if the file has none
    losses: np.ndarray
    records: list[Record]
    notes: list[str]


def read_forecasts(path: str, levels: Sequence[float] | None, **spelling: Any) -> ForecastFile:
    """The forecasts at `levels`, or all of them. `spelling` is as for `read_prices`."""
    log = Log()
    grid = open_grid(path, Format(**spelling), lambda each: _header(each) is not None, log)
    table = _Table(grid, log)
    outcome = next(name for name in _OUTCOMES if name in table.columns)
    if _OUTCOMES[outcome] < 0:
        log.note(f"A loss is minus the column {outcome}.")
    records, days = [], None
    for model, level, rows, headings in _parts(table, levels, log):
        losses = _OUTCOMES[outcome] * table.numbers(outcome, rows) + 0.0
        dates = table.dates(rows)
        if len(set(dates)) < len(dates):
            raise DataError(
                f"{grid.source}: a date comes twice. Tell the forecasts apart by a model or level "
                "column."
            )
        if (days := days or (dates, losses.tolist())) != (dates, losses.tolist()):
            raise DataError(
                f"{grid.source}: every model and level needs the same days and losses, to be "
                "compared."
            )
        daily = {key: table.numbers(heading, rows) for key, heading in headings.items()}
        records.append(Record(model, level, daily))
    absent = [level for level in levels or () if all(level != each.level for each in records)]
    if days is None or absent:
        raise DataError(
            f"{grid.source} has no VaR{f' at {listing(absent)}' * bool(absent)}. Name the column "
            "var, or with its level: var99 for the worst 1% of days."
        )
    if unused := [quote(heading) for heading in table.columns if heading not in table.used]:
        log.note(f"{grid.source}: columns not used: {listing(unused)}.")
    return ForecastFile(days[0], np.array(days[1]), records, [text for text, _ in log.remarks])


def _header(grid: Grid) -> int | None:
    rows = range(min(len(grid.cells), TOP_ROWS))
    return next((at for at in rows if _OUTCOMES.keys() & map(str.casefold, grid.row(at))), None)


class _Table:
    """The columns by their headings in lower case, and the grid's `rows` from the oldest on."""

    def __init__(self, grid: Grid, log: Log) -> None:
        if (header := _header(grid)) is None:
            raise DataError(
                f"{grid.source} needs a column named loss, pnl or return, and starts with "
                f"{grid.show(0)}."
            )
        headings = [cell.casefold() for cell in grid.row(header)]
        self.grid, self.used = grid, set[str]()
        self.columns = {heading: at for at, heading in enumerate(headings) if heading}
        self.rows = np.arange(header + 1, len(grid.cells))
        if len(self.columns) < sum(map(bool, headings)) or not len(self.rows):
            raise DataError(f"{grid.source} needs distinct headings, and then a row for each day.")
        grid.note_skipped(range(header), log)
        for fault in grid.misfits(int(grid.lengths[header]), self.rows, log).values():
            raise DataError(fault)
        self._days: dict[int, int] = {}
        if "date" in self.columns:
            column = self._column("date")
            days = grid.dates(column, self.rows, counts=False).days
            for row in self.rows[days == NO_DATE]:
                cell = quote(grid.cells[row, column])
                raise DataError(f"{grid.place(row)}: {cell} is not a date such as 2024-01-31.")
            self._days = dict(zip(self.rows.tolist(), days.tolist(), strict=True))
            self.rows = self.rows[np.argsort(days, kind="stable")]

    def dates(self, rows: np.ndarray) -> list[Any]:
        if not self._days:
            return list(range(1, len(rows) + 1))
        return [iso(self._days[row]) for row in rows]

    def texts(self, heading: str) -> np.ndarray:
        return self.grid.column(self._column(heading), self.rows)

    def numbers(self, heading: str, rows: np.ndarray) -> np.ndarray:
        column = self._column(heading)
        found = self.grid.numbers([column], rows)[0][column]
        for at in np.flatnonzero(np.isnan(found.values)):
            fix = "Correct it, or remove the day."
            raise DataError(
                self.grid.number_fault(rows[at], column, heading, found.ambiguous[at], fix)
            )
        if heading != "level" and found.percent.any():
            raise DataError(
                f"{self.grid.place(rows[found.percent][0])}: {heading} has a percent sign. Write "
                "plain numbers, in one unit for the losses and the forecasts."
            )
        # Rounding makes 99.9% exactly 0.999.
        return np.where(found.percent, (found.values / 100).round(12), found.values)

    def _column(self, heading: str) -> int:
        self.used.add(heading)
        return self.columns[heading]


def _parts(
    table: _Table, levels: Sequence[float] | None, log: Log
) -> Iterator[tuple[str, float, np.ndarray, dict[str, str]]]:
    """Each record's model, level and rows, and the headings of its var, es and pit."""
    pit = {"pit": "pit"} if "pit" in table.columns else {}
    plain: dict[str, str] = {key: key for key in ("var", "es") if key in table.columns}
    by_level: dict[float, dict[str, str]] = {}
    for heading in table.columns:
        if match := _WITH_LEVEL.fullmatch(heading):
            level = float("0." + (match[2] or match[3]).replace(".", ""))
            by_level.setdefault(level, {})[match[1]] = heading
    if "var" in plain and "level" not in table.columns:
        if levels and len(levels) > 1:
            raise DataError(f"{table.grid.source} has one column of VaR, so give one --level.")
        if not levels:
            log.note(f"The level is taken to be {_USUAL_LEVEL:.0%}; --level states another.")
        by_level = {levels[0] if levels else _USUAL_LEVEL: plain} | by_level
    models = np.full(len(table.rows), "your forecasts", object)
    if "model" in table.columns:
        models = table.texts("model")
    for model in dict.fromkeys(models):
        rows = table.rows[models == model]
        found = [(level, rows, headings) for level, headings in by_level.items()]
        if "var" in plain and "level" in table.columns:
            stated = table.numbers("level", rows)
            found += [(level, rows[stated == level], plain) for level in np.unique(stated).tolist()]
        for level, own, headings in found:
            if "var" in headings and (not levels or level in levels):
                yield model, level, own, headings | pit
