"""Independent and antithetic points from a counter-based generator."""

import dataclasses
import functools

import jax
import jax.numpy as jnp

from jaxrisk.points.base import PointSet, Source, indices, seed_words

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = 0x1BD11BDA


@functools.partial(jax.jit, static_argnames="rounds")
def threefry(seeds: jax.Array, counter: jax.Array, rounds: int = 13) -> jax.Array:
    """The first word of Threefry-2x32 on (counter, 0), keyed by `seeds[0]` and `seeds[1]`.

    JAX's own generator is this one with 20 rounds, but on a CPU it runs as a loop through memory,
    several times slower. Thirteen rounds pass BigCrush (Salmon et al. 2011).
    """
    keys = (seeds[0], seeds[1], seeds[0] ^ seeds[1] ^ jnp.uint32(_PARITY))
    x, y = counter + keys[0], keys[1]
    for done in range(1, rounds + 1):
        turn = _ROTATIONS[(done - 1) % 8]
        x = x + y
        y = ((y << turn) | (y >> (32 - turn))) ^ x
        if done % 4 == 0:
            group = done // 4
            x, y = x + keys[group % 3], y + (keys[(group + 1) % 3] + group)
    return x


@dataclasses.dataclass(frozen=True)
class RandomPoints(PointSet):
    """Independent uniform points: one stream for each coordinate of each replicate."""

    def source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        seeds = seed_words(key, 2, dimension, replicates)
        return lambda start, count: threefry(seeds, indices(start, count)[None, None])


@dataclasses.dataclass(frozen=True)
class AntitheticPoints(PointSet):
    """Independent pairs: point 2k is uniform and point 2k + 1 is one minus it."""

    def source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        seeds = seed_words(key, 2, dimension, replicates)

        def block(start: jax.Array | int, count: int) -> jax.Array:
            index = indices(start, count)[None, None]
            return threefry(seeds, index >> 1) ^ -(index & 1)

        return block
