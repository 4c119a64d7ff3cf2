"""The commands and their flags."""

import argparse
import importlib.metadata
from typing import Any

from jaxrisk import methods
from jaxrisk.cli import values

_DESCRIPTION = """\
Value-at-risk, expected shortfall and tail probabilities by Monte Carlo, with error bars.

  jaxrisk demo
  jaxrisk var --prices prices.csv --positions positions.csv --level 97.5% --level 99%
  jaxrisk fit --prices prices.csv --output model.json
  jaxrisk inspect prices.csv
"""
_EXITS = "Exit status: 0 all is well, 2 bad input, 3 a result that must not be relied on."


def build() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "jaxrisk",
        description=_DESCRIPTION,
        epilog=_EXITS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=_version())
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # Abbreviations would stop working as soon as a similar flag was added.
        sub = commands.add_parser(
            name, help=text, description=text, epilog=_EXITS, allow_abbrev=False
        )
        sub.add_argument("--json", action="store_true", help="print JSON alone")
        return sub

    _simulation(command("demo", "Risk of a million in five stocks; no files are needed."))

    var = command("var", "Risk of the positions in a file, under a fitted or saved model.")
    sources = _sources(var)
    sources.add_argument("--model", metavar="FILE", help="a model file, as `jaxrisk fit` writes")
    _positions(var, required=True)
    holding = var.add_argument_group("holding")
    _add(holding, "--horizon", values.amount, "PERIODS", "days, for daily data (1)", default=1.0)
    _add(
        holding, "--rate", values.rate, "RATE", "for options whose row gives none (0)", default=0.0
    )
    cap = "the most that a price may rise, as a simple return (10, which is 1000%%)"
    _add(holding, "--max-return", values.positive, "CAP", cap, default=10.0)
    for add in (_simulation, _fitting, _reading):
        add(var)

    fit = command("fit", "Fit a model, and save it.")
    _sources(fit)
    fit.add_argument("--output", "-o", required=True, metavar="FILE", help="where to save it")
    fit.add_argument("--assets", nargs="+", metavar="NAME", help="fit only these series")
    _positions(fit, required=False)
    _fitting(fit)
    _reading(fit)

    inspect = command("inspect", "Show how files of prices, returns or positions are read.")
    inspect.add_argument("files", nargs="+", metavar="FILE")
    holds = inspect.add_mutually_exclusive_group()
    holds.add_argument("--returns", action="store_true", help="the files hold returns")
    holds.add_argument("--positions", action="store_true", help="the file holds positions")
    _sizes(inspect.add_argument_group("positions"))
    _reading(inspect)
    return parser


def _version() -> str:
    try:
        return "jaxrisk " + importlib.metadata.version("jaxrisk")
    except importlib.metadata.PackageNotFoundError:
        return "jaxrisk, not installed"


def _add(group: Any, flag: str, kind: Any, name: str | None, text: str, **more: Any) -> None:
    """A flag with one value, which `kind` reads or, if it is a tuple, lists."""
    more |= {"choices": kind} if isinstance(kind, tuple) else {"type": kind}
    group.add_argument(flag, metavar=name, help=text, **more)


def _sources(parser: argparse.ArgumentParser) -> Any:
    sources = parser.add_mutually_exclusive_group(required=True)
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FILE"}
    sources.add_argument("--prices", help="files or folders of prices, or NAME=FILE", **several)
    sources.add_argument("--returns", help="files of returns instead", **several)
    return sources


def _simulation(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("simulation")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    _add(
        group, "--level", values.level, "LEVEL", "such as 0.99 or 99%% (97.5%% and 99%%)", **several
    )
    chance = "the chance of losing more than this money, or this share, such as 5%%"
    _add(group, "--threshold", values.threshold, "LOSS", chance, **several)
    names = tuple(methods._BY_NAME)
    _add(group, "--method", names, "NAME", f"one of {', '.join(names)} (auto)", default="auto")
    _add(group, "--n", values.count, "N", "loss evaluations (2^18; with --rtol a cap, 2^24)")
    _add(group, "--rtol", values.fraction, "TOL", "stop when every interval is this narrow")
    _add(group, "--seed", values.seed, "SEED", "the same seed gives the same answer (0)", default=0)
    group.add_argument("--contributions", action="store_true", help="split the risk by position")
    group.add_argument("--report", metavar="FILE.html", help="also write a self-contained page")
    group.add_argument("--cache-dir", metavar="FOLDER", help="where compiled code is kept")
    group.add_argument("--no-cache", action="store_true", help="keep no compiled code")


def _fitting(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("fitting")
    _add(group, "--copula", ("t", "gaussian"), None, "(t)")
    _add(
        group, "--marginals", ("student_t", "normal", "generalized_hyperbolic"), None, "(student_t)"
    )
    _add(group, "--volatility", ("sample", "ewma"), None, "ewma follows recent returns (sample)")
    _add(group, "--decay", values.fraction, "DECAY", "of the weights for ewma (0.94)")
    _add(group, "--start", values.date, "DATE", "the first date to use")
    _add(group, "--end", values.date, "DATE", "the last date to use, and that of the prices")
    _add(group, "--window", values.count, "N", "use only the latest N returns")
    _add(group, "--gaps", ("skip", "fill"), None, "a date that a held series lacks (skip)")
    _add(group, "--min-returns", values.count, "N", "refuse fewer returns (20)")


def _spelling(group: Any, prefix: str = "") -> None:
    _add(group, f"--{prefix}date-order", ("dmy", "mdy", "ymd"), None, "for dates like 01/02/2024")
    _add(group, f"--{prefix}decimal", ("point", "comma"), None, "the decimal mark")
    _add(group, f"--{prefix}encoding", str, "NAME", "such as cp1252")
    _add(group, f"--{prefix}separator", str, "MARK", "one character, tab or space")
    _add(group, f"--{prefix}sheet", values.sheet, "SHEET", "of a workbook, by name or number")


def _reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "Needed only where a file does not settle it.")
    _spelling(group)
    _add(group, "--layout", ("wide", "long", "single"), None, "of the table")
    _add(group, "--column", str, "HEADING", "the values (the adjusted close)")
    _add(group, "--date-column", str, "HEADING", "the dates")
    _add(group, "--name-column", str, "HEADING", "the names, in a long table")
    _add(group, "--missing", str, "TEXT", "one more mark of a missing value", action="append")
    _add(group, "--duplicates", ("first", "last"), None, "which of two values on a date to keep")
    _add(group, "--kind", ("simple", "log"), None, "of the returns (simple)")
    group.add_argument("--percent", action=argparse.BooleanOptionalAction, help="returns are in %%")


def _sizes(group: Any) -> None:
    _add(group, "--size", ("quantity", "amount", "weight"), None, "the column to use")
    _add(group, "--total", values.amount, "MONEY", "what weights are shares of")
    group.add_argument(
        "--volatility-percent",
        action=argparse.BooleanOptionalAction,
        help="implied volatilities are in %%",
    )
    _spelling(group, "positions-")


def _positions(parser: argparse.ArgumentParser, required: bool) -> None:
    group = parser.add_argument_group("positions")
    text = "stocks and options, by quantity, amount or weight" if required else "fit only these"
    group.add_argument("--positions", required=required, metavar="FILE", help=text)
    _sizes(group)
