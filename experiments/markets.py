"""Real returns and books for the studies of volatility models.

`folder` holds files that the project does not ship: stocks20.csv (PyPortfolioOpt), assets19.xlsx
(Riskfolio-Lib) and ecb_rates.csv (European Central Bank). The rest come with skfolio.
"""

import importlib.util
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxrisk

CURRENCIES = "USD JPY GBP CHF SEK NOK AUD CAD PLN ZAR MXN KRW"


class Market(NamedTuple):
    returns: pd.DataFrame
    window: int


def _returns(prices: pd.DataFrame) -> pd.DataFrame:
    return np.log(prices.set_axis(pd.to_datetime(prices.index)).sort_index()).diff().dropna()


def _skfolio(name: str) -> pd.DataFrame:
    spec = importlib.util.find_spec("skfolio")
    if spec is None:
        raise SystemExit("This study reads skfolio's prices: pip install --no-deps skfolio")
    return pd.read_csv(Path(spec.origin).parent / f"datasets/data/{name}.csv.gz", index_col=0)


def reference_prices() -> pd.DataFrame:
    """Twenty US stocks, forecast from 2005 to 2022. No design was chosen on those forecasts."""
    return _skfolio("sp500_dataset")["2001-01-01":]


def reference() -> Market:
    return Market(_returns(reference_prices()), 1000)


def tuning(folder: Path) -> dict[str, Market]:
    twenty = _skfolio("sp500_dataset")
    others = pd.read_csv(folder / "stocks20.csv", index_col=0)
    others = others.drop(columns=[*twenty, "BABA", "FB"], errors="ignore")
    nineteen = pd.read_excel(folder / "assets19.xlsx", index_col=0, engine="calamine")
    rates = pd.read_csv(folder / "ecb_rates.csv", index_col=0)[CURRENCIES.split()]
    return {
        "20 stocks, 1993-2004": Market(_returns(twenty[:"2004-12-31"]), 1000),
        "8 stocks, 2015-18": Market(_returns(others), 750),
        "19 stocks, 2016-17": Market(_returns(nineteen), 500),
        "5 funds, 2016-22": Market(_returns(_skfolio("factors_dataset")), 750),
        "12 currencies, 2021-24": Market(_returns(rates), 500),
    }


def exposures(size: int) -> dict[str, np.ndarray]:
    return {"equal": np.full(size, 5e4), "long-short": np.resize([1e5, -6e4], size)}


def books(size: int) -> dict[str, jaxrisk.Stocks]:
    return {name: jaxrisk.Stocks(held, max_return=10.0) for name, held in exposures(size).items()}
