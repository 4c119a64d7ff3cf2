"""From the rows of a positions file to a portfolio on a fitted model's assets."""

import math
from argparse import Namespace

import numpy as np
import pandas as pd

import jaxrisk
from jaxrisk.data import DataError, FittedModel, Position, Positions
from jaxrisk.portfolios import Portfolio

_KINDS = ("call", "put", "digital_call", "digital_put")


def portfolio(
    positions: Positions, fitted: FittedModel, options: Namespace
) -> tuple[Portfolio, float, dict[int, str], list[str]]:
    """The portfolio, its value, the labels of its positions, and what was assumed."""
    exposures = positions.exposures(fitted.last_prices)
    held: Portfolio = fitted.stocks(exposures, max_return=options.max_return)
    direct = {row.name for row in positions.rows if row.kind == "stock"}
    labels = {place: name for place, name in enumerate(fitted.names) if name in direct}
    value, notes = math.fsum(exposures), []
    if rows := [row for row in positions.rows if row.kind != "stock"]:
        book = _options(rows, fitted, options)
        held, value = held + book, value + math.fsum(book.position_values().tolist())
        labels |= {len(fitted.names) + place: _label(row) for place, row in enumerate(rows)}
        notes.append(
            "Options are European, revalued by Black-Scholes at unchanged implied volatility, with "
            f"{fitted.periods_per_year:g} periods a year and, where a row gives none, a rate of "
            f"{options.rate:.2%}. Expiries count from the date of the underlying's last price."
        )
    if (np.asarray(exposures) < 0).any() or any((row.quantity or 0) < 0 for row in rows):
        notes.append(
            f"A price may rise by at most {options.max_return:.0%} (--max-return). Without a cap, "
            "a short position under Student t returns has an infinite expected shortfall."
        )
    return held, value, labels, notes


def _options(rows: list[Position], fitted: FittedModel, options: Namespace) -> jaxrisk.Options:
    for row in rows:
        if math.isnan(fitted.last_prices[row.name]):
            raise DataError(
                f"The {row.kind} on line {row.line} needs a price for {row.name}. Use --prices, "
                'or give the asset a "last_price" in the model file.'
            )
        if pd.isna(fitted.last_dates[row.name]) and isinstance(row.expiry, pd.Timestamp):
            raise DataError(
                f"The {row.kind} on line {row.line} expires on a date, but the price of {row.name} "
                'has none. Give it a "last_date" in the model file, or write the expiry as 0.5y.'
            )
    held = {
        f"{kind}s": [row.quantity if row.kind == kind else 0.0 for row in rows]
        for kind in _KINDS
        if any(row.kind == kind for row in rows)
    }
    return jaxrisk.Options(
        **held,  # type: ignore[arg-type]
        spot=[fitted.last_prices[row.name] for row in rows],
        strike=[row.strike for row in rows],
        expiry=[row.years_to_expiry(fitted.last_dates[row.name]) for row in rows],
        volatility=[row.volatility for row in rows],
        rate=[options.rate if row.rate is None else row.rate for row in rows],
        dividend_yield=[row.dividend_yield or 0.0 for row in rows],
        horizon=options.horizon / fitted.periods_per_year,
        factor=fitted.correlation.index.get_indexer([row.name for row in rows]),
        max_return=options.max_return,
    )


def _label(row: Position) -> str:
    expiry = row.expiry.date() if isinstance(row.expiry, pd.Timestamp) else f"{row.expiry:.3g}y"
    return f"{row.name} {row.kind.replace('_', ' ')} {row.strike:g} {expiry}"
