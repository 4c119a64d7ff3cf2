"""Independent and antithetic points from a counter-based generator."""

import dataclasses

import jax

from jaxrisk.points.base import PointSet, Source
from jaxrisk.points.words import indices, seed_words, threefry


@dataclasses.dataclass(frozen=True)
class RandomPoints(PointSet):
    """Independent uniform points: one stream for each coordinate of each replicate."""

    def _source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        seeds = seed_words(key, 2, dimension, replicates)
        return lambda start, count: threefry(seeds, indices(start, count)[None, None])


@dataclasses.dataclass(frozen=True)
class AntitheticPoints(PointSet):
    """Independent pairs: point 2k is uniform and point 2k + 1 is one minus it."""

    def _source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        seeds = seed_words(key, 2, dimension, replicates)

        def block(start: jax.Array | int, count: int) -> jax.Array:
            index = indices(start, count)[None, None]
            return threefry(seeds, index >> 1) ^ -(index & 1)

        return block
