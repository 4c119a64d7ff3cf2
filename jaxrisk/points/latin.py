"""Latin hypercube points, each made from its index alone."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxrisk.points.base import PointSet, Source
from jaxrisk.points.words import indices, seed_words, subdivide, threefry


@dataclasses.dataclass(frozen=True)
class LatinPoints(PointSet):
    """Each coordinate of a replicate has one point in each of `size` equal cells."""

    extensible: ClassVar[bool] = False

    def _source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        # A pair of indices escapes a round with probability 1/2, so after this many the
        # permutation is as good as a uniform one for the variance.
        rounds = size.bit_length() + 6
        seeds = seed_words(key, 3 + 2 * rounds, dimension, replicates)
        pivots, salts = seeds[3::2] % size, seeds[4::2]

        def block(start: jax.Array | int, count: int) -> jax.Array:
            index = indices(start, count)[None, None]
            turned = (index + seeds[2] % size) % size
            cell, _ = jax.lax.scan(
                lambda x, keys: (_swap_or_not(x, keys[0], keys[1], size), None),
                turned,
                (pivots, salts),
            )
            return subdivide(cell, threefry(seeds[:2], index), size)

        return block


def _swap_or_not(x: jax.Array, pivot: jax.Array, salt: jax.Array, size: int) -> jax.Array:
    """One round of Hoang, Morris and Rogaway's (2012) shuffle of 0, ..., size - 1.

    Each x is paired with pivot - x, and a keyed coin decides whether the pair trades places.
    Unlike cycle walking, it takes a fixed number of steps for any size.
    """
    partner = jnp.where(x > pivot, pivot + size, pivot) - x
    coin = (jnp.maximum(x, partner) + salt) * jnp.uint32(0x85EBCA6B)  # MurmurHash3's multipliers
    coin = (coin ^ (coin >> 13)) * jnp.uint32(0xC2B2AE35)
    return jnp.where(coin >> 31 == 1, partner, x)
