"""What every point set provides."""

import abc
from collections.abc import Callable
from typing import ClassVar

import jax
import numpy as np

MOST_POINTS = 2**31 - 1

Source = Callable[[jax.Array | int, int], jax.Array]
"""`source(start, count) -> uint32[dimension, replicates, count]`.

Points `start` to `start + count - 1` of each replicate, as 32-bit binary fractions. `count` is
static, and `start`, which may be traced, is a multiple of it.
"""


class PointSet(abc.ABC):
    """Points in the unit cube, any block of which can be made from its index alone."""

    extensible: ClassVar[bool] = True
    """Whether every prefix of a replicate is itself a valid sample."""

    base: ClassVar[int | None] = None
    """The number whose powers are the best sizes, if it is the same in every dimension."""

    @property
    def randomised(self) -> bool:
        """Whether each point is uniform and replicates are independent, so errors can be had."""
        return True

    def source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        """Set up `replicates` independent sets of `size` points. Later indices are harmless."""
        if size > MOST_POINTS:
            raise ValueError(
                f"A replicate holds at most {MOST_POINTS} points, and {size} are needed. "
                "Lower n or use more replicates."
            )
        block = self._source(key, dimension, replicates, size)
        return lambda start, count: jax.lax.platform_dependent(
            block(start, count), cpu=_stored, default=lambda bits: bits
        )

    @abc.abstractmethod
    def _source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        """The generator behind `source`."""


def _stored(bits: jax.Array) -> jax.Array:
    """The same bits, written to memory.

    Fused with a table look-up, a generator is no longer vectorised on a CPU, and normal variates
    cost over twice as much. XLA fuses through an optimisation barrier, but not through a scatter.
    """
    return bits.at[0, 0, np.zeros(2, np.int32)].add(np.zeros(2, np.uint32))
