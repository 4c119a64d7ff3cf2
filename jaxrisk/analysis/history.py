"""The past changes of a book's risk factors, on the dates that they share."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxrisk.analysis.market import Factor
from jaxrisk.data import History, Table, align


def aligned(table: Table, factors: Sequence[Factor], date: pd.Timestamp, **window: Any) -> History:
    """The factors' history up to the valuation `date`. `window` holds the keywords of `align`."""
    prices = [factor.series for factor in factors if factor.kind == "price"]
    first = table.frame[prices].first_valid_index() if prices else None
    columns = {f.series or f.name: _column(table, f, first, date) for f in factors}
    frame = pd.concat(columns, axis=1, sort=True)
    if prices:  # The dates of series that are not held show whether those that are have gone stale.
        frame = frame.reindex(frame.index.union(table.frame.index))
    joined = dataclasses.replace(table, frame=frame, faults={})
    found = align(joined, list(columns), **window)

    names = [factor.name for factor in factors]
    # Rates are quoted in steps, and equal steps must stay equal in spite of the logarithm.
    returns = found.returns.set_axis(names, axis=1).round(
        {f.name: 12 for f in factors if f.kind == "rate"}
    )
    lasts = pd.Series([math.exp(f.level) if f.kind == "rate" else f.level for f in factors], names)
    known = lasts.notna().any()
    return dataclasses.replace(
        found,
        returns=returns,
        last_prices=lasts if known else None,
        last_dates=pd.Series([factor.date for factor in factors], names) if known else None,
    )


def levels_before(returns: pd.DataFrame, factors: Sequence[Factor], fill: bool) -> pd.DataFrame:
    """The factors' levels where each of the `returns` starts."""
    levels = pd.concat({factor.name: factor.levels for factor in factors}, axis=1, sort=True)
    shared = (levels.ffill() if fill else levels).dropna()
    before = shared.index.searchsorted(returns.index) - 1
    return shared.iloc[np.maximum(before, 0)].set_axis(returns.index)


def _column(table: Table, factor: Factor, first: Any, date: pd.Timestamp) -> pd.Series:
    """The factor as a column of `table`, cut to the dates of the held prices."""
    if factor.kind == "price":
        return table.frame[factor.series]
    if table.kind == "prices":
        start = None if first is None else factor.growth.loc[:first].last_valid_index()
        return factor.growth.loc[start:date]
    if factor.series:
        return table.frame[factor.series].loc[first:date]
    dates = table.frame.loc[: factor.growth.index[-1]].index
    changes = np.log(factor.growth).reindex(dates, method="ffill").diff().loc[first:date]
    return changes if table.kind == "log" else np.expm1(changes)
