"""Hansen's (1994) skewed Student t, which has mean zero and variance one.

Two halves of a Student t meet at the mode. The left is stretched by 1 - skew and the right by
1 + skew, so a negative skew makes falls larger than rises.
"""

import dataclasses

import numpy as np
from scipy import special

Numbers = np.ndarray | float


@dataclasses.dataclass(frozen=True)
class SkewedShape:
    df: float
    skew: float
    decay = 0.0
    moments = 0.0, 1.0

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        side = np.where(special.ndtr(scores) < (1 - self.skew) / 2, -1, 1)
        stretch = 1 + side * self.skew
        size = -special.stdtrit(self.df, special.ndtr(-side * scores) / stretch)
        mean, deviation = _joined_moments(self.df, self.skew)
        return (side * stretch * size - mean) / deviation


def log_density(z: np.ndarray, df: Numbers, skew: Numbers) -> np.ndarray:
    mean, deviation = _joined_moments(df, skew)
    joined = mean + deviation * z
    size = joined / (1 + skew * np.sign(joined))
    peak = np.log(deviation / np.sqrt(df)) - special.betaln(df / 2, 0.5)
    return peak - (df + 1) / 2 * np.log1p(size * size / df)


def _joined_moments(df: Numbers, skew: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of the two stretched halves, before standardising."""
    mean = 4 * skew * np.sqrt(df) / ((df - 1) * special.beta(df / 2, 0.5))
    return mean, np.sqrt((1 + 3 * skew**2) * df / (df - 2) - mean**2)
