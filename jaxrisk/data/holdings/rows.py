"""From the cells of one row of a positions file to a position."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxrisk.data.cells import vocabulary
from jaxrisk.data.cells.dates import NO_DATE
from jaxrisk.data.cells.grids import Grid
from jaxrisk.data.cells.numerals import Numbers, is_missing
from jaxrisk.data.errors import DataError, flag, quote
from jaxrisk.data.holdings.headings import KINDS, SIDES
from jaxrisk.data.records import Position

# Past these, a plain number is more likely in another unit. It is refused, never converted.
_MAX_PLAIN = {"volatility": 3.0, "rate": 0.5, "dividend_yield": 0.5, "expiry": 3.0}
_PER_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
_TENOR = re.compile(
    r"(?i)(\d+(?:[.,]\d\d?|\.\d+)?) ?(d(?:ays?)?|w(?:eeks?)?|m(?:onths?)?|y(?:ears?|rs?)?)"
)


@dataclass(frozen=True)
class Book:
    """The data rows of a positions file, with their columns already read.

    Attributes:
        rows: The grid's row for each index used below.
        columns, headings: Of each role.
        sizes: The roles that may give a row's size, in order of preference.
        numbers: Each numeric role's values.
        expiry_days: [rows] expiry dates as days since 1970, or `NO_DATE`.
    """

    grid: Grid
    rows: np.ndarray
    columns: dict[str, int]
    headings: dict[str, str]
    sizes: list[str]
    numbers: dict[str, Numbers]
    expiry_days: np.ndarray
    total: float | None
    volatility_percent: bool | None

    def text(self, index: int, role: str) -> str:
        return self.grid.cells[self.rows[index], self.columns[role]] if role in self.columns else ""

    def _error(self, index: int, role: str, reason: str) -> DataError:
        cell = quote(self.text(index, role))
        return DataError(f"{self.grid.place(self.rows[index])}: the {role} {cell} {reason}")

    def number(self, index: int, role: str) -> float | None:
        """The number as written, or None if there is none."""
        if role not in self.numbers:
            return None
        numbers = self.numbers[role]
        if numbers.bad[index] or numbers.ambiguous[index]:
            row, column, fix = self.rows[index], self.columns[role], "Write it like -1250.5."
            raise DataError(
                self.grid.number_fault(row, column, role, numbers.ambiguous[index], fix)
            )
        if numbers.percent[index] and role in ("quantity", "amount", "strike", "multiplier"):
            raise self._error(index, role, "is a percentage. Only a 'weight' column takes shares.")
        if numbers.currencies[index] and role == "quantity":
            raise self._error(index, role, "is money. Put money in a column headed 'amount'.")
        return None if math.isnan(numbers.values[index]) else float(numbers.values[index])

    def _fraction(self, index: int, role: str) -> float | None:
        """A value that may be written in percent, as a fraction."""
        value = self.number(index, role)
        if not value:
            return value
        percent = self.volatility_percent if role == "volatility" else None
        if percent or self.numbers[role].percent[index]:
            return value / 100
        hinted = bool(re.search("(?i)%|pct|percent", self.headings[role]))
        if hinted and percent is None and role == "weight" and self.grid.sheet is None:
            return value / 100
        # A workbook shows the stored 0.25 as 25%, so its heading proves nothing either way.
        if percent is None and (hinted or abs(value) > _MAX_PLAIN.get(role, 10.0)):
            fix = (
                "Write it with a percent sign (25%), or as a fraction (0.25) under a plain heading"
            )
            if role == "volatility":
                fix += (
                    ", or pass --volatility-percent (volatility_percent=True) or "
                    "--no-volatility-percent (volatility_percent=False)"
                )
            raise self._error(index, role, f"could be in percent or a fraction. {fix}.")
        return value

    def _expiry(self, index: int) -> pd.Timestamp | float | None:
        if self.expiry_days[index] != NO_DATE:
            return pd.Timestamp(np.datetime64(int(self.expiry_days[index]), "D"))
        if tenor := _TENOR.fullmatch(self.text(index, "expiry")):
            return float(tenor[1].replace(",", ".")) / _PER_YEAR[tenor[2][0].lower()]
        fix = "Write a date (2025-06-20) or a time with its unit (30d, 6m, 0.5y)."
        if "expiry" in self.numbers and self.numbers["expiry"].bad[index]:
            raise self._error(index, "expiry", f"cannot be read. {fix}")
        value = self.number(index, "expiry")
        if value is None:
            return None
        heading = vocabulary.key(self.headings["expiry"])
        if value < 0:
            raise self._error(index, "expiry", "is in the past. Remove the row.")
        if "days" in heading or heading == "dte":
            return value / 365
        if "month" in heading:
            return value / 12
        if "year" not in heading and value > _MAX_PLAIN["expiry"]:
            raise self._error(index, "expiry", f"could be in days or years. {fix}")
        return value

    def _kind(self, index: int) -> str:
        cell = self.text(index, "kind")
        kind = "stock" if is_missing(cell) else KINDS.get("".join(vocabulary.tokens(cell)))
        if kind is None:
            raise self._error(
                index,
                "kind",
                "is not known. Write stock (anything worth quantity times price), call, put, "
                "digital call or digital put, or remove a row that has no market risk.",
            )
        return kind

    def _size(self, index: int, name: str) -> tuple[str, float]:
        """The role that gives the row's size, and the signed size."""
        for role in self.sizes:
            size = self._fraction(index, role) if role == "weight" else self.number(index, role)
            if size is not None:
                break
        else:
            raise self._error(
                index,
                self.sizes[0],
                f"leaves {name} without a size. Fill it in, or remove the row.",
            )
        if not is_missing(cell := self.text(index, "side")):
            side = SIDES.get(vocabulary.key(cell))
            if side is None:
                raise self._error(index, "side", "is not known. Write long or short.")
            if side > 0 > size:
                raise self._error(index, "side", f"contradicts the {role} {size:g}. Correct one.")
            size = side * abs(size)
        if role != "weight":
            return role, size
        if self.total is None:
            reason = f"needs the portfolio's value in money. Pass {flag('total')}."
            raise self._error(index, role, reason)
        return "amount", size * self.total

    def position(self, index: int) -> Position:
        """The position in one row."""
        row = self.rows[index]
        place, line = self.grid.place(row), int(self.grid.lines[row])
        underlying, name = self.text(index, "underlying"), self.text(index, "name")
        name = underlying if vocabulary.tokens(underlying) and underlying != "N/A" else name
        if not name or (name.startswith("#") and is_missing(name)):
            raise DataError(f"{place}: {self.grid.show(row)} has no name. Fill it in.")
        kind, (role, size) = self._kind(index), self._size(index, name)
        multiplier = self.number(index, "multiplier")
        if multiplier is not None and multiplier <= 0:
            raise self._error(index, "multiplier", "must be positive.")
        if role == "quantity":
            size *= multiplier or 1
        strike = self.number(index, "strike")
        if kind == "stock":
            if strike or self._expiry(index):
                raise DataError(
                    f"{place}: {self.grid.show(row)} has a strike or expiry but is not an option. "
                    "Write call or put in a 'type' column, or clear the cell."
                )
            if role == "quantity":
                return Position(name, quantity=size, line=line)
            return Position(name, amount=size, line=line)

        if role != "quantity":
            raise DataError(f"{place}: the {name} {kind} needs a 'quantity', not a sum of money.")
        expiry, volatility = self._expiry(index), self._fraction(index, "volatility")
        for term, value in (("strike", strike), ("expiry", expiry), ("volatility", volatility)):
            if value is None:
                raise DataError(
                    f"{place}: the {name} {kind} has no {term}. Options need the columns 'strike', "
                    "'expiry' and 'implied volatility'."
                )
            if term != "expiry" and value <= 0:
                raise self._error(index, term, "must be positive.")
        rate, dividend_yield = (
            self._fraction(index, "rate"),
            self._fraction(index, "dividend_yield"),
        )
        return Position(
            name, kind, size, None, strike, expiry, volatility, rate, dividend_yield, line
        )
