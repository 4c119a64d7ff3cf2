"""The generalized Faure sequence of Tezuka (1995)."""

import dataclasses
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.points.base import PointSet, Source
from jaxrisk.points.words import indices, seed_words, subdivide, threefry

_LARGEST_BASE = 32749  # the last prime for which a sum of digit products fits in 32 bits


@dataclasses.dataclass(frozen=True, kw_only=True)
class FaurePoints(PointSet):
    """A (0, D)-sequence in the least prime base b >= D.

    The digits of coordinate d are A_d P^d a + e_d (mod b), where a holds the digits of the index
    and P is Pascal's matrix. The lower-triangular A_d and the shift e_d, which makes each point
    uniform, are drawn from the key, and so are the digits past those that tell points apart.
    Without `scramble` this is Faure's original sequence.
    """

    scramble: bool = True

    @property
    def randomised(self) -> bool:
        return self.scramble

    def _source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        base = faure_base(dimension)
        digits = next(m for m in itertools.count(1) if base**m >= size)
        matrices = jnp.asarray(_pascal_powers(dimension, base, digits))
        shifts = jnp.zeros((digits, 1, 1, 1), jnp.uint32)
        if self.scramble:
            seeds = seed_words(key, 2 + digits * (digits + 2), dimension, replicates)
            words = seeds[2:].reshape(digits + 2, digits, dimension, replicates, 1)
            lower = _lower_triangular(words[2:], base)
            matrices = (lower[:, :, None] * matrices[None]).sum(1, dtype=jnp.uint32) % base
            # Two words, since the remainder of one would be uneven by base / 2^32.
            shifts = (words[0] % base * (2**32 % base) + words[1] % base) % base

        def block(start: jax.Array | int, count: int) -> jax.Array:
            index = indices(start, count)[None, None]
            places = [index // jnp.uint32(base**k) % base for k in range(digits)]

            def prepend(tail: jax.Array, row: tuple[jax.Array, ...]) -> tuple[jax.Array, None]:
                digit = sum((row[0][k] * places[k] for k in range(digits)), row[1]) % base
                return subdivide(digit, tail, base), None

            tail = (
                threefry(seeds[:2], index)
                if self.scramble
                else jnp.zeros((dimension, replicates, count), jnp.uint32)
            )
            return jax.lax.scan(prepend, tail, (matrices, shifts), reverse=True)[0]

        return block


def faure_base(dimension: int) -> int:
    """The least prime that is at least `dimension`."""
    if dimension > _LARGEST_BASE:
        raise ValueError(
            f"Faure points have at most {_LARGEST_BASE} dimensions, and {dimension} are needed. "
            'Use "lhs" or "random" points, or a model with fewer factors.'
        )
    candidates = itertools.count(max(dimension, 2))
    return next(b for b in candidates if all(b % k for k in range(2, math.isqrt(b) + 1)))


def _pascal_powers(dimension: int, base: int, digits: int) -> np.ndarray:
    """P^d[j, k] = C(k, j) d^(k - j) mod base, as uint32[digits, digits, dimension, 1, 1]."""
    powers = np.zeros((digits, digits, dimension, 1, 1), np.uint32)
    for j, k in itertools.combinations_with_replacement(range(digits), 2):
        entry = [math.comb(k, j) * pow(d, k - j, base) % base for d in range(dimension)]
        powers[j, k, :, 0, 0] = entry
    return powers


def _lower_triangular(words: jax.Array, base: int) -> jax.Array:
    """Invertible lower-triangular matrices mod `base`, on the first two axes of random words."""
    row, column = np.indices(words.shape[:2])[..., None, None, None]
    return jnp.where(
        row == column, 1 + words % (base - 1), jnp.where(row > column, words % base, 0)
    )
