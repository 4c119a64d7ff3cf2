"""Fit marginals, then a copula, to a history of returns."""

import numpy as np
import pandas as pd

from jaxrisk.data.alignment import align
from jaxrisk.data.diagnostics import sentence
from jaxrisk.data.errors import DataError, check_choice, flag
from jaxrisk.data.records import History, Table
from jaxrisk.fitting import dependence, margins
from jaxrisk.fitting.fitted import COPULAS, FAMILIES, VOLATILITIES, FittedModel

_LEAST_RETURNS = 5
# The power of a scale factor by which each parameter of a marginal is multiplied.
_POWERS = {"loc": 1, "scale": 1, "mu": 1, "delta": 1, "alpha": -1, "beta": -1}


def fit(
    data: History | Table | pd.DataFrame,
    *,
    kind: str | None = None,
    copula: str = "t",
    marginals: str = "student_t",
    volatility: str = "sample",
    decay: float = 0.94,
) -> FittedModel:
    """Fit each asset's log returns by maximum likelihood, and then their copula.

    Check `converged` and `notes` on the result.

    Args:
        data: From `align`, or anything that `align` takes, for all its series. A DataFrame with
            the default index of row numbers needs no dates, but must be complete and oldest first.
        kind: What a DataFrame holds: "prices" (the default), or "simple" or "log" returns.
        copula: "t" or "gaussian".
        marginals: "student_t", "normal" or "generalized_hyperbolic".
        volatility: "sample" keeps the fitted scale. "ewma" multiplies each asset's returns by its
            exponentially weighted volatility over its sample volatility.
        decay: The weight of each return relative to the next, for "ewma".
    """
    check_choice("copula", copula or "", COPULAS)
    check_choice("marginals", marginals or "", tuple(FAMILIES))
    check_choice("volatility", volatility or "", VOLATILITIES)
    if not 0 < decay < 1:
        raise DataError(f"{flag('decay')} must lie between 0 and 1, such as 0.94, not {decay!r}.")
    history = _history(data, kind)
    returns, names = history.returns.to_numpy(float), pd.Index(history.returns.columns)
    if len(returns) < _LEAST_RETURNS:
        raise DataError(f"A fit needs at least {_LEAST_RETURNS} returns, not {len(returns)}.")
    laws, settled = margins.fit_marginals(returns, marginals)
    correlation, df, joined = dependence.fit_copula(returns, copula)
    if volatility == "ewma":
        for law, factor in zip(laws, _recent_over_usual(returns, decay).tolist(), strict=True):
            law |= {key: law[key] * factor**power for key, power in _POWERS.items() if key in law}

    wild = [law.get("df", np.inf) <= 2 for law in laws]
    notes = [*history.notes, *sentence("Tails too heavy for a variance", list(names[wild]))]
    unsettled = "The marginal's fit did NOT converge (try --marginals normal, or other dates) for"
    notes += sentence(unsettled, list(names[~settled]))
    notes += ["The copula's fit did NOT converge; try --copula gaussian."] * (not joined)
    if volatility == "ewma":
        notes.append(f"Volatilities are exponentially weighted, with decay {decay:g}.")
    if len(returns) < 2 * len(names):
        notes.append(
            f"{len(returns):,} returns are few for {len(names):,} assets: the correlations are "
            "noisy, and hedges may look safer than they are."
        )
    dated = isinstance(history.returns.index, pd.DatetimeIndex)
    return FittedModel(
        marginals=dict(zip(names, laws, strict=True)),
        correlation=pd.DataFrame(correlation, names, names),
        df=df,
        last_prices=pd.Series(history.last_prices, names, float),
        last_dates=pd.Series(history.last_dates, names, "datetime64[s]"),
        mean_returns=pd.Series(returns.mean(0), names),
        periods_per_year=_periods_per_year(history.returns.index) if dated else 252,
        start=history.start,
        end=history.end,
        observations=len(returns),
        volatility=volatility,
        unconverged=tuple(names[~(settled & joined)]),
        notes=tuple(notes),
    )


def _history(data: History | Table | pd.DataFrame, kind: str | None) -> History:
    if isinstance(data, History):
        if kind not in (None, "log"):
            raise DataError(f"A History holds log returns, so kind cannot be {kind!r}.")
        return data
    numbered = isinstance(data, pd.DataFrame) and isinstance(data.index, pd.RangeIndex)
    if not (numbered and all(dtype.kind == "f" for dtype in data.dtypes)):  # type: ignore[union-attr]
        return align(data, kind=kind)
    # Made-up dates let the usual checks run.
    dates = pd.date_range("1700-01-01", periods=len(data))  # type: ignore[arg-type]
    found = align(data.set_axis(dates), kind=kind)  # type: ignore[union-attr]
    if data.isna().any(axis=None):  # type: ignore[union-attr]
        raise DataError(
            "The DataFrame has missing values and no dates. Give it dates, or drop them."
        )
    return History(found.returns.reset_index(drop=True), found.last_prices, None, None, ())


def _recent_over_usual(returns: np.ndarray, decay: float) -> np.ndarray:
    """The root of the exponentially weighted mean square over the plain one."""
    weights = decay ** np.arange(len(returns))[::-1]
    recent, usual = weights @ returns**2 / weights.sum(), (returns**2).mean(0)
    return np.sqrt(np.divide(recent, usual, np.ones_like(usual), where=(usual > 0) & (recent > 0)))


def _periods_per_year(dates: pd.DatetimeIndex) -> float:
    step = float(np.median(np.diff(dates.to_numpy()) / np.timedelta64(1, "D")))
    if step > 1.5:
        return float(round(365.25 / step)) if step < 200 else 365.25 / step
    return 365 if (dates.day_of_week >= 5).mean() > 0.25 else 252
