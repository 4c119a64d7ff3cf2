"""Write the made-up market data in examples/, which the guides and some tests use."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "examples"
# The last value, the daily deviation, and the correlation with the market as a whole.
PRICES = {
    "ALFA": (180.0, 0.016, 0.75),
    "BETA": (62.5, 0.013, 0.65),
    "GAMA.L": (840.0, 0.012, 0.5),
    "SPY": (520.0, 0.009, 0.98),
    "ESU4": (5250.0, 0.009, 0.98),
    "VIX": (16.0, 0.05, -0.75),
}
EURO_RATES = {"USD": (1.08, 0.004, 0.3), "GBP": (0.85, 0.003, -0.1), "JPY": (170.0, 0.005, 0.3)}
PAR_YIELDS = {"3 Mo": 5.3, "6 Mo": 5.2, "1 Yr": 5.0, "2 Yr": 4.7, "5 Yr": 4.35, "10 Yr": 4.3}
DATES = pd.bdate_range(end="2024-06-28", periods=400, name="Date")


def main() -> None:
    random = np.random.default_rng(0)
    turbulence = np.sqrt(4 / random.chisquare(6, len(DATES)))
    market, level = random.standard_normal((2, len(DATES)))

    def path(deviation: float, correlation: float, common: np.ndarray) -> np.ndarray:
        own = np.sqrt(1 - correlation**2) * random.standard_normal(len(DATES))
        steps = np.cumsum(deviation * turbulence * (correlation * common + own))
        return steps - steps[-1]

    def series(terms: dict[str, tuple[float, float, float]]) -> pd.DataFrame:
        paths = {name: last * np.exp(path(*law, market)) for name, (last, *law) in terms.items()}
        return pd.DataFrame(paths, DATES)

    series(PRICES).round(2).to_csv(FOLDER / "prices.csv")
    series(EURO_RATES).round(4).to_csv(FOLDER / "euro-rates.csv")
    laws = zip(np.linspace(0.025, 0.06, 6), np.linspace(0.75, 0.98, 6), strict=True)
    yields = {
        tenor: last + path(*law, 0.3 * market + 0.95 * level)
        for (tenor, last), law in zip(PAR_YIELDS.items(), laws, strict=True)
    }
    pd.DataFrame(yields, DATES).round(2).to_csv(FOLDER / "par-yields.csv")


if __name__ == "__main__":
    main()
