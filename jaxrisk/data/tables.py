"""Reading prices and returns."""

import os
from collections.abc import Mapping, Sequence

import pandas as pd

from jaxrisk.data.records import Reading, Table

FilePath = str | os.PathLike[str]
Paths = FilePath | Sequence[FilePath] | Mapping[str, FilePath]


def read_prices(paths: Paths, **options: object) -> Table:
    """Read price files into one table of dates by names."""
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    frames = [pd.read_csv(path, index_col=0, parse_dates=True) for path in files]
    readings = tuple(
        Reading(str(path), "utf-8", ",", None, "wide", 1, len(frame), "ymd", "point", {})
        for path, frame in zip(files, frames, strict=True)
    )
    frame = pd.concat(frames, axis=1).sort_index().dropna(axis=1, how="all")
    return Table(frame, "prices", readings, {}, ())


def read_returns(
    paths: Paths, *, kind: str = "simple", percent: bool | None = None, **options: object
) -> Table:
    """Read files of simple or log returns into one table of dates by names."""
    table = read_prices(paths, **options)
    return Table(table.frame / (100 if percent else 1), kind, table.readings, {}, ())
