"""What the readers return."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from jaxrisk.data.errors import DataError, Log, flag
from jaxrisk.data.observations import Observations


@dataclass(frozen=True)
class Reading:
    """How one file was read. Fields that do not apply to the file are None.

    Attributes:
        path: The file as it was given.
        encoding, separator: Of a text file.
        sheet: Of a workbook.
        layout: "wide", "long", "single" (the fields of one instrument) or "positions".
        header_line: The line, counted from 1, that holds the column headings.
        rows: The number of data rows.
        date_order: "ymd", "dmy" or "mdy".
        decimal: "point", "comma", or "mixed" when columns differ.
        columns: The heading used for each role, such as {"date": "Date", "value": "Adj Close"}.
    """

    path: str
    encoding: str | None
    separator: str | None
    sheet: str | None
    layout: str
    header_line: int | None
    rows: int
    date_order: str | None
    decimal: str | None
    columns: dict[str, str]


@dataclass(frozen=True, eq=False)
class Table:
    """Prices or returns read from files.

    Attributes:
        frame: [dates, names] float64, oldest first, NaN where a series has no value.
            Returns are fractions, whatever the file held.
        kind: "prices", "simple" or "log".
        readings: How each file was read.
        faults: For each series that could not be read, the reason. It is not in `frame`,
            and `align` raises the reason if the series is asked for.
        notes: Everything that was skipped, assumed or odd, the faults included.
    """

    frame: pd.DataFrame = field(repr=False)
    kind: str
    readings: tuple[Reading, ...]
    faults: dict[str, str]
    notes: tuple[str, ...]
    # The notes on the reading alone, each tied to the series it concerns.
    _log: Log = field(default_factory=Log, repr=False)
    # Where each value came from, for errors raised after reading.
    _sources: dict[str, list[Observations]] = field(default_factory=dict, repr=False)

    def summary(self) -> pd.DataFrame:
        """One row per series: name, count, first and last (ISO dates as text), last_value."""
        rows = []
        for name, column in self.frame.items():
            values = column.dropna()
            first, last = (day.date().isoformat() for day in values.index[[0, -1]])
            rows.append((name, len(values), first, last, float(values.iloc[-1])))
        return pd.DataFrame(rows, columns=["name", "count", "first", "last", "last_value"])


@dataclass(frozen=True, eq=False)
class History:
    """The log returns of the held series on the dates they share.

    Attributes:
        returns: [dates, names] log returns, oldest first, all finite.
        last_prices: [names] the latest price of each series; None if the data were returns.
        start, end: The first and last date used. With prices, `start` is the date of the
            price before the first return.
        notes: What was skipped, assumed or odd, for the held series only.
        last_dates: [names] the date of each last price, which may be later than `end`.
    """

    returns: pd.DataFrame = field(repr=False)
    last_prices: pd.Series | None = field(repr=False)
    start: pd.Timestamp
    end: pd.Timestamp
    notes: tuple[str, ...]
    last_dates: pd.Series | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Position:
    """One row of a positions file.

    Attributes:
        name: The price series: the asset, or an option's underlying.
        kind: "stock", "call", "put", "digital_call" or "digital_put".
        quantity: Units held, negative if short, already times any contract multiplier.
        amount: Money held, negative if short. Exactly one of `quantity` and `amount` is set;
            for an option it is `quantity`.
        strike, volatility: Of an option; the implied volatility is a fraction per year.
        expiry: Of an option: a date, or a time in years.
        rate, dividend_yield: Fractions per year, where the file gives them.
        line: The row's line in the file.
    """

    name: str
    kind: str = "stock"
    quantity: float | None = None
    amount: float | None = None
    strike: float | None = None
    expiry: pd.Timestamp | float | None = None
    volatility: float | None = None
    rate: float | None = None
    dividend_yield: float | None = None
    line: int = 0

    def years_to_expiry(self, today: pd.Timestamp) -> float:
        """Calendar days from `today` to expiry, over 365. Refuses an option that has expired."""
        if self.expiry is None:
            raise DataError(f"The position in {self.name} on line {self.line} has no expiry.")
        if not isinstance(self.expiry, pd.Timestamp):
            return self.expiry
        days = (self.expiry.date() - pd.Timestamp(today).date()).days
        if days < 0:
            raise DataError(
                f"The {self.name} {self.kind} on line {self.line} expired on {self.expiry.date()}, "
                f"before the valuation date {pd.Timestamp(today).date()}. Remove the row."
            )
        return days / 365


@dataclass(frozen=True)
class Positions:
    """A positions file: its `rows` in order, how it was read, and notes on it."""

    rows: tuple[Position, ...]
    reading: Reading
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        """The price series needed, once each, in order of first appearance."""
        return list(dict.fromkeys(row.name for row in self.rows))

    def exposures(self, last_prices: Mapping[str, float] | pd.Series | None = None) -> pd.Series:
        """[names] the money held directly in each name. Options are not counted."""
        parts: dict[str, list[float]] = {name: [] for name in self.names}
        for row in self.rows:
            if row.amount is not None:
                parts[row.name].append(row.amount)
            elif row.kind == "stock" and row.quantity is not None:
                price = math.nan if last_prices is None else last_prices.get(row.name, math.nan)
                if not math.isfinite(price):
                    raise DataError(
                        f"{self.reading.path}, line {row.line}: {row.name} is held as a quantity, "
                        "but there is no price to value it. Supply prices, or give money in an "
                        f"'amount' column and pass {flag('size', 'amount')}."
                    )
                parts[row.name].append(row.quantity * price)
        return pd.Series({name: math.fsum(values) for name, values in parts.items()}, dtype=float)
