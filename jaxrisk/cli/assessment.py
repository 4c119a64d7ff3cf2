"""The risk figures of a book, as the plain data that `--json` prints."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxrisk
from jaxrisk.analysis import historical
from jaxrisk.cli.flags import check_output
from jaxrisk.cli.progress import working
from jaxrisk.models import GaussianCopula, TCopula
from jaxrisk.portfolios import Portfolio
from jaxrisk.writing import write_atomically

_LEVELS = [0.975, 0.99]


class Book(NamedTuple):
    """Positions, and all that is known about the market they are in."""

    model: GaussianCopula | TCopula
    portfolio: Portfolio
    value: float
    labels: dict[int, str]  # of the positions, by their place in the portfolio
    marginals: dict[str, dict[str, Any]]  # by asset, for one period
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    horizon: float = 1.0
    volatility: str = "sample"
    window: dict[str, Any] | None = None  # the dates and the number of returns fitted
    history: np.ndarray | None = None  # [dates, assets] past log returns over the horizon
    source: Any = None  # the analysis.Book, if there were files
    fitted: Any = None  # the FittedModel


def run(read: Callable[[], Book], options: Namespace, notes: list[str]) -> dict[str, Any]:
    """Assess the book that `read` gives, and write the report if one is asked for."""
    check_output(options.report, options)
    book = read()
    found = assess(book, options)
    found["notes"] += notes
    if options.report:
        from jaxrisk.report import risk

        with working("Drawing the report"):
            page = risk.render(book, found, options.seed)
        write_atomically(options.report, page)
    return found


def assess(book: Book, options: Namespace) -> dict[str, Any]:
    split = options.contributions or bool(options.report)
    levels = options.level or (_LEVELS if split or not options.threshold else [])
    thresholds = [_money(threshold, book.value) for threshold in options.threshold or ()]
    problem = jax.random.key(options.seed), book.model, book.portfolio
    settings = {"n": options.n, "method": options.method, "rtol": options.rtol}
    results: list[Any] = []
    risk_rows: list[dict[str, Any]] = []
    tail_rows: list[dict[str, Any]] = []
    with working("Compiling and simulating"):
        if levels:
            results.append(
                jax.device_get(jaxrisk.var_es(*problem, levels, contributions=split, **settings))
            )
            risk_rows = [_risk_row(results[-1], at, level, book) for at, level in enumerate(levels)]
        if thresholds:
            results.append(
                tail := jax.device_get(jaxrisk.tail_loss(*problem, thresholds, **settings))
            )
            tail_rows = [
                {
                    "threshold": x,
                    "probability": entry(tail.probability, at),
                    "excess": entry(tail.excess, at),
                }
                for at, x in enumerate(thresholds)
            ]
    if book.history is not None:
        losses = historical.losses(book.portfolio, book.history)
        for row in risk_rows:
            row["historical"] = historical.risk(losses, row["level"], row["var"]["value"])
        for row in tail_rows:
            row["historical"] = historical.tail(losses, row["threshold"])
    failures = [line for each in results if not each.ok for line in each.message.splitlines()]
    df = float(book.model.df) if isinstance(book.model, TCopula) else None
    return {
        "value": book.value,
        "horizon": book.horizon,
        "risk": risk_rows,
        "tail": tail_rows,
        "window": book.window,
        "model": describe(book.marginals, df, book.volatility),
        "method": ", ".join(dict.fromkeys(each.method for each in results)),
        "evaluations": sum(int(each.evaluations) for each in results),
        "seed": options.seed,
        "status": int(np.bitwise_or.reduce([each.status for each in results])),
        "warnings": [*book.warnings, *dict.fromkeys(failures)],
        "notes": [*book.notes, *(note for row in risk_rows for note in _doubts(row, book))],
    }


def describe(marginals: dict[str, dict[str, Any]], df: float | None, volatility: str) -> dict:
    return {
        "copula": "gaussian" if df is None else "t",
        "df": df,
        "volatility": volatility,
        "assets": [{"name": name, "marginal": marginal} for name, marginal in marginals.items()],
    }


def entry(estimate: jaxrisk.Estimate, index: Any) -> dict[str, float]:
    # Adding zero turns -0.0 into 0.0.
    return {name: float(part[index]) + 0.0 for name, part in vars(estimate).items()}


def _doubts(row: dict[str, Any], book: Book) -> Iterator[str]:
    level, past = row["level"], row.get("historical")
    if level < 0.5:
        yield f"The level {level:g} is below a half. For the worst {level:.2%}, use {1 - level:g}."
    # Overlapping spans breach in runs, which widens the usual four standard deviations.
    due = past["expected_exceedances"] if past and book.volatility == "sample" else math.inf
    if past and past["exceedances"] > 1.25 * due + 4 * math.sqrt(due * book.horizon) + book.horizon:
        yield (
            f"Past losses passed the VaR at {level:g} far more often than due: the model "
            "understates this portfolio's risk. Try other --marginals or dates."
        )


def _money(threshold: Any, value: float) -> float:
    if threshold.relative and value <= 0:
        raise ValueError(
            f"--threshold is a share of the portfolio's value, which is {value:,.2f}. Give it in "
            "money instead."
        )
    return threshold.size * (value if threshold.relative else 1)


def _risk_row(risk: jaxrisk.RiskResult, index: int, level: float, book: Book) -> dict[str, Any]:
    row = {"level": level, "var": entry(risk.var, index), "es": entry(risk.es, index)}
    if risk.var_contributions and risk.es_contributions:
        row["contributions"] = [
            {
                "name": name,
                "var": entry(risk.var_contributions, (index, place)),
                "es": entry(risk.es_contributions, (index, place)),
            }
            for place, name in book.labels.items()
        ]
    return row
