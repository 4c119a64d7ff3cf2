"""What a method hands to the engine: how to draw a block, and how many blocks to draw."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxrisk.engine.problem import Draws

# Fewer replicates would make the spread a poor estimate of the error; more would shorten each
# low-discrepancy sequence, and with it the gain.
REPLICATES = 16
# Independent draws lose nothing by being split further, and their errors get steadier.
_INDEPENDENT_REPLICATES = range(32, 64)


class Layout(NamedTuple):
    """`replicates` independent samples of `blocks * block` units each."""

    replicates: int
    blocks: int
    block: int

    @property
    def units(self) -> int:
        return self.blocks * self.block


def block_limit(dimension: int) -> int:
    """The most scenarios to evaluate at once: a cache's worth on a CPU, far more on a GPU."""
    elements, most = (2**17, 2**14) if jax.default_backend() == "cpu" else (2**25, 2**21)
    # With few columns, reading the factor matrix and the tables takes longer than using them.
    least = min(max(2**22 // dimension, 2**10), 2**12)
    return min(max(elements // dimension, least), most)


def lay_out(
    n: int,
    dimension: int,
    *,
    base: int | None = None,
    replicates: int | None = None,
    width: int = 1,
    least_blocks: int = 1,
) -> Layout:
    """Arrange at most `n` units of `width` scenarios each into replicates and blocks.

    With `base` 2 and no set number of replicates, each replicate is a power of two long, as Sobol
    points want, and 16 to 31 replicates take up at least 94% of the budget.
    """
    if replicates is None and base == 2:
        power = max((n // REPLICATES).bit_length() - 1, 0)
        replicates, n = n >> power, n >> power << power
    elif replicates is None:
        choices = _INDEPENDENT_REPLICATES if base is None else [REPLICATES]
        replicates = min(n, min(choices, key=lambda count: n % count))
    if not 1 <= replicates <= n:
        raise ValueError(
            f"n leaves {n} draws for {replicates} replicates: raise n or use fewer replicates."
        )
    units = n // replicates
    limit = min(max(block_limit(dimension) // (replicates * width), 1), -(-units // least_blocks))
    block = min(range(limit, limit // 2, -1), key=lambda size: units % size)
    return Layout(replicates, units // block, block)


def ceiling_of(defensive: float) -> float:
    """The largest weight, when this share of the draws comes from the model itself."""
    return 1 / defensive if defensive else math.inf


@dataclasses.dataclass(frozen=True)
class Plan:
    """A tuned sampler. It holds traced values, so it lives within one trace.

    Attributes:
        draw: the block whose first unit has the given index in every replicate.
        layout: the shape of a block, and their number.
        cost: loss evaluations a unit.
        setup: loss evaluations spent on tuning.
        status: `Status` bits raised by tuning.
        randomised: whether the replicates are independent, so that errors can be estimated.
        extensible: whether the first blocks are a valid sample, so that `rtol` may stop early.
        blocks: the number of blocks, where tuning decides it.
        spare: how many of those, the last, serve only for their `Draws.notes`.
        choice: which of the method's `_choices` tuning picked.
        window: centre `[K]` and half-width `[K]` of a range known to hold each VaR. Without it
            the first block supplies one.
        smooth: whether units integrate across the threshold instead of hitting or missing it.
            The first two scenarios of a unit then lie below and round the threshold, and the rest
            beyond it, so only hits among the former and misses among the latter are in doubt.
        ceiling: the largest weight a unit can have, where one is known.
        blind: given a number of units, the shares `[2]` of the probability and of the mean excess
            that tuning found and a run of that size is unlikely to draw.
    """

    draw: Callable[[Array], Draws]
    layout: Layout
    cost: ArrayLike = 1
    setup: ArrayLike = 0
    status: ArrayLike = 0
    randomised: bool = True
    extensible: bool = True
    blocks: ArrayLike | None = None
    spare: ArrayLike = 0
    choice: ArrayLike = 0
    window: tuple[Array, Array] | None = None
    smooth: ArrayLike = False
    ceiling: ArrayLike = 1.0
    blind: Callable[[Array], Array] | None = None
