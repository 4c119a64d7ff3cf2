"""Reading positions."""

import os

import pandas as pd

from jaxrisk.data.records import Position, Positions, Reading


def read_positions(path: str | os.PathLike[str], **options: object) -> Positions:
    """Read a file of holdings."""
    frame = pd.read_csv(path, dtype=str, keep_default_na=False)
    rows = tuple(Position(name, quantity=float(size)) for name, size in frame.to_numpy())
    reading = Reading(str(path), "utf-8", ",", None, "positions", 1, len(rows), None, "point", {})
    return Positions(rows, reading, ())
