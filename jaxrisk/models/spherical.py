"""The latent vector t: standard normal z, or z * sqrt(df / chi2) for the Student t family."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxrisk.numerics.pytrees import assign, pytree, static
from jaxrisk.numerics.tables import Table, tabulate

_REACH = 9.0
# Rows of the table. The normal family needs the first two only.
_RADIUS, _CROSS_RADIUS, _MIXING, _LINE, _MARGINAL = range(5)


@pytree
class Spherical:
    """Increasing, differentiable maps from a standard normal score to variates made of t.

    They take scores of any shape, are accurate for |score| <= 9 and finite beyond.
    """

    dimension: int = static()
    df: Array | None
    # None for the normal family, whose table is a constant, so that a Normal has no fixed leaves.
    table: Table | None

    def __init__(
        self, dimension: int, df: float | None = None, dtype: np.dtype | type = float
    ) -> None:
        if df is None:
            assign(self, dimension=dimension, df=None, table=None)
        else:
            table = _table(dimension, df).astype(jnp.result_type(dtype))
            assign(self, dimension=dimension, df=jnp.asarray(df, dtype), table=table)

    def mixing(self, score: Array) -> Array:
        """sqrt(df / chi2), or one."""
        return jnp.ones_like(score) if self.df is None else self._look_up(score, _MIXING)

    def line(self, score: Array) -> Array:
        """Student t with df + D - 1 degrees: up to scale, one coordinate given the others."""
        return score if self.df is None else score * self._look_up(score, _LINE)

    def marginal(self, score: Array) -> Array:
        """One coordinate of t."""
        return score if self.df is None else score * self._look_up(score, _MARGINAL)

    def radius(self, score: Array) -> Array:
        """The length of t."""
        return self._look_up(score, _RADIUS)

    def cross_radius(self, score: Array) -> Array:
        """The length of D - 1 coordinates of t."""
        return jnp.zeros_like(score) if self.dimension == 1 else self._look_up(score, _CROSS_RADIUS)

    def _look_up(self, score: Array, row: int) -> Array:
        table = _table(self.dimension, None) if self.table is None else self.table
        score = jnp.asarray(score)
        # Callers square these variates, and the squares must be finite too.
        limit = 0.45 * math.log(jnp.finfo(score.dtype).max)
        return jnp.exp(jnp.clip(table(score, row), -limit, limit))


@functools.lru_cache(maxsize=64)
def _table(dimension: int, df: float | None) -> Table:
    """Logarithms, which grow only as the square of the score and keep small values accurate."""

    def rows(scores: np.ndarray) -> np.ndarray:
        sizes = dimension, max(dimension - 1, 1)
        if df is None:
            return np.log([_chi_square(scores, size) for size in sizes]) / 2
        radii = [np.sqrt(df * _beta_odds(scores, size / 2, df / 2)) for size in sizes]
        mixing = np.sqrt(df / _chi_square(-scores, df))
        ratios = [_student_ratio(scores, degrees) for degrees in (df + dimension - 1, df)]
        return np.log([*radii, mixing, *ratios])

    return tabulate(rows, _REACH)


def _chi_square(scores: np.ndarray, df: float) -> np.ndarray:
    tail = special.ndtr(-np.abs(scores))
    lower, upper = special.gammaincinv(df / 2, tail), special.gammainccinv(df / 2, tail)
    return 2 * np.where(scores < 0, lower, upper)


def _beta_odds(scores: np.ndarray, a: float, b: float) -> np.ndarray:
    """Quantiles of B / (1 - B) for B ~ Beta(a, b). Each of B and 1 - B is found directly."""
    tail = special.ndtr(-np.abs(scores))
    lower = special.betaincinv(a, b, tail) / special.betainccinv(b, a, tail)
    upper = special.betainccinv(a, b, tail) / special.betaincinv(b, a, tail)
    return np.where(scores < 0, lower, upper)


def _student_ratio(scores: np.ndarray, df: float) -> np.ndarray:
    """The Student t quantile over its score; at zero, the inverse ratio of their densities."""
    at_zero = math.sqrt(df / 2) / special.poch(df / 2, 0.5)
    quantiles = special.stdtrit(df, special.ndtr(-np.abs(scores)))
    return np.divide(quantiles, -np.abs(scores), np.full_like(scores, at_zero), where=scores != 0)
