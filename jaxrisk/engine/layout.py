"""How a sample is divided into replicates, and into blocks that fit in memory."""

from typing import NamedTuple

import jax

from jaxrisk.engine.problem import Problem

# Fewer replicates would make the spread a poor estimate of the error; more would shorten each
# low-discrepancy sequence, and with it the gain.
REPLICATES = 16
# Independent draws lose nothing by being split further, and their errors get steadier.
_INDEPENDENT_REPLICATES = range(32, 64)
# Numbers that a method holds beside the loss's, from the memory that XLA plans for an A100.
_PER_FACTOR, _PER_SCENARIO = 6, 32


class Layout(NamedTuple):
    """`replicates` independent samples of `blocks * block` units each."""

    replicates: int
    blocks: int
    block: int

    @property
    def units(self) -> int:
        return self.blocks * self.block


def block_limit(problem: Problem) -> int:
    """The most scenarios in a block: what the budget holds, and on a CPU what the cache does."""
    dimension = problem.dimension
    numbers = _PER_FACTOR * dimension + _PER_SCENARIO
    fitting = problem.memory // (numbers * problem.dtype.itemsize + problem.scenario_bytes)
    # A power of two, so that losses of much the same width share their compiled steps.
    fitting = 1 << max(fitting.bit_length() - 1, 0)
    return min(fitting, cache_limit(dimension) if jax.default_backend() == "cpu" else 2**22)


def cache_limit(dimension: int) -> int:
    """The number of scenarios that a CPU works through fastest."""
    # With few columns, reading the factor matrix and the tables takes longer than using them.
    least = min(max(2**22 // dimension, 2**10), 2**12)
    return min(max(2**17 // dimension, least), 2**14)


def lay_out(
    n: int,
    most: int,
    *,
    base: int | None = None,
    replicates: int | None = None,
    width: int = 1,
    least_blocks: int = 1,
) -> Layout:
    """Arrange at most `n` units of `width` scenarios each into replicates and blocks.

    A block holds `most` scenarios or fewer, as `block_limit` says, but a unit of every replicate.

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
    limit = min(max(most // (replicates * width), 1), -(-units // least_blocks))
    block = min(range(limit, limit // 2, -1), key=lambda size: units % size)
    return Layout(replicates, units // block, block)
