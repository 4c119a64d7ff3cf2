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

from jaxrisk.numerics.tables import polynomials


@functools.partial(jax.jit, static_argnames="dtype")
def to_uniform(bits: jax.Array, dtype: DTypeLike) -> jax.Array:
    """Uniform variates strictly between 0 and 1, shaped like `bits`."""
    return jnp.minimum((bits.astype(dtype) + 0.5) * 2.0**-32, 1 - jnp.finfo(dtype).epsneg)


@functools.partial(jax.jit, static_argnames="dtype")
def to_normal(bits: jax.Array, dtype: DTypeLike) -> jax.Array:
    """Standard normal variates shaped like `bits`: at most 6.34 in size, and exactly symmetric.

    The quantile is a polynomial on each equal piece of each octave of min(u, 1 - u), right to
    1e-10 in float64 and 1e-6 in float32. Integers find the piece, so neither tail is rounded.
    """
    split, degree = (6, 3) if jnp.finfo(dtype).bits == 64 else (5, 2)
    upper = bits >> 31
    tail = ((bits ^ -upper) << 1) | 1  # 2^33 min(u, 1 - u)
    octave = jax.lax.clz(tail)
    mantissa = (tail << octave) << 1
    piece = (octave << split) | (mantissa >> (32 - split))
    # Signed integers convert to floats in one instruction; the last bit is zero already.
    x = ((mantissa << split) >> 1).astype(jnp.int32).astype(dtype) * 2.0**-31
    lower = polynomials(jnp.asarray(_coefficients(split, degree), dtype), piece, x)
    return jnp.where(upper == 1, -lower, lower)


@functools.cache
def _coefficients(split: int, degree: int) -> np.ndarray:
    """Interpolants at Chebyshev's nodes, lowest power first: [32 * 2^split, degree + 1]."""
    nodes = (1 + np.polynomial.chebyshev.chebpts1(degree + 1)) / 2
    octave, piece = np.divmod(np.arange(32 << split), 1 << split)
    tail = 0.25 * 2.0**-octave * (1 + (piece + nodes[:, None]) / 2**split)
    return np.linalg.solve(np.vander(nodes, increasing=True), scipy.special.ndtri(tail)).T
