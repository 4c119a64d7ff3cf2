"""Dated values with their origins, and their merging into one value per series and day."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxrisk.data.cells.dates import iso
from jaxrisk.data.cells.grids import check_size
from jaxrisk.data.errors import DataError, Log, counted, flag, listing

DUPLICATES = ("first", "last")


@dataclass(frozen=True)
class Observations:
    """The values of one series from one column, in the order they stand there.

    Attributes:
        origin: What precedes a line number in a message, such as "prices.csv, line".
        days, seconds, values, lines: [count] days since 1970, time of day, finite value, line.
        currency: The sign or code written beside the values, if any.
        closes: [count] the unadjusted close, or NaN, beside each adjusted value.
        blanks: The days that are listed without a value.
        percent: Interest rates that had percent signs, and are now fractions.
    """

    name: str
    origin: str
    days: np.ndarray
    seconds: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    currency: str = ""
    closes: np.ndarray | None = None
    blanks: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    percent: bool = False


def place(parts: Sequence[Observations], day: int, value: float) -> str:
    """Where `value` stands for `day`."""
    for part in parts:
        for line in part.lines[(part.days == day) & (part.values == value)]:
            return f"{part.origin} {line}"
    return "The table"


def _daily(
    parts: Sequence[Observations], prices: bool, duplicates: str | None, log: Log
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct days of one series in order, and its value on each."""
    name = parts[0].name
    days = np.concatenate([part.days for part in parts])
    seconds = np.concatenate([part.seconds for part in parts])
    values = np.concatenate([part.values for part in parts])
    order = np.lexsort((seconds, days))
    days, seconds, values = days[order], seconds[order], values[order]

    repeat = (days[1:] == days[:-1]) & (seconds[1:] == seconds[:-1])
    if repeat.any():
        clashes = np.flatnonzero(repeat & (values[1:] != values[:-1]))
        if len(clashes) and duplicates is None:
            day, (one, other) = days[clashes[0]], values[clashes[0] : clashes[0] + 2]
            clashing = len(np.unique(days[clashes]))
            if len(parts) == 1 and clashing > max(2, len(np.unique(days)) / 2):
                raise DataError(
                    f"{place(parts, day, other)}: most dates have several values, such as "
                    f"{one:.12g} and {other:.12g} on {iso(day)}, so {name} seems to be several "
                    "series with nothing to tell them apart. Add a column of names headed "
                    f"'ticker', or point to one with {flag('name_column')}. If they are the times "
                    f"of one series, keep one a day with {flag('duplicates', 'last')}."
                )
            raise DataError(
                f"{place(parts, day, other)}: {name} has a duplicate date, {iso(day)}, with the "
                f"value {other:.12g} here and {one:.12g} at {place(parts, day, one)}. Remove one, "
                f"or choose with {flag('duplicates', 'first')} or {flag('duplicates', 'last')}. "
                f"If these are different series, name them in a column: {flag('name_column')}."
            )
        dates = [iso(day) for day in np.unique(days[1:][repeat])]
        kept = f"the {duplicates} value was kept" if len(clashes) else "equal values count once"
        log.note(f"{counted(len(dates), 'duplicate date')} ({listing(dates, 3)}); {kept}", [name])
        keep = np.append(~repeat, True) if duplicates == "last" else np.append(True, ~repeat)
        days, values = days[keep], values[keep]

    closing = np.append(days[1:] != days[:-1], True)
    if not closing.all():
        if not prices:
            day = days[np.argmin(closing)]
            raise DataError(
                f"{place(parts, day, values[np.argmin(closing)])}: {name} has several returns on "
                f"{iso(day)}. Give one return a day."
            )
        log.note("several times on one day; the latest of each day was kept", [name])
    return days[closing], values[closing]


def by_name(parts: Iterable[Observations]) -> dict[str, list[Observations]]:
    """`parts` grouped by series, in order of first appearance."""
    groups: dict[str, list[Observations]] = {}
    for part in parts:
        groups.setdefault(part.name, []).append(part)
    return groups


def merge(
    groups: dict[str, list[Observations]], prices: bool, duplicates: str | None, log: Log
) -> pd.DataFrame:
    """The [dates, names] frame of the series that have values and no fault."""
    series, found = {}, Log()
    for name, parts in groups.items():
        if name not in log.faults:
            try:
                series[name] = _daily(parts, prices, duplicates, found)
            except DataError as error:
                log.fault(name, str(error))
    # A repeated row of a wide table gives the same remark for every column.
    remarks: dict[str, list[str]] = {}
    for text, names in found.remarks:
        remarks.setdefault(text, []).extend(names)
    for text, concerned in remarks.items():
        log.note(f"{listing(concerned, 4)}: {text}.", concerned)

    calendar = np.unique(np.concatenate([np.empty(0, int), *(days for days, _ in series.values())]))
    check_size("The table of all series and dates", len(calendar), len(series))
    table = np.full((len(series), len(calendar)), np.nan)
    for row, (days, values) in zip(table, series.values(), strict=True):
        row[np.searchsorted(calendar, days)] = values
    index = pd.DatetimeIndex(calendar.astype("datetime64[D]").astype("datetime64[ns]"), name="date")
    return pd.DataFrame(table.T, index=index, columns=list(series))


def unadjusted(groups: dict[str, list[Observations]], frame: pd.DataFrame) -> pd.DataFrame:
    """[dates, names] the plain close beside each adjusted one in `frame`, for those with both."""
    closes: dict[str, np.ndarray] = {}
    calendar = frame.index.to_numpy().astype("datetime64[D]").astype(int)
    for name in frame.columns:
        for part in groups[name]:
            if part.closes is not None:
                rows = np.searchsorted(calendar, part.days)
                # Of several values for one day, the close goes with the one that was kept.
                kept = (frame[name].to_numpy()[rows] == part.values) & (part.closes > 0)
                closes.setdefault(name, np.full(len(frame), np.nan))[rows[kept]] = part.closes[kept]
    return pd.DataFrame(closes, index=frame.index)
