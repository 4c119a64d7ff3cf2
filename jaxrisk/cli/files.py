"""From the files that `jaxrisk var` was given to a book."""

from argparse import Namespace

import numpy as np

from jaxrisk import data
from jaxrisk.cli import holdings
from jaxrisk.cli.assessment import Book
from jaxrisk.cli.fitting import UNCONVERGED, fit_history, window
from jaxrisk.cli.flags import refuse
from jaxrisk.cli.flags.fitting import ALIGNING, FITTING
from jaxrisk.cli.flags.positions import read_positions
from jaxrisk.cli.flags.reading import OF_RETURNS, READING


def book(options: Namespace) -> Book:
    """The book that `jaxrisk var` was given."""
    positions, past, horizon = read_positions(options.positions, options), None, options.horizon
    if options.model:
        unused = (*READING, *OF_RETURNS, *ALIGNING, *FITTING)
        refuse(options, unused, "has no effect with --model: pass it to `jaxrisk fit`")
        fitted = data.load_model(options.model).select(positions.names)
    else:
        history, fitted = fit_history(options, positions.names)
        if horizon.is_integer() and horizon <= len(history.returns):
            past = (
                history.returns.rolling(int(horizon)).sum().dropna()
                if horizon > 1
                else history.returns
            )
    portfolio, value, labels, notes = holdings.portfolio(positions, fitted, options)
    warnings = [] if fitted.converged else [UNCONVERGED]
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
        window=window(fitted),
        history=None if past is None else np.asarray(past),
    )
