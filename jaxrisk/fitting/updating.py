"""Bring a fitted model up to date: new days move its volatilities, and no parameter changes."""

import dataclasses

import numpy as np
import pandas as pd

from jaxrisk.data.alignment import align
from jaxrisk.data.diagnostics import day, sentence
from jaxrisk.data.errors import DataError, counted, listing
from jaxrisk.data.records import History, Table
from jaxrisk.data.selection import select
from jaxrisk.fitting.dynamics import standardised
from jaxrisk.fitting.fitted import FittedModel
from jaxrisk.fitting.margins import rescaled

# A weekend with a holiday on each side.
_LONGEST_CLOSURE = 5
_UPDATED, _JOINED = "Updated without a refit", "The new prices lack"


def updated(
    fitted: FittedModel, data: History | Table | pd.DataFrame, kind: str | None
) -> FittedModel:
    if fitted._dynamics is None:
        raise DataError(
            f'Only a model with volatility "garch" can be updated, and this one has '
            f'"{fitted.volatility}". Fit it again on the longer history.'
        )
    if fitted.end is None:
        raise DataError("The model has no last date, so no day is known to be new. Fit dated data.")
    history = data if isinstance(data, History) else _history(fitted, fitted.end, data, kind)
    if absent := [name for name in fitted.names if name not in history.returns]:
        raise DataError(f"An update needs every asset of the model, but lacks {listing(absent)}.")
    returns = history.returns.loc[history.returns.index > fitted.end, fitted.names]
    if returns.empty:
        note = f"The data hold no day after {day(fitted.end)}, so the model is unchanged."
        return dataclasses.replace(fitted, notes=(*fitted.notes, note))
    if history.start > fitted.end:
        _check_follows(fitted, fitted.end, history.start, history.last_prices is not None)

    dynamics = fitted._dynamics
    for row in returns.to_numpy(float):
        dynamics = dynamics.after(row)
    growth = standardised(dynamics.volatilities, fitted._dynamics.volatilities**2)
    laws = zip(fitted.marginals.items(), growth, fitted.mean_returns.fillna(0), strict=True)
    woken = returns.columns[
        (dynamics.variances == 0) & (abs(returns - dynamics.garch.mu) > 1e-12).any()
    ]
    advice = "The model still gives them no risk: fit it again."
    note = f"{_UPDATED} to {day(history.end)}, most lately by {counted(len(returns), 'return')}."
    earlier = (each for each in fitted.notes if not each.startswith((_UPDATED, _JOINED)))
    names = fitted.correlation.index
    return dataclasses.replace(
        fitted,
        marginals={name: rescaled(law, by, (1 - by) * mean) for (name, law), by, mean in laws},
        correlation=pd.DataFrame(dynamics.correlations.expected(), names, names),
        last_prices=pd.Series(history.last_prices, names, float),
        last_dates=pd.Series(history.last_dates, names, "datetime64[s]"),
        end=history.end,
        observations=fitted.observations and fitted.observations + len(returns),
        notes=tuple(dict.fromkeys([*earlier, *_lasting(history.notes), note])),
        warnings=(
            *fitted.warnings,
            *sentence("Constant when fitted, but moving since", list(woken), advice),
        ),
        _dynamics=dynamics,
    )


def _lasting(notes: tuple[str, ...]) -> list[str]:
    """A few new days are short, and may be constant, without the model being so."""
    return [note for note in notes if not note.startswith(("Short history", "Constant"))]


def _history(
    fitted: FittedModel, end: pd.Timestamp, data: Table | pd.DataFrame, kind: str | None
) -> History:
    """The returns from `end` on. Prices that start later are joined to the model's last ones."""
    table, matches = select(data, fitted.names, kind, None)
    frame = table.frame[list(matches.values())]
    shared = frame.dropna().index
    if not (shared > end).any():
        return History(pd.DataFrame(columns=fitted.names, index=shared[:0]), None, end, end, ())
    joins = table.kind == "prices" and end not in shared
    if joins:
        _check_follows(fitted, end, shared[shared > end][0], False)
        if not (fitted.last_dates == end).all() or fitted.last_prices.isna().any():
            raise DataError(f"An update needs every asset's price on {day(end)} too. Include it.")
        last = pd.DataFrame([fitted.last_prices.to_numpy(np.float64)], [end], frame.columns)
        table = dataclasses.replace(table, frame=pd.concat([last, frame[frame.index > end]]))
    history = align(table, fitted.names, start=day(end), min_returns=1)
    note = f"{_JOINED} {day(end)}, so the first new return is taken from the model's last prices."
    return dataclasses.replace(history, notes=(*history.notes, *[note] * joins))


def _check_follows(fitted: FittedModel, end: pd.Timestamp, start: pd.Timestamp, lost: bool) -> None:
    """Refuse to skip days. `lost` says that the return into `start` is already missing."""
    if lost or (start - end).days > max(_LONGEST_CLOSURE, 1.5 * 365 / fitted.periods_per_year):
        raise DataError(
            f"The model ends on {day(end)} and the new data start on {day(start)}, so the days "
            f"between would be missed. Give data from {day(end)} on."
        )
