"""From the files that a command was given to a book and its model."""

from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from jaxrisk import analysis
from jaxrisk.cli.assessment import Book
from jaxrisk.cli.fitting import UNCONVERGED, window
from jaxrisk.cli.flags import given, refuse
from jaxrisk.cli.flags.fitting import FITTING
from jaxrisk.cli.holdings import read_book
from jaxrisk.cli.progress import working
from jaxrisk.data import DataError, History
from jaxrisk.fitting import FittedModel, fit, load_model


def book_and_model(
    options: Namespace, shocked: Sequence[str] = ()
) -> tuple[analysis.Book, FittedModel]:
    if not options.model:
        source = read_book(options, shocked=shocked)
        assert source.history is not None
        return source, fitted_model(options, source.history)
    refuse(options, FITTING, "has no effect with --model: pass it to `jaxrisk fit`")
    saved = load_model(options.model)
    source = read_book(options, saved, shocked=shocked)
    return source, saved.select(source.factors)


def fitted_model(options: Namespace, history: History) -> FittedModel:
    if options.volatility != "ewma":
        refuse(options, ("decay",), "needs --volatility ewma")
    if options.returns:
        rising = (history.returns.min() > 0) & (history.returns.median() > np.log1p(0.05))
        if rising.any():
            raise DataError(
                f"Every return of {rising.idxmax()} is a gain, and half are above 5%. If the file "
                "holds prices, use --prices; if it holds 1 + return, subtract the 1."
            )
    with working("Fitting"):
        return fit(history, **given(options, FITTING))


def book(options: Namespace) -> Book:
    """The book that `jaxrisk var` was given."""
    (source, fitted), horizon = book_and_model(options), options.horizon
    by = getattr(options, "by", None)
    past, notes = source.scenarios(horizon), list(source.notes)
    warnings = [*source.warnings, *[UNCONVERGED] * (not fitted.converged)]
    if horizon != 1:
        notes.append(
            f"Over {horizon:g} periods, mean returns are multiplied by {horizon:g} and deviations "
            "by its square root; the tails keep their one-period shape."
            + " Historical figures use overlapping spans."
            * (past is not None)
        )
    if source._stops(horizon):
        notes.append(
            "Options that expire within the horizon are settled in cash at that day's price, and "
            "are not replaced."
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
        model=source.model(fitted, horizon),
        portfolio=source.portfolio(horizon, by),
        value=source.value,
        labels=dict(enumerate(source.labels(by))),
        marginals=fitted.marginals,
        notes=(*fitted.notes, *notes),
        warnings=tuple(warnings),
        horizon=horizon,
        volatility=fitted.volatility,
        window=window(fitted),
        history=past,
        source=source,
        fitted=fitted,
    )
