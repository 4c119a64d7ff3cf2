"""One self-contained HTML page on a run."""

import html
from argparse import Namespace
from typing import Any

import jax
import numpy as np

import jaxrisk
from jaxrisk.cli import charts, historical, tables
from jaxrisk.cli.assessment import Book
from jaxrisk.cli.progress import working
from jaxrisk.cli.tables import Table
from jaxrisk.cli.text import printable

_CURVE_POINTS, _MOST_BARS, _MOST_DOTS = 12, 30, 400
_STYLE = """
:root { color-scheme: light dark; --model: #2a6fbb; --data: #d9730d; --rule: #8884 }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid var(--rule) }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .25rem .6rem; text-align: right; white-space: nowrap }
td { border-top: 1px solid var(--rule) }
th:first-child, td:first-child, caption { text-align: left }
caption, dt { font-weight: 600 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem } dd { margin: 0 }
.warning { border-left: 4px solid #c22; background: #c221; padding: .5rem 1rem }
svg { width: 100%; max-width: 760px; font-size: 12px; fill: currentColor }
.grid { stroke: var(--rule) } .data { fill: var(--data) } .bar { fill: var(--model) }
.var, .es { fill: none; stroke: var(--model); stroke-width: 1.5 } .es { stroke-dasharray: 5 4 }
.band { fill: var(--model); opacity: .3 }
"""


def page(book: Book, found: dict[str, Any], options: Namespace) -> str:
    past = (
        None if book.history is None else np.sort(historical.losses(book.portfolio, book.history))
    )
    facts = "".join(
        f"<dt>{name}</dt><dd>{_safe(text)}</dd>" for name, text in tables.overview(found)
    )
    parts = [f'<p class="warning">{_safe(warning)}</p>' for warning in found["warnings"]]
    parts += [f"<dl>{facts}</dl>", "<h2>Figures</h2>", *map(_table, tables.figures(found))]
    parts.append("<p>Intervals show the simulation's error alone, not that of the model.</p>")
    with working("Drawing the report"):
        parts += ["<h2>Tail curve</h2>", *_tail_curve(book, found, past, options.seed)]
        parts += ["<h2>Contributions</h2>", *_contributions(found["risk"])]
        parts += ["<h2>Fit against data</h2>", *_fit(book, past, options.seed)]
    if found["notes"]:
        parts += [
            "<h2>Notes</h2><ul>",
            *(f"<li>{_safe(note)}</li>" for note in found["notes"]),
            "</ul>",
        ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>Risk report</title><style>{_STYLE}</style></head>\n<body><h1>Risk report</h1>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def _safe(text: str) -> str:
    return html.escape(printable(text))


def _table(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{_safe(cell)}</{tag}>" for cell in cells) + "</tr>"

    caption = f"<caption>{_safe(table.title)}</caption>" * bool(table.title)
    body = "\n".join(row(cells, "td") for cells in table.rows)
    return f'<div class="table"><table>{caption}{row(table.header, "th")}{body}</table></div>'


def _tail_curve(book: Book, found: dict[str, Any], past: np.ndarray | None, seed: int) -> list[str]:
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
    warning = "" if curve.ok else f'<p class="warning">{_safe(curve.message)}</p>'
    return [chart.svg("probability of a greater loss", "loss"), legend, warning]


def _contributions(rows: list[dict[str, Any]]) -> list[str]:
    row = max(rows, key=lambda row: row["level"])
    largest = sorted(row["contributions"], key=lambda part: -abs(part["es"]["value"]))[:_MOST_BARS]
    largest.sort(key=lambda part: -part["es"]["value"])
    title = f"The largest parts of ES at {tables.percent(row['level'])}; hedges point left."
    names = [printable(part["name"]) for part in largest]
    chart = charts.bars(names, [part["es"]["value"] for part in largest], title)
    return [f"<p>{title}</p>", chart, *(_table(tables.contributions(each)) for each in rows)]


def _fit(book: Book, past: np.ndarray | None, seed: int) -> list[str]:
    rows = [[name, tables.parameters(marginal)] for name, marginal in book.marginals.items()]
    if book.history is None or past is None:
        absent = "<p>There are no past returns to compare the model with.</p>"
        return [absent, _table(Table("", ["asset", "marginal"], rows))]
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
        _table(Table("Quantiles of log returns", header, rows)),
    ]
