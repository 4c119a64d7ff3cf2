"""The normal distribution and its inverse, several times as fast as `ndtr` and `ndtri`."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxrisk.numerics.kernels import log

# Beyond this score the normal tail is zero in both precisions.
CERTAIN = 40.0
# The centre of the map z -> 1 / (1 + z / centre), in which the Mills ratio is nearly a polynomial.
_CENTRE = 5.0
# The range of sqrt(-2 log p) over which the inverse is fitted: p from 1/2 down to 5e-32.
_DEPTHS = math.sqrt(2 * math.log(2)), 12.0
_LOW, _HIGH = _DEPTHS[1] ** -0.5, _DEPTHS[0] ** -0.5


@jax.custom_jvp
def sides(score: Array) -> tuple[Array, Array]:
    """N(score) and N(-score), each accurate in its own tail."""
    size = jnp.abs(score)
    shrunk = _CENTRE / (_CENTRE + size)
    argument = 2 * shrunk - 1
    series = jnp.zeros_like(score)
    for coefficient in _mills_coefficients(20 if score.dtype == jnp.float64 else 9):
        series = series * argument + coefficient
    tail = jnp.exp(-size * size / 2) * shrunk * series
    return jnp.where(score > 0, 1 - tail, tail), jnp.where(score > 0, tail, 1 - tail)


@sides.defjvp
def _sides_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    score = jnp.clip(primals[0], -CERTAIN, CERTAIN)
    change = tangents[0] * (jnp.exp(-score * score / 2) / math.sqrt(2 * math.pi))
    return sides(*primals), (change, -change)


@functools.cache
def _mills_coefficients(degree: int) -> list[float]:
    """N(-z) exp(z^2 / 2) / u as a polynomial in 2u - 1, highest power first."""

    def exact(argument: np.ndarray) -> np.ndarray:
        shrunk = (argument + 1) / 2
        return special.erfcx(_CENTRE * (1 / shrunk - 1) / math.sqrt(2)) / (2 * shrunk)

    return _polynomial(exact, degree)


def tail_score(tail: Array) -> Array:
    """The score that leaves `tail` above it, for a tail of at most 1/2. It stops at 11.7."""
    depth = jnp.minimum(jnp.sqrt(-2 * log(tail)), _DEPTHS[1])
    argument = (2 * jax.lax.rsqrt(depth) - _LOW - _HIGH) / (_HIGH - _LOW)
    series = jnp.zeros_like(tail)
    for coefficient in _score_coefficients(14 if tail.dtype == jnp.float64 else 9):
        series = series * argument + coefficient
    return depth * series


@functools.cache
def _score_coefficients(degree: int) -> list[float]:
    def exact(argument: np.ndarray) -> np.ndarray:
        depth = ((argument * (_HIGH - _LOW) + _LOW + _HIGH) / 2) ** -2
        return -special.ndtri_exp(-(depth**2) / 2) / depth

    return _polynomial(exact, degree)


def _polynomial(function: Callable[[Any], Any], degree: int) -> list[float]:
    """The interpolant at Chebyshev's nodes on [-1, 1], highest power first."""
    chebyshev = np.polynomial.chebyshev
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))[::-1].tolist()
