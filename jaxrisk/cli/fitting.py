"""From the flags to a history of returns and the model fitted to it."""

from argparse import Namespace
from typing import Any

import numpy as np

from jaxrisk import data
from jaxrisk.cli.figures import describe_copula
from jaxrisk.cli.flags import given, refuse
from jaxrisk.cli.flags.fitting import FITTING
from jaxrisk.cli.progress import working
from jaxrisk.data import DataError
from jaxrisk.data.diagnostics import day
from jaxrisk.fitting import FittedModel, fit, load_model

UNCONVERGED = "The fit did not converge, so the model may be wrong. The notes say where."


def fitted_model(options: Namespace, history: data.History | None) -> FittedModel:
    """The model fitted to `history` or, without one, that of `--model`."""
    if history is None:
        refuse(options, FITTING, "has no effect with --model: pass it to `jaxrisk fit`")
        fitted = load_model(options.model)
    else:
        if options.volatility != "ewma":
            refuse(options, ("decay",), "needs --volatility ewma")
        check_returns(options, history)
        with working("Fitting"):
            fitted = fit(history, **given(options, FITTING))
    return fitted.with_drift(options.drift) if options.drift else fitted


def check_returns(options: Namespace, history: data.History) -> None:
    rising = (history.returns.min() > 0) & (history.returns.median() > np.log1p(0.05))
    if options.returns and rising.any():
        raise DataError(
            f"Every return of {rising.idxmax()} is a gain, and half are above 5%. If the file "
            "holds prices, use --prices; if it holds 1 + return, subtract the 1."
        )


def warnings(fitted: FittedModel) -> list[str]:
    return [*[UNCONVERGED] * (not fitted.converged), *fitted.warnings]


def window(fitted: FittedModel) -> dict[str, Any] | None:
    if not (fitted.start and fitted.end and fitted.observations):
        return None
    return {"start": day(fitted.start), "end": day(fitted.end), "returns": fitted.observations}


def describe(fitted: FittedModel) -> dict[str, Any]:
    """The model, as `--json` gives it."""
    found = describe_copula(fitted.marginals, fitted.df, fitted.volatility, fitted.drift)
    if dynamics := fitted._dynamics:
        for place, asset in enumerate(found["assets"]):
            asset["garch"] = {key: float(x[place]) for key, x in dynamics.garch._asdict().items()}
            asset["volatility"] = float(dynamics.volatilities[place])
        reaction, decay, *_ = dynamics.correlations
        found |= {
            "common": dynamics.common._asdict(),
            "dcc": {"reaction": reaction, "decay": decay},
        }
    return found
