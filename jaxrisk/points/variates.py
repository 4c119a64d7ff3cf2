"""From 32-bit binary fractions to uniform and normal variates.

The word b stands for the midpoint u = (b + 1/2) / 2^32, so 0 and 1 never occur, and the
complement of b stands for 1 - u.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax.typing import DTypeLike

_LARGEST_W = 31 * np.log(2)  # of w = -log(4 u (1 - u)), at u = 2^-33
_OFFSET = 2.0


@functools.partial(jax.jit, static_argnames="dtype")
def to_uniform(bits: jax.Array, dtype: DTypeLike) -> jax.Array:
    """Uniform variates strictly between 0 and 1, shaped like `bits`."""
    return jnp.minimum((bits.astype(dtype) + 0.5) * 2.0**-32, 1 - jnp.finfo(dtype).epsneg)


@functools.partial(jax.jit, static_argnames="dtype")
def to_normal(bits: jax.Array, dtype: DTypeLike) -> jax.Array:
    """Standard normal variates shaped like `bits`: at most 6.34 in size, and exactly symmetric.

    The quantile is (2u - 1) g(w) with w = -log(4 u (1 - u)) (Giles 2011). Over the range that 32
    bits reach, one polynomial in sqrt(w + 2) gives g, so there is no branch and no table.
    """
    signed = jax.lax.bitcast_convert_type(bits, jnp.int32)
    upper = signed >> 31  # all ones above the median
    # Both are formed as integers, so the tails and the centre keep their relative precision.
    tail = ((signed ^ upper).astype(dtype) + 0.5) * 2.0**-31  # 2 min(u, 1 - u)
    centre = ((~(signed ^ upper) & 0x7FFFFFFF).astype(dtype) + 0.5) * 2.0**-31  # |2u - 1|
    root = jnp.sqrt(_OFFSET - jnp.log(tail * (1 + centre)))
    middle, coefficients = _polynomial(18 if jnp.finfo(dtype).bits == 64 else 10)
    x, g = root - middle, coefficients[0]
    for coefficient in coefficients[1:]:
        g = g * x + coefficient
    return jnp.where(upper < 0, centre, -centre) * g


@functools.cache
def _polynomial(degree: int) -> tuple[float, list[float]]:
    """Chebyshev's interpolant of g: its centre and its coefficients, highest power first."""
    low, high = np.sqrt(_OFFSET), np.sqrt(_OFFSET + _LARGEST_W)
    middle = (low + high) / 2

    def g(x: np.ndarray) -> np.ndarray:
        w = (x + middle) ** 2 - _OFFSET
        centre = np.sqrt(-np.expm1(-w))
        return -scipy.special.ndtri(np.exp(-w) / (2 * (1 + centre))) / centre

    series = np.polynomial.Chebyshev.interpolate(g, degree, [low - middle, high - middle])
    return float(middle), series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()
