"""`jaxrisk fit`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from jaxrisk.cli import runtime, text
from jaxrisk.cli.flags import check_output, fitting, positions, reading, refuse
from jaxrisk.cli.flags.positions import SIZING, held_names
from jaxrisk.cli.flags.reading import SPELLING
from jaxrisk.report import tables
from jaxrisk.report.tables import Table

SUMMARY = "Fit a model, and save it."


def add_flags(parser: ArgumentParser) -> None:
    reading.add_sources(parser)
    parser.add_argument("--output", "-o", required=True, metavar="FILE", help="where to save it")
    parser.add_argument("--assets", nargs="+", metavar="NAME", help="fit only these series")
    positions.add_positions(parser, required=False)
    fitting.add_fitting(parser)
    reading.add_reading(parser)


def run(options: Namespace) -> dict[str, Any]:
    check_output(options.output, options)
    runtime.configure(None, cache=False)
    from jaxrisk.cli.assessment import describe
    from jaxrisk.cli.fitting import UNCONVERGED, fit_history, window
    from jaxrisk.fitting import save_model

    names = options.assets
    if options.positions:
        names = [*(names or ()), *held_names(options)]
    else:
        of_positions = (*SIZING, *(f"positions_{name}" for name in SPELLING))
        refuse(options, of_positions, "describes positions, so it needs --positions")
    _, fitted = fit_history(options, names and list(dict.fromkeys(names)))
    save_model(fitted, options.output)
    return {
        "output": options.output,
        "window": window(fitted),
        "model": describe(fitted.marginals, fitted.df, fitted.volatility),
        "warnings": [] if fitted.converged else [UNCONVERGED],
        "notes": list(fitted.notes),
    }


def render(found: dict[str, Any]) -> str:
    rows = [
        [each["name"], tables.parameters(each["marginal"])] for each in found["model"]["assets"]
    ]
    facts = text.facts([*tables.overview(found), ("Saved", found["output"])])
    return text.page([facts, text.table(Table("", ["asset", "marginal"], rows))], found)
