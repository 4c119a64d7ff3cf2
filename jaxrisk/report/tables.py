"""What the commands found, as rows of text that the terminal and the report share."""

import math
from typing import Any, NamedTuple


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def printable(text: str) -> str:
    """Names come from files, and must not reach a terminal as control codes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def overview(found: dict[str, Any]) -> list[tuple[str, str]]:
    """Labelled facts about a run or a fit."""
    model, window, facts = found["model"], found["window"], []
    if "value" in found:
        periods = "1 period" if found["horizon"] == 1 else f"{found['horizon']:g} periods"
        facts += [("Value", money(found["value"], found["value"])), ("Horizon", periods)]
    if window:
        facts.append(("Data", "{start} to {end}, {returns:,} returns".format(**window)))
    families = dict.fromkeys(asset["marginal"]["family"] for asset in model["assets"])
    copula = "Gaussian copula" if model["df"] is None else f"t-copula (df {model['df']:.3g})"
    count, volatility = len(model["assets"]), ", EWMA volatility" * (model["volatility"] == "ewma")
    assets = f"{count:,} asset{'s' * (count > 1)}"
    facts.append(("Model", f"{assets}, {copula}, {' and '.join(families)} marginals{volatility}"))
    if "method" in found:
        facts.append(
            ("Method", "{method}, {evaluations:,} evaluations, seed {seed}".format(**found))
        )
    return facts


def money(amount: float | None, size: float) -> str:
    """To the cent, or to six digits of `size` if that is finer."""
    if amount is None or math.isnan(amount):
        return "n/a"
    digits = 5 - math.floor(math.log10(abs(size))) if 0 < abs(size) < math.inf else 2
    return f"{amount:,.{min(max(digits, 2), 12)}f}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def _cells(estimate: dict[str, float]) -> list[str]:
    value, low, high = (money(estimate[key], estimate["value"]) for key in ("value", "low", "high"))
    return [value, f"{low} to {high}"]


def figures(found: dict[str, Any]) -> list[Table]:
    """VaR and ES, and the tail probabilities, each beside historical simulation if there is any."""
    risk = Table("", ["level", "VaR", "95% interval", "ES", "95% interval"], [])
    for row in found["risk"]:
        risk.rows.append([percent(row["level"]), *_cells(row["var"]), *_cells(row["es"])])
        if past := row.get("historical"):
            risk.header[5:] = ["hist. VaR", "hist. ES", "breaches"]
            risk.rows[-1] += [money(past[key], row[key]["value"]) for key in ("var", "es")]
            risk.rows[-1].append("{exceedances} of {expected_exceedances:.1f} due".format(**past))
    tail = Table("", ["loss over", "probability", "95% interval", "mean loss", "95% interval"], [])
    for row in found["tail"]:
        chance, threshold = row["probability"], row["threshold"]
        shown = [f"{chance['value']:.6g}", "{low:.6g} to {high:.6g}".format(**chance)]
        tail.rows.append([money(threshold, threshold), *shown, *_cells(row["excess"])])
        if past := row.get("historical"):
            tail.header[5:] = ["hist. probability", "hist. mean loss"]
            tail.rows[-1] += [f"{past['probability']:.4g}", money(past["excess"], threshold)]
    return [table for table in (risk, tail) if table.rows]


def contributions(row: dict[str, Any]) -> Table:
    """Each position's part of the risk at one level, the largest first."""
    total, rows = row["es"]["value"], []
    for part in sorted(row["contributions"], key=lambda part: -part["es"]["value"]):
        cells = [money(part[key][x], total) for key in ("var", "es") for x in ("value", "stderr")]
        rows.append(
            [part["name"], *cells, f"{part['es']['value'] / total:.1%}" if total else "n/a"]
        )
    header = ["position", "VaR", "stderr", "ES", "stderr", "share of ES"]
    return Table(f"Contributions at {percent(row['level'])}", header, rows)


def parameters(marginal: dict[str, Any]) -> str:
    return ", ".join(f"{key} {value:.4g}" for key, value in marginal.items() if key != "family")
