"""Stratified samples in stages, each allocated by what the earlier ones saw (Başoğlu, Fig. 2.1).

Every replicate is one complete stratified sample. Its units fill the strata in order, and a unit
weighs its stratum's probability over the stratum's share of the units.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.engine.blocks import Sums, fold
from jaxrisk.engine.layout import Layout, lay_out
from jaxrisk.engine.problem import Draws, Problem
from jaxrisk.methods.stratified.allocation import whole_counts
from jaxrisk.methods.stratified.responses import Moments, Responses
from jaxrisk.points import point_set
from jaxrisk.tuning.strata import Strata, locate

Source = Callable[[Array, int], Array]


@dataclasses.dataclass(frozen=True)
class Sampler:
    """Scenarios conditional on a stratum.

    `scenarios(stratum[block], bits[rows, R, block])` weighs draws by the likelihood ratio alone.
    """

    problem: Problem
    strata: Strata
    rows: int
    scenarios: Callable[[Array, Array], Draws]

    @property
    def probabilities(self) -> Array:
        return self.strata.probabilities(self.problem.dtype)

    @property
    def exploring(self) -> Array:
        """Shares for a first look: proportional, except that small strata are not overlooked."""
        return (self.probabilities + 1 / self.strata.size) / 2

    def source(self, key: Array, layout: Layout) -> Source:
        return point_set("random").source(key, self.rows, layout.replicates, layout.units)

    def weights(self, counts: Array) -> Array:
        """The weight `[I]` of a unit in each stratum, given the `counts[K, I]` of K stages."""
        pooled = counts.sum(0).astype(self.problem.dtype)
        return self.probabilities * (pooled.sum() / pooled)

    def drawing(self, source: Source, counts: Array, block: int) -> Callable[[Array], Draws]:
        """`Plan.draw` for the stages with `counts[K, I]`, end to end and pooled (eq. 2.14)."""
        weights = self.weights(counts)

        def draw(start: Array) -> Draws:
            cell = locate(counts.ravel(), start + jnp.arange(block, dtype=jnp.int32))
            stratum = cell % self.strata.size
            draws = self.scenarios(stratum, source(start, block))
            return draws._replace(weights=draws.weights * weights[stratum][None])

        return draw


class Schedule(NamedTuple):
    """Stages that follow each other in one layout, and the number of blocks in each."""

    layout: Layout
    blocks: tuple[int, ...]


def schedule(sizes: list[float], most: int, replicates: int) -> Schedule:
    """Stages of about `sizes` draws, and together no more, in blocks of one shape."""
    # Several blocks to the least stage where the stages are alike, so that rounding is slight.
    least = min(min(sizes), sum(sizes) / 6) if len(sizes) > 1 else sizes[0]
    block = lay_out(max(int(least), replicates), most, replicates=replicates).block
    ends = np.cumsum(sizes) / (block * replicates)
    ends = np.append(np.round(ends[:-1]), math.floor(ends[-1] + 1e-9)).astype(int)
    blocks = tuple(map(int, np.diff(ends, prepend=0)))
    return Schedule(Layout(replicates, int(ends[-1]), block), blocks)


def learn(
    sampler: Sampler,
    source: Source,
    stages: Schedule,
    responses: Responses,
    allocate: Callable[[Moments, Array], Array],
    floors: Array,
) -> tuple[Array, Array]:
    """Run the stages, and return their counts `[K, I]` and the shares `[I]` they advise next.

    `allocate(moments, counts)` gives shares from all the draws so far; no stratum gets less than
    its share in `floors[I]`. One traced stage serves them all.
    """
    block, size = stages.layout.block, sampler.strata.size

    def draw(start: Array, first: Array, counts: Array) -> tuple[Draws, Array]:
        stratum = locate(counts, start + jnp.arange(block, dtype=jnp.int32))
        return sampler.scenarios(stratum, source(first * block + start, block)), stratum

    def summarise(drawn: tuple[Draws, Array], _: None) -> Sums:
        return Sums(responses.moments(*drawn, size))

    def stage(state: tuple, blocks: Array) -> tuple[tuple, Array]:
        first, seen, moments, shares = state
        counts = whole_counts(shares, floors, blocks * block)
        folded = fold(
            lambda start: draw(start, first, counts), summarise, blocks, block, sampler.problem.axes
        )
        seen, moments = seen + counts, jax.tree.map(jnp.add, moments, folded.sums.total)
        return (first + blocks, seen, moments, allocate(moments, seen)), counts

    zero, none = jnp.zeros((), jnp.int32), jnp.zeros(size, jnp.int32)
    shapes = jax.eval_shape(lambda: summarise(draw(zero, zero, none), None).total)
    empty = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
    state = zero, none, empty, sampler.exploring
    (*_, shares), counts = lax.scan(stage, state, jnp.array(stages.blocks, jnp.int32))
    return counts, shares
