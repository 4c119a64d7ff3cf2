"""Positions and market data together: books, historical simulation, backtests and stress."""

from typing import TYPE_CHECKING

from jaxrisk import lazy

if TYPE_CHECKING:
    from jaxrisk.analysis.backtesting import Backtest, backtest
    from jaxrisk.analysis.book import Book
    from jaxrisk.analysis.bootstrap import fit_uncertainty
    from jaxrisk.analysis.evaluation import evaluate_forecasts
    from jaxrisk.analysis.stress import Stress, replay, reverse_stress, shock

__all__ = [
    "Backtest",
    "Book",
    "Stress",
    "backtest",
    "evaluate_forecasts",
    "fit_uncertainty",
    "replay",
    "reverse_stress",
    "shock",
]

_HOMES = {
    "jaxrisk.analysis.backtesting": ("Backtest", "backtest"),
    "jaxrisk.analysis.bootstrap": ("fit_uncertainty",),
    "jaxrisk.analysis.evaluation": ("evaluate_forecasts",),
    "jaxrisk.analysis.book": ("Book",),
    "jaxrisk.analysis.stress": ("Stress", "replay", "reverse_stress", "shock"),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker would take any misspelt name for a lazy one

    def __getattr__(name: str) -> object:
        return lazy.attribute(__name__, name, _HOMES)
