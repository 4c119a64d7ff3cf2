"""Made-up files of prices and positions, for a newcomer to try and to imitate."""

from pathlib import Path

import numpy as np

from jaxrisk.writing import write_atomically

_DAYS, _LAST_DAY = 1600, "2024-12-31"
_NAMES = ("ALDER", "BIRCH", "CEDAR", "LARCH", "ROWAN")
_LAST_PRICES = np.array([182.0, 64.0, 41.0, 118.0, 27.0])
_VOLATILITIES = np.array([0.016, 0.013, 0.010, 0.018, 0.022])  # a day
_LOADINGS = np.array([0.75, 0.7, 0.55, 0.65, 0.5])  # on the market
_POSITIONS = """\
ticker,quantity,currency,sector
ALDER,400,USD,Technology
BIRCH,900,USD,Banks
CEDAR,1500,USD,Utilities
LARCH,300,USD,Technology
ROWAN,-800,USD,Banks
"""


def write(folder: str) -> list[str]:
    """Write prices.csv and positions.csv into `folder`, and give their paths."""
    contents = {Path(folder, "prices.csv"): _prices(), Path(folder, "positions.csv"): _POSITIONS}
    for path, text in contents.items():
        if path.exists() and path.read_bytes() != text.encode():
            raise ValueError(f"{path} exists, and would be overwritten. Choose another folder.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path, text in contents.items():
        write_atomically(path, text)
    return [str(path) for path in contents]


def _prices() -> str:
    """Five stocks with heavy tails, in a market whose volatility rises after falls."""
    random, variance, returns = np.random.default_rng(0), 1.0, []
    for market, *own in random.standard_t(6, (_DAYS, 1 + len(_NAMES))) * np.sqrt(4 / 6):
        shocks = _LOADINGS * market + np.sqrt(1 - _LOADINGS**2) * own
        returns.append(3e-4 + _VOLATILITIES * np.sqrt(variance) * shocks)
        variance = 0.02 + (0.89 + (0.02 + 0.14 * (market < 0)) * market**2) * variance
    logs = np.cumsum(returns, axis=0)
    dates = np.busday_offset(np.array(_LAST_DAY, "datetime64[D]"), np.arange(1 - _DAYS, 1))
    rows = zip(dates, _LAST_PRICES * np.exp(logs - logs[-1]), strict=True)
    lines = [",".join([str(date), *(f"{price:.2f}" for price in row)]) for date, row in rows]
    return "\n".join([",".join(["Date", *_NAMES]), *lines, ""])
