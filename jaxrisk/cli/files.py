"""The parts of the commands that read files."""

import contextlib
import dataclasses
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from jaxrisk import data
from jaxrisk.cli import holdings
from jaxrisk.cli.assessment import Book, describe
from jaxrisk.cli.progress import working
from jaxrisk.data import DataError, FittedModel
from jaxrisk.data.diagnostics import day

_SPELLING = ("date_order", "decimal", "encoding", "separator", "sheet")
_READING = (*_SPELLING, "layout", "column", "date_column", "name_column", "missing", "duplicates")
_OF_RETURNS = ("kind", "percent")
_ALIGNING = ("start", "end", "window", "gaps", "min_returns")
_SIZING = ("size", "total", "volatility_percent")
_FITTING = ("copula", "marginals", "volatility", "decay")
_UNCONVERGED = "The fit did not converge, so the model may be wrong. The notes say where."


def book(options: Namespace) -> Book:
    """The book that `jaxrisk var` was given."""
    positions, past, horizon = _positions(options.positions, options), None, options.horizon
    if options.model:
        unused = (*_READING, *_OF_RETURNS, *_ALIGNING, *_FITTING)
        _refuse(options, unused, "has no effect with --model: pass it to `jaxrisk fit`")
        fitted = data.load_model(options.model).select(positions.names)
    else:
        history, fitted = _fit(options, positions.names)
        if horizon.is_integer() and horizon <= len(history.returns):
            past = (
                history.returns.rolling(int(horizon)).sum().dropna()
                if horizon > 1
                else history.returns
            )
    portfolio, value, labels, notes = holdings.portfolio(positions, fitted, options)
    warnings = [] if fitted.converged else [_UNCONVERGED]
    if horizon != 1:
        notes.append(
            f"Over {horizon:g} periods, mean returns are multiplied by {horizon:g} and deviations "
            "by its square root; the tails keep their one-period shape."
            + " Historical figures use overlapping spans."
            * (past is not None)
        )
    if past is None and not options.model:
        notes.append("Historical figures need a whole horizon that is within the history.")
    if past is not None and fitted.volatility == "ewma":
        notes.append("Historical figures and breaches use past returns unscaled.")
    if past is not None and np.mean(past > np.log1p(options.max_return)) > 0.01:
        warnings.append(
            f"Many past returns exceed the cap of {options.max_return:.0%}. If the file holds "
            "percentages, use --percent; otherwise raise --max-return."
        )
    return Book(
        model=fitted.model(horizon),
        portfolio=portfolio,
        value=value,
        labels=labels,
        marginals=fitted.marginals,
        notes=(*fitted.notes, *positions.notes, *notes),
        warnings=tuple(warnings),
        horizon=horizon,
        volatility=fitted.volatility,
        window=_window(fitted),
        history=None if past is None else np.asarray(past),
    )


def fit_and_save(options: Namespace) -> dict[str, Any]:
    names = options.assets
    if options.positions:
        names = [*(names or ()), *_held_names(options)]
    else:
        of_positions = (*_SIZING, *(f"positions_{name}" for name in _SPELLING))
        _refuse(options, of_positions, "describes positions, so it needs --positions")
    _, fitted = _fit(options, names and list(dict.fromkeys(names)))
    data.save_model(fitted, options.output)
    return {
        "output": options.output,
        "window": _window(fitted),
        "model": describe(fitted.marginals, fitted.df, fitted.volatility),
        "warnings": [] if fitted.converged else [_UNCONVERGED],
        "notes": list(fitted.notes),
    }


def inspect(options: Namespace) -> dict[str, Any]:
    """How the files are read. One that holds no prices is also tried as positions."""
    if options.positions:
        return _inspect_positions(options)
    try:
        with working("Reading"):
            table = _table(options.files, options.returns, options)
    except DataError as error:
        if options.returns:
            raise
        with contextlib.suppress(DataError):
            return _inspect_positions(options)
        raise DataError(f"{error} If it holds positions, pass --positions.") from None
    # The expiries of options pass for the dates of prices.
    if any("strike" in name.casefold() for name in table.frame):
        with contextlib.suppress(DataError):
            return _inspect_positions(options)
    return {
        "kind": table.kind,
        "files": [dataclasses.asdict(reading) for reading in table.readings],
        "series": table.summary().to_dict("records"),
        "faults": table.faults,
        "notes": list(table.notes),
    }


def _inspect_positions(options: Namespace) -> dict[str, Any]:
    if len(options.files) > 1:
        raise DataError("Inspect one positions file at a time.")
    # With one file there is no doubt which the spelling flags are for.
    for name, value in _given(options, _SPELLING).items():
        if getattr(options, f"positions_{name}") is None:
            setattr(options, f"positions_{name}", value)
    positions = _positions(options.files[0], options)
    rows = [dataclasses.asdict(row) for row in positions.rows]
    for row in rows:
        if isinstance(row["expiry"], pd.Timestamp):
            row["expiry"] = day(row["expiry"])
    return {
        "kind": "positions",
        "files": [dataclasses.asdict(positions.reading)],
        "positions": rows,
        "notes": list(positions.notes),
    }


def _given(options: Namespace, names: tuple[str, ...], prefix: str = "") -> dict[str, Any]:
    values = {name: getattr(options, prefix + name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _refuse(options: Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in _given(options, names):
        raise DataError(f"--{name.replace('_', '-')} {reason}.")


def _table(paths: list[str], returns: bool, options: Namespace) -> data.Table:
    if returns:
        return data.read_returns(paths, **_given(options, (*_READING, *_OF_RETURNS)))
    _refuse(options, _OF_RETURNS, "describes returns, so it needs --returns")
    return data.read_prices(paths, **_given(options, _READING))


def _positions(path: str, options: Namespace) -> data.Positions:
    sizes = _given(options, _SIZING)
    return data.read_positions(path, **sizes, **_given(options, _SPELLING, "positions_"))


def _held_names(options: Namespace) -> list[str]:
    try:
        return _positions(options.positions, options).names
    except DataError:
        # A fit has no use for what weights are shares of.
        with contextlib.suppress(DataError):
            return _positions(options.positions, Namespace(**vars(options) | {"total": 1.0})).names
        raise


def _fit(options: Namespace, names: list[str] | None) -> tuple[data.History, FittedModel]:
    if options.volatility != "ewma":
        _refuse(options, ("decay",), "needs --volatility ewma")
    with working("Reading"):
        table = _table(options.prices or options.returns, bool(options.returns), options)
        history = data.align(table, names, **_given(options, _ALIGNING))
    if options.returns:
        rising = (history.returns.min() > 0) & (history.returns.median() > np.log1p(0.05))
        if rising.any():
            raise DataError(
                f"Every return of {rising.idxmax()} is a gain, and half are above 5%. If the file "
                "holds prices, use --prices; if it holds 1 + return, subtract the 1."
            )
    with working("Fitting"):
        return history, data.fit(history, **_given(options, _FITTING))


def _window(fitted: FittedModel) -> dict[str, Any] | None:
    if not (fitted.start and fitted.end and fitted.observations):
        return None
    return {"start": day(fitted.start), "end": day(fitted.end), "returns": fitted.observations}
