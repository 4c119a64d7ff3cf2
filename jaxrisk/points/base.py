"""What every point set provides."""

import abc
from collections.abc import Callable
from typing import ClassVar

import jax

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

    @abc.abstractmethod
    def source(self, key: jax.Array, dimension: int, replicates: int, size: int) -> Source:
        """Set up `replicates` independent sets of `size` points. Later indices are harmless."""
