"""What every point set provides."""

import abc
from collections.abc import Callable
from typing import ClassVar

import jax

from jaxrisk.numerics.kernels import apart

MOST_POINTS = 2**31 - 1
TABLE = 1024  # the most leading points that a sequence keeps as a constant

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
        # Fused with a table look-up, a generator is no longer vectorised on a CPU.
        return lambda start, count: apart(lambda first: block(first, count))(start)

    def rows(
        self, key: jax.Array, dimension: int, size: int, starts: jax.Array, count: int
    ) -> jax.Array:
        """Blocks of one replicate, a point to a row: uint32[len(starts), count, dimension].

        `count` is a power of two no larger than `TABLE`, and divides each of `starts`.
        """
        source = self.source(key, dimension, 1, size)
        return jax.lax.map(lambda start: source(start, count)[:, 0].T, starts)

    @abc.abstractmethod
    def _source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        """The generator behind `source`."""
