"""Positions and market data together: books, historical simulation, backtests and stress."""

from typing import TYPE_CHECKING

from jaxrisk import lazy

if TYPE_CHECKING:
    from jaxrisk.analysis.book import Book
    from jaxrisk.analysis.stress import Stress, replay, reverse_stress, shock

__all__ = ["Book", "Stress", "replay", "reverse_stress", "shock"]

_HOMES = {
    "jaxrisk.analysis.book": ("Book",),
    "jaxrisk.analysis.stress": ("Stress", "replay", "reverse_stress", "shock"),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker would take any misspelt name for a lazy one

    def __getattr__(name: str) -> object:
        return lazy.attribute(__name__, name, _HOMES)
