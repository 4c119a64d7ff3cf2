"""The names of a curve's rates as risk factors, such as "USD par 2Y". Model files keep them."""

import re
from typing import NamedTuple

_NAME = re.compile(r"(?:([A-Z]{3}) )?(par|zero) ([\d.]+)([MY])")


class Rate(NamedTuple):
    currency: str | None
    kind: str  # "par" or "zero"
    years: float

    @property
    def name(self) -> str:
        return f"{self.currency or ''} {self.kind} {tenor_name(self.years)}".lstrip()


def tenor_name(years: float) -> str:
    months = round(12 * years, 4)
    return f"{months / 12:g}Y" if months % 12 == 0 else f"{months:g}M"


def named_rate(name: str) -> Rate | None:
    """The rate that has this name, if it is a rate's."""
    if not (match := _NAME.fullmatch(name)):
        return None
    currency, kind, count, unit = match.groups()
    return Rate(currency, kind, float(count) / (12 if unit == "M" else 1))
