"""The flags that say what is held, and on what terms."""

import argparse
import contextlib
from argparse import Namespace
from typing import TYPE_CHECKING, Any

from jaxrisk.cli import values
from jaxrisk.cli.flags import add, given
from jaxrisk.cli.flags.reading import SPELLING, add_spelling

if TYPE_CHECKING:
    from jaxrisk import data

SIZING = ("size", "total", "volatility_percent")


def add_sizes(group: Any) -> None:
    add(group, "--size", ("quantity", "amount", "weight"), None, "the column to use")
    add(group, "--total", values.amount, "MONEY", "what weights are shares of")
    group.add_argument(
        "--volatility-percent",
        action=argparse.BooleanOptionalAction,
        help="implied volatilities are in %%",
    )
    add_spelling(group, "positions-")


def add_positions(parser: argparse.ArgumentParser, required: bool) -> None:
    group = parser.add_argument_group("positions")
    text = "stocks and options, by quantity, amount or weight" if required else "fit only these"
    group.add_argument("--positions", required=required, metavar="FILE", help=text)
    add_sizes(group)


def add_holding(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("holding")
    add(group, "--rate", values.rate, "RATE", "for options whose row gives none (0)", default=0.0)
    cap = "the most that a price may rise, as a simple return (10, which is 1000%%)"
    add(group, "--max-return", values.positive, "CAP", cap, default=10.0)


def read_positions(path: str, options: Namespace) -> "data.Positions":
    from jaxrisk import data

    sizes = given(options, SIZING)
    return data.read_positions(path, **sizes, **given(options, SPELLING, "positions_"))


def held_names(options: Namespace) -> list[str]:
    from jaxrisk.data import DataError

    try:
        return read_positions(options.positions, options).names
    except DataError:
        # A fit has no use for what weights are shares of.
        with contextlib.suppress(DataError):
            return read_positions(
                options.positions, Namespace(**vars(options) | {"total": 1.0})
            ).names
        raise
