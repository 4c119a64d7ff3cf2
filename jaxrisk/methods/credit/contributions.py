"""Each obligor's part of VaR and ES, from a second pass over the same draws.

For an obligor that loses c Y, with Y its default indicator,

    at VaR:  a = E[c Y | L = VaR]
    for ES:  a + E[(c Y - a) 1{L > VaR}] / tail

(Tasche 1999). Both are means of c Y h(L), where h is a narrow kernel or the tail's indicator.
Counting defaults would leave a small obligor with a handful of hits. But with h0 and h1 the values
of h without and with its default, Y h(L) = Y min(h0, h1) + Y (h1 - min(h0, h1)), and in the first
term Y may give way to its probability given the factors, since neither h0 nor h1 depends on it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.engine.blocks import Sums, fold
from jaxrisk.engine.estimates import Estimate, Sample, ratio, spread, symmetric
from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Draws, Problem, Target
from jaxrisk.engine.run import Run
from jaxrisk.methods.credit.lattice import Lines
from jaxrisk.numerics.normal import CERTAIN, sides
from jaxrisk.portfolios.credit import Credit

# The kernel reaches this many times as far as VaR's interval, so it narrows as the sample grows.
_BANDWIDTH = 5.0


class _Means(NamedTuple):
    """Means under a weight h(L), one for each replicate."""

    mass: Array  # [R], of h
    squares: Array  # [R], of each unit's weighted h, squared
    loss: Array  # [R], of h (L - VaR)
    parts: Array  # [obligors, R], of h c Y
    # [obligors], of the term that still counts defaults, and of its square; not by replicate.
    counted: Array
    counted_squares: Array


def rounding(loss: Array) -> Array:
    """How far the same defaults, added up in another order, may land from `loss`."""
    return 32 * jnp.finfo(loss.dtype).eps * jnp.abs(loss)


def contributions(
    positions: Any, plan: Plan, run: Run, problem: Problem, target: Target
) -> tuple[Estimate, Estimate]:
    """The parts `[K, positions]` of VaR and of ES. They come from the book, not `positions`."""
    book = cast(Credit, problem.loss)

    def at_level(level: tuple[Estimate, Estimate, Array]) -> tuple[Estimate, Estimate]:
        var, es, tail = level
        # An interval that ends at the VaR shows an atom, and the kernel then holds that alone.
        reach = jnp.minimum(var.value - var.low, var.high - var.value)
        least = jnp.maximum(rounding(var.value), jnp.finfo(reach.dtype).tiny)
        bandwidth = jnp.maximum(_BANDWIDTH * reach, least)

        def weight(in_tail: Array, losses: Array) -> Array:
            kernel = 1 - jnp.clip((losses - var.value) / bandwidth, -1, 1) ** 2
            return jnp.where(in_tail, losses > var.value + rounding(var.value), kernel)

        def summarise(draws: Draws, _: None) -> Sums:
            def under(in_tail: Array) -> _Means:
                return _block_sums(book, draws, functools.partial(weight, in_tail), var.value)

            return Sums(lax.map(under, jnp.array([False, True])))

        folded = fold(plan.draw, summarise, run.blocks, plan.layout.block, problem.axes)
        at_var, in_tail = (
            _Means(*(total[which] / run.sample.units for total in folded.sums.total))
            for which in range(2)
        )
        return _conclude(book, at_var, in_tail, var, es, tail, bandwidth, run.sample)

    return lax.map(at_level, (*run.outcome.estimates, target.values))


def _block_sums(book: Credit, draws: Draws, h: Callable[[Array], Array], var: Array) -> _Means:
    replicates, block = draws.weights.shape[-2:]
    losses = draws.losses.reshape(-1, replicates * block)
    weights = draws.weights.reshape(losses.shape) * h(losses)
    masses = weights.sum(0)
    if isinstance(draws.points, Lines):
        # One point of each line, picked in proportion to its weight, stands for the line.
        passed = jnp.cumsum(weights, axis=0) < (draws.points.spare * masses)[None]
        picked = jnp.minimum(passed.sum(0), len(weights) - 1)
        scenario, loss = draws.points.at(picked), jnp.take_along_axis(losses, picked[None], 0)
    else:
        scenario, loss = book._split(draws.points.reshape(-1, replicates * block)), losses

    margins, own = book._margins(scenario.common), book._own_loadings[:, None]
    defaults, amounts = margins + own * scenario.own > 0, book._amounts(scenario)
    scores = margins * (1 / jnp.maximum(own, 1e-15))
    probabilities = sides(jnp.clip(scores, -CERTAIN, CERTAIN))[0]
    otherwise = h(loss + jnp.where(defaults, -amounts, amounts))
    overlap = jnp.minimum(otherwise * ratio(1.0, h(loss)), 1)
    counted = jnp.where(defaults, (1 - overlap) * masses[None], 0)
    parts = amounts * (overlap * probabilities * masses[None] + counted)

    def by_replicate(values: Array) -> Array:
        # As a product, because XLA's sums over a short last axis are slow on a CPU.
        return values @ np.repeat(np.eye(replicates, dtype=values.dtype), block, axis=0)

    return _Means(
        mass=by_replicate(masses),
        squares=by_replicate(masses**2),
        loss=by_replicate((weights * (losses - var)).sum(0)),
        parts=by_replicate(parts),
        counted=counted.sum(1),
        counted_squares=(counted**2).sum(1),
    )


def _conclude(
    book: Credit,
    at_var: _Means,
    in_tail: _Means,
    var: Estimate,
    es: Estimate,
    tail: Array,
    bandwidth: Array,
    sample: Sample,
) -> tuple[Estimate, Estimate]:
    """Each replicate's estimates, to first order in the ratios, and then their mean and spread."""
    mass, beyond = at_var.mass.mean(), in_tail.mass.mean()
    level = at_var.parts.mean(1, keepdims=True) / mass
    var_parts = level + (at_var.parts - level * at_var.mass[None]) / mass
    var_parts = _adding_up(var_parts, jnp.broadcast_to(var.value, at_var.mass.shape))

    level, on_the_atom = var_parts.mean(1, keepdims=True), 1 - beyond / tail
    es_parts = level + (var_parts - level) * on_the_atom
    es_parts += (in_tail.parts - level * in_tail.mass[None]) / tail
    es_parts = _adding_up(es_parts, es.value + (in_tail.loss - in_tail.loss.mean()) / tail)

    amounts, uncertain = book._mean_amounts, (book.probabilities > 0) & (book.probabilities < 1)

    def unseen(means: _Means, scale: Array, possible: Array) -> Array:
        """An error for the defaults that are counted, where too few were drawn to show one.

        It is what one more typical draw would add, and fades as their effective number grows.
        An amount far below the `scale` of h is nearly all smoothed.
        """
        total = means.mass.mean()
        one_draw = ratio(means.squares.mean(), total**2 * sample.count)
        share = jnp.minimum(one_draw * jnp.minimum(amounts / scale, 1), possible)
        seen = ratio(means.counted**2, means.counted_squares) * sample.units
        return jnp.where(uncertain, amounts * share / (1 + seen), 0)

    at_most = book.probabilities / tail
    fits = amounts <= var.value + bandwidth
    unseen_at_var = unseen(at_var, bandwidth, jnp.where(fits, 1, 0))
    unseen_in_tail = unseen(in_tail, es.value - var.value + bandwidth, at_most)
    unseen_in_tail += jnp.minimum(unseen_at_var * jnp.abs(on_the_atom), amounts * at_most)
    shifted = jnp.where(uncertain, level[:, 0], 0) * ratio(var.stderr, var.value)

    def estimate(parts: Array, floor: Array) -> Estimate:
        parts = book._by_position(parts)
        value = parts.mean(1)
        error = jnp.hypot(spread(parts.T)[0], jnp.hypot(floor, sample.rounding * value))
        return symmetric(value, error, sample)

    def combined(errors: Array) -> Array:
        return jnp.sqrt(book._by_position(ratio(errors, es.value) ** 2)) * es.value

    return (
        estimate(var_parts, jnp.hypot(combined(unseen_at_var), book._by_position(shifted))),
        estimate(es_parts, combined(unseen_in_tail)),
    )


def _adding_up(parts: Array, totals: Array) -> Array:
    """`parts[obligors, R]`, made to add up to `totals[R]`.

    Smoothing leaves a gap of mean zero. It is shared in proportion to the parts' standard errors,
    so that a part known exactly stays as it is.
    """
    errors = spread(parts.T)[0]
    return parts + ratio(errors, errors.sum())[:, None] * (totals - parts.sum(0))[None]
