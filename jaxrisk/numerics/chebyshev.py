"""Chebyshev series on [-1, 1]: where to sample, from samples to coefficients, and back."""

from collections.abc import Callable, Sequence

import numpy as np
from jax import Array


def nodes(count: int) -> np.ndarray:
    """Points of the first kind, rising. They leave out the ends, where a function may jump."""
    return np.polynomial.chebyshev.chebpts1(count)


def extrema(count: int) -> np.ndarray:
    """Points of the second kind, rising from -1 to 1."""
    return np.polynomial.chebyshev.chebpts2(count)


def transform(count: int, points: Callable[[int], np.ndarray] = nodes) -> np.ndarray:
    """The matrix `[coefficients, points]` that turns samples into a series."""
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(points(count), count - 1))


def evaluate(coefficients: Sequence[Array], x: Array) -> Array:
    """The sum of coefficient k times T_k(x), by Clenshaw's recurrence. It takes two or more."""
    first, second = coefficients[-1], 0 * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        first, second = coefficient + 2 * x * first - second, first
    return coefficients[0] + x * first - second
