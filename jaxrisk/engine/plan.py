"""What a method hands to the engine: how to draw a block, and how many blocks to draw."""

import dataclasses
import math
from collections.abc import Callable

from jax import Array
from jax.typing import ArrayLike

from jaxrisk.engine.layout import Layout
from jaxrisk.engine.problem import Draws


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
