"""From the flags to a history of returns and the model fitted to it."""

from argparse import Namespace
from typing import Any

import numpy as np

from jaxrisk import data
from jaxrisk.cli.flags import given, refuse
from jaxrisk.cli.flags.fitting import ALIGNING, FITTING
from jaxrisk.cli.flags.reading import read_table
from jaxrisk.cli.progress import working
from jaxrisk.data import DataError
from jaxrisk.data.diagnostics import day
from jaxrisk.fitting import FittedModel, fit

UNCONVERGED = "The fit did not converge, so the model may be wrong. The notes say where."


def fit_history(options: Namespace, names: list[str] | None) -> tuple[data.History, FittedModel]:
    if options.volatility != "ewma":
        refuse(options, ("decay",), "needs --volatility ewma")
    with working("Reading"):
        table = read_table(options.prices or options.returns, bool(options.returns), options)
        history = data.align(table, names, **given(options, ALIGNING))
    if options.returns:
        rising = (history.returns.min() > 0) & (history.returns.median() > np.log1p(0.05))
        if rising.any():
            raise DataError(
                f"Every return of {rising.idxmax()} is a gain, and half are above 5%. If the file "
                "holds prices, use --prices; if it holds 1 + return, subtract the 1."
            )
    with working("Fitting"):
        return history, fit(history, **given(options, FITTING))


def window(fitted: FittedModel) -> dict[str, Any] | None:
    if not (fitted.start and fitted.end and fitted.observations):
        return None
    return {"start": day(fitted.start), "end": day(fitted.end), "returns": fitted.observations}
