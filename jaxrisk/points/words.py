"""Arithmetic on 32-bit words, which needs no 64-bit types: indices, random bits, fractions."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.numerics.kernels import apart

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = 0x1BD11BDA
_THREEFRY = "threefry2x32"


def indices(start: jax.Array | int, count: int, step: int = 1) -> jax.Array:
    """The `count` indices start, start + step, ..., as uint32."""
    return jnp.asarray(start, jnp.uint32) + jnp.uint32(step) * jnp.arange(count, dtype=jnp.uint32)


@jax.jit
def threefry(seeds: jax.Array, counter: jax.Array) -> jax.Array:
    """The first word of Threefry-2x32-20 (Salmon et al. 2011) on (counter, 0), keyed by `seeds`.

    This is JAX's own generator. On a CPU JAX runs it as a loop through memory; written out, it
    is one kernel, which compiles and runs several times faster.
    """
    keys = (seeds[0], seeds[1], seeds[0] ^ seeds[1] ^ jnp.uint32(_PARITY))
    x, y = counter + keys[0], keys[1]
    for group in range(1, 6):
        for turn in _ROTATIONS[:4] if group % 2 else _ROTATIONS[4:]:
            x = x + y
            y = ((y << turn) | (y >> (32 - turn))) ^ x
        x, y = x + keys[group % 3], y + (keys[(group + 1) % 3] + group)
    return x


def branch(key: jax.Array, index: jax.Array | int) -> jax.Array:
    """A key for a stream of points that is independent of the others branched from `key`.

    Threefry gives unrelated streams for any two distinct keys, so a cheap bijection will do.
    `jax.random.split` would add a tenth of a second to the compilation each time it is used.
    """
    step = (jnp.asarray(index).astype(jnp.uint32) + 1) * np.array([0x9E3779B9, 0xBB67AE85], "u4")
    return jax.random.wrap_key_data(_key_words(key) * np.uint32(0x2C1B3C6D) + step, impl=_THREEFRY)


def _key_words(key: jax.Array) -> jax.Array:
    data = jax.random.key_data(key)
    return data if data.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)


def seed_words(key: jax.Array, words: int, dimension: int, replicates: int) -> jax.Array:
    """Random uint32[words, dimension, replicates, 1], ready to broadcast against a block."""
    shape = (words, dimension, replicates, 1)
    # Counting from 2^31 keeps clear of the counters that `split` and `fold_in` use.
    counters = indices(2**31, math.prod(shape))
    # Fused into a block, the seeds would be computed again for every point.
    return apart(threefry)(_key_words(key), counters).reshape(shape)


def subdivide(cell: jax.Array, fraction: jax.Array, cells: int) -> jax.Array:
    """(cell + fraction) / cells, both fractions being binary ones; too low by under 3 / 2^32."""
    if cells == 1:
        return fraction
    high, low = divmod(2**64 // cells, 2**32)
    return cell * jnp.uint32(high) + _high_product(cell, low) + _high_product(fraction, high)


def _high_product(x: jax.Array, y: int) -> jax.Array:
    """The upper word of x * y."""
    x1, x0, y1, y0 = x >> 16, x & 0xFFFF, y >> 16, y & 0xFFFF
    first = x1 * y0 + ((x0 * y0) >> 16)
    second = x0 * y1 + (first & 0xFFFF)
    return x1 * y1 + (first >> 16) + (second >> 16)
