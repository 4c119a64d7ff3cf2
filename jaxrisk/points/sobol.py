"""Sobol points with nested uniform scrambling."""

import dataclasses
import functools
import math
from pathlib import Path
from typing import ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxrisk.points.base import TABLE, PointSet, Source
from jaxrisk.points.words import indices, seed_words

_Words = TypeVar("_Words", np.ndarray, jax.Array)

_BITS = 32


@dataclasses.dataclass(frozen=True, kw_only=True)
class SobolPoints(PointSet):
    """Sobol's sequence with Joe and Kuo's direction numbers, in SciPy's (Gray code) order."""

    scramble: bool = True
    base: ClassVar[int | None] = 2

    @property
    def randomised(self) -> bool:
        return self.scramble

    def _source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        columns = _generators(dimension)[:, : size.bit_length()]
        seeds = seed_words(key, 2, dimension, replicates) if self.scramble else None

        def block(start: jax.Array | int, count: int) -> jax.Array:
            # A point is linear in the bits of its index: the low bits come from a table.
            period = math.gcd(count, TABLE)
            offsets = _mirrored_points(columns, indices(start, count // period, period))
            mirrored = offsets[:, :, None] ^ _leading_points(dimension, period)[:, None]
            bits = _finish(mirrored.reshape(dimension, 1, count), seeds)
            return jnp.broadcast_to(bits, (dimension, replicates, count))

        return block

    def rows(
        self, key: jax.Array, dimension: int, size: int, starts: jax.Array, count: int
    ) -> jax.Array:
        if dimension < 16:  # rows too short to vectorise
            return super().rows(key, dimension, size, starts, count)
        # Transposing finished points would cost several times as much as making them.
        columns = _generators(dimension)[:, : size.bit_length()]
        offsets = _mirrored_points(columns, starts.astype(jnp.uint32)).T
        seeds = seed_words(key, 2, dimension, 1).reshape(2, 1, 1, -1) if self.scramble else None
        return _finish(offsets[:, None] ^ _leading_points(dimension, count).T[None], seeds)


@functools.lru_cache(maxsize=8)
def _generators(dimension: int) -> np.ndarray:
    """Point number 2^j of each coordinate, bits mirrored: uint32[dimension, 32]."""
    # Importing scipy.stats for its table of direction numbers would take half a second.
    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        polynomials, initial = table["poly"][:dimension], table["vinit"][:dimension]
    if dimension > len(polynomials):
        raise ValueError(
            f"Sobol points have at most {len(polynomials)} dimensions, and {dimension} are "
            'needed. Use "lhs" or "random" points, or a model with fewer factors.'
        )
    # Bratley and Fox's recurrence, for all coordinates at once. The first has no polynomial.
    degrees, rows = np.log2(polynomials).astype(int), np.arange(dimension)
    odd = np.pad(initial.astype(np.int64), ((0, 0), (0, _BITS - initial.shape[1])))
    for column in range(1, _BITS):
        new = odd[rows, np.maximum(column - degrees, 0)]
        for lag in range(1, min(column, degrees.max()) + 1):
            tap = (lag <= degrees) & (polynomials >> np.maximum(degrees - lag, 0))
            new ^= tap * odd[:, column - lag] << lag
        odd[:, column] = np.where(column < degrees, odd[:, column], new)
    odd[0] = 1
    numbers = (odd << np.arange(_BITS)[::-1]).astype(np.uint32)
    numbers[:, 1:] ^= numbers[:, :-1].copy()  # the Gray code of 2^j is 2^j + 2^(j-1)
    return _mirror(numbers)


@functools.lru_cache(maxsize=8)
def _leading_points(dimension: int, count: int) -> np.ndarray:
    """The first `count` points (a power of two), bits mirrored: uint32[dimension, count]."""
    table = np.zeros((dimension, 1), np.uint32)
    for column in _generators(dimension).T[: count.bit_length() - 1]:
        table = np.hstack([table, table ^ column[:, None]])
    return table


@jax.jit
def _mirrored_points(columns: jax.Array, numbers: jax.Array) -> jax.Array:
    """The points with the given indices, bits mirrored: uint32[dimension, len(numbers)]."""
    digits = (numbers[:, None] >> jnp.arange(columns.shape[1], dtype=jnp.uint32)[None]) & 1
    return jax.lax.reduce_xor(columns[:, None] * digits[None], [2])


@jax.jit
def _finish(mirrored: jax.Array, seeds: jax.Array | None) -> jax.Array:
    """Undo the mirroring, after Owen's scrambling by a hash (Burley 2020, Vegdahl's constants).

    Sums and products carry upwards only, so on mirrored bits each step permutes a digit as a
    function of the digits before it. The random offset makes each point exactly uniform. With
    the random odd multiplier every pair of points has exactly the law that Owen's scrambling
    gives it, hence so has the variance. The fixed steps break up the linear structure, which
    would give the error heavy tails.
    """
    if seeds is None:
        return _mirror(mirrored)
    x = mirrored ^ (mirrored * jnp.uint32(0x3D20ADEA))
    x = (x + seeds[0]) * (seeds[1] | 1)
    x ^= x * jnp.uint32(0x05526C56)
    x ^= x * jnp.uint32(0x53A22864)
    return _mirror(x)


def _mirror(x: _Words) -> _Words:
    """Reverse the order of the 32 bits."""
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        x = ((x >> shift) & mask) | ((x & mask) << shift)
    return (x >> 16) | (x << 16)
