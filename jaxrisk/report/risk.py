"""The page on a run of `jaxrisk var`."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

import jaxrisk
from jaxrisk.analysis import historical
from jaxrisk.report import charts, page, tables
from jaxrisk.report.tables import Table, printable

if TYPE_CHECKING:
    from jaxrisk.cli.assessment import Book

_CURVE_POINTS, _MOST_BARS, _MOST_DOTS = 12, 30, 400


def render(book: "Book", found: dict[str, Any], seed: int) -> str:
    past = (
        None if book.history is None else np.sort(historical.losses(book.portfolio, book.history))
    )
    parts = [*map(page.warning, found["warnings"]), page.facts(tables.overview(found))]
    parts += [page.heading("Figures"), *map(page.table, tables.figures(found))]
    parts.append("<p>Intervals show the simulation's error alone, not that of the model.</p>")
    parts += [page.heading("Tail curve"), *_tail_curve(book, found, past, seed)]
    parts += [page.heading("Contributions"), *_contributions(found["risk"])]
    parts += [page.heading("Fit against data"), *_fit(book, past, seed)]
    return page.document("Risk report", [*parts, page.notes(found["notes"])])


def _tail_curve(
    book: "Book", found: dict[str, Any], past: np.ndarray | None, seed: int
) -> list[str]:
    rarest = min(5e-4, *(1 - row["level"] for row in found["risk"]))
    tails = np.geomspace(0.2, rarest, _CURVE_POINTS)
    curve = jax.device_get(
        jaxrisk.var_es(jax.random.key(seed), book.model, book.portfolio, 1 - tails)
    )
    var, worst, shares = curve.var, np.zeros(0), np.zeros(0)
    if past is not None:
        worst, shares = past[::-1], (np.arange(past.size) + 0.5) / past.size
        kept = (shares <= tails[0]) & (np.arange(past.size) < _MOST_DOTS)
        worst, shares = worst[kept], shares[kept]
    chart = charts.Chart(
        [*tails, *shares], [*var.low, *var.high, *curve.es.value, *worst], rarity=True
    )
    chart.dots(shares, worst)
    chart.line(np.r_[tails, tails[::-1]], np.r_[var.low, var.high[::-1]], "band")
    chart.line(tails, np.asarray(var.value), "var")
    chart.line(tails, np.asarray(curve.es.value), "es")
    widest = np.max(var.high - var.low) / 2
    legend = (
        "<p>The solid line is VaR, and the dashed one ES. The shaded 95% band of VaR reaches "
        f"{tables.money(widest, widest * 1e3)} to each side at most, so the line may hide it."
        + " Dots are today's positions under past returns." * (past is not None)
        + "</p>"
    )
    warning = "" if curve.ok else page.warning(curve.message)
    return [chart.svg("probability of a greater loss", "loss"), legend, warning]


def _contributions(rows: list[dict[str, Any]]) -> list[str]:
    row = max(rows, key=lambda row: row["level"])
    largest = sorted(row["contributions"], key=lambda part: -abs(part["es"]["value"]))[:_MOST_BARS]
    largest.sort(key=lambda part: -part["es"]["value"])
    title = f"The largest parts of ES at {tables.percent(row['level'])}; hedges point left."
    names = [printable(part["name"]) for part in largest]
    chart = charts.bars(names, [part["es"]["value"] for part in largest], title)
    return [f"<p>{title}</p>", chart, *(page.table(tables.contributions(each)) for each in rows)]


def _fit(book: "Book", past: np.ndarray | None, seed: int) -> list[str]:
    rows = [[name, tables.parameters(marginal)] for name, marginal in book.marginals.items()]
    if book.history is None or past is None:
        absent = "<p>There are no past returns to compare the model with.</p>"
        return [absent, page.table(Table("", ["asset", "marginal"], rows))]
    size = min(max(2 * 10**7 // book.model.dimension, 10**4), 4 * 10**5)
    drawn = np.asarray(book.model.sample(jax.random.key(seed), size))
    # Every loss in both tails, and a thinned middle.
    ends = np.arange(min(50, past.size))
    ranks = np.unique(
        np.r_[ends, past.size - 1 - ends, np.linspace(0, past.size - 1, 200).astype(int)]
    )
    expected = np.quantile(historical.losses(book.portfolio, drawn), (ranks + 0.5) / past.size)
    both = np.r_[expected, past[ranks]]
    chart, diagonal = charts.Chart(both, both), np.array([both.min(), both.max()])
    chart.line(diagonal, diagonal, "var")
    chart.dots(expected, past[ranks])
    quantiles = [
        np.quantile(x, level, axis=0) for level in (0.01, 0.99) for x in (book.history, drawn)
    ]
    for row, values in zip(rows, np.transpose(quantiles), strict=True):
        row += [f"{value:.2%}" for value in values]
    header = ["asset", "marginal", "1%: data", "model", "99%: data", "model"]
    return [
        "<p>Quantiles of the portfolio's loss. Where the model fits, the dots follow the line.</p>",
        chart.svg("loss in the model", "loss under past returns"),
        page.table(Table("Quantiles of log returns", header, rows)),
    ]
