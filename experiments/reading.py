"""Time reading and aligning 500 series over 2,500 days, against a bare `pandas.read_csv`."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from jaxrisk.data import align, read_prices

SERIES, DAYS = 500, 2500


def write_layouts(folder: Path) -> dict[str, list[Path]]:
    """The same random prices in each layout."""
    steps = np.random.default_rng(0).normal(0, 0.01, (DAYS, SERIES))
    prices = pd.DataFrame(
        np.round(100 * np.exp(steps.cumsum(axis=0)), 4),
        pd.bdate_range("2010-01-04", periods=DAYS, name="Date").strftime("%Y-%m-%d"),
        pd.Index([f"S{number}" for number in range(SERIES)], name="Symbol"),
    )
    prices.to_csv(folder / "wide.csv")
    prices.stack().rename("Close").to_csv(folder / "long.csv")
    for name in prices:
        prices[name].rename("Close").to_csv(folder / f"{name}.csv")
    return {
        "wide": [folder / "wide.csv"],
        "long": [folder / "long.csv"],
        "file per series": [folder / f"{name}.csv" for name in prices],
    }


def main() -> None:
    print(f"{'layout':<16}{'CPU seconds':>12}{'times read_csv':>16}")
    with tempfile.TemporaryDirectory() as folder:
        for layout, paths in write_layouts(Path(folder)).items():
            start = time.process_time()
            for path in paths:
                pd.read_csv(path)
            middle = time.process_time()
            history = align(read_prices(paths))
            seconds = time.process_time() - middle
            assert history.returns.shape == (DAYS - 1, SERIES)
            print(f"{layout:<16}{seconds:>12.1f}{seconds / (middle - start):>16.1f}")


if __name__ == "__main__":
    main()
