"""Tail probabilities, mean excesses and expectations: plain averages over the draws."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.engine import estimates
from jaxrisk.engine.blocks import Sums
from jaxrisk.engine.estimates import Estimate, Sample, ratio, spread
from jaxrisk.engine.floors import line_floors, line_powers, mean_error
from jaxrisk.engine.problem import Draws
from jaxrisk.engine.status import Status, flag


class Outcome(NamedTuple):
    """The estimates of one run: (VaR, ES), (probability, excess) or (mean,)."""

    estimates: tuple[Estimate, ...]
    status: Array
    # [R], each replicate's probability past the first threshold, or from the window's centre on.
    masses: Array | None = None
    bandwidth: Array | None = None  # for VaR: the range of losses that count as "at" it


def by_replicate(draws: Draws) -> tuple[Array, Array]:
    """Weights `[S, R, block]` and losses `[S, R, block, ...]`, whatever the leading batch axes."""
    weights = draws.weights.reshape(-1, *draws.weights.shape[-2:])
    return weights, draws.losses.reshape(weights.shape + draws.losses.shape[draws.weights.ndim :])


def in_doubt(weights: Array, beyond: Array, short: Array) -> Array:
    """The weights `[..., S, R, block]` of scenarios on the unexpected side. See `Plan.smooth`."""
    first = (np.arange(weights.shape[-3]) < 2).reshape(*[1] * (weights.ndim - 3), -1, 1, 1)
    return jnp.where(jnp.where(first, beyond, short), weights, 0)


def tail_sums(draws: Draws, thresholds: Array) -> Sums:
    """Sums `[5, K, R]` of w, w^2 and w * (loss - threshold) over the draws past each threshold.

    The last two are of w and w^2 over the scenarios that are in doubt. With them go `line_powers`.
    """
    weights, losses = by_replicate(draws)
    excess = losses[None] - thresholds[:, None, None, None]
    hits = jnp.where(excess > 0, weights[None], 0)
    # A NaN loss must not pass for a miss: it spoils the sums.
    hits = jnp.where(jnp.isnan(excess) & (weights[None] != 0), jnp.nan, hits)
    edge = in_doubt(weights[None], excess > 0, excess <= 0)
    terms = hits, hits**2, jnp.where(hits != 0, hits * excess, 0), edge, edge**2
    return Sums((jnp.stack(terms).sum((2, 4)), line_powers(hits)))


def tail_outcome(sums: Sums, thresholds: Array, sample: Sample) -> Outcome:
    """P(L > x) and E[L | L > x], the latter's error by the delta method for a ratio."""
    totals, floors = sums.total[0], line_floors(sums.total[1], sample)
    mass, squares, moment, edge, edge_squares = (total.T / sample.units for total in totals)
    probability, count = mass.mean(0), sample.count
    typical = ratio(squares.mean(0), jnp.abs(probability)) / count  # one hit's part in the estimate
    effective = ratio(probability, typical)
    # Stratified replicates can all count the same number of hits, and still be one hit out.
    doubt = 1.5 * jnp.minimum(ratio(edge_squares.mean(0), edge.mean(0)) / count, typical)
    doubt = jnp.maximum(doubt, floors.error * probability)
    noise, skewness = spread(mass)
    stderr = jnp.maximum(noise, jnp.where(sample.smooth, doubt, typical))
    stderr = jnp.hypot(stderr, sample.mass_error * probability)
    missed = probability <= 0
    unseen = (estimates.UNSEEN_DRAWS * sample.ceiling / count).astype(mass.dtype)
    found = estimates.skewed(0.0, probability, stderr, sample, skewness * sample.smooth)
    least = probability * (1 - floors.shortfall)
    scarce = effective < estimates.FEW_DRAWS / 3
    found = Estimate(
        probability,
        jnp.where(missed, unseen / sample.critical, stderr),
        jnp.clip(jnp.minimum(found.low, least), 0, 1),
        jnp.minimum(jnp.maximum(found.high, jnp.where(scarce, probability + unseen, 0)), 1),
    )

    mean = moment.mean(0) / jnp.where(missed, jnp.nan, probability)
    error, skewness = spread((moment - mean[None] * mass) / probability[None])
    error = jnp.hypot(
        error, jnp.hypot(sample.excess_error * mean, sample.rounding * (thresholds + mean))
    )
    excess = estimates.skewed(thresholds, mean, error.astype(mass.dtype), sample, skewness)
    excess = dataclasses.replace(excess, high=jnp.where(effective < 3, jnp.inf, excess.high))
    few = (effective < estimates.FEW_DRAWS) | (stderr > probability / 4) | (error > mean / 4)
    status = (
        flag(~jnp.isfinite(moment), Status.NOT_FINITE)
        | flag(missed, Status.NO_HITS)
        | flag(few & (probability > 0), Status.FEW_DRAWS)
    )
    return Outcome((found, excess), status, mass[:, 0])


def mean_sums(draws: Draws) -> Sums:
    """Sums `[R, ...]` of w * f, of its size, of its square and of its cube."""
    weights, values = by_replicate(draws)
    weights = jnp.expand_dims(weights, range(3, values.ndim))
    terms = jnp.where(weights != 0, weights * values, 0)
    return Sums(tuple(term.sum(2).sum(0) for term in (terms, jnp.abs(terms), terms**2, terms**3)))


def mean_outcome(sums: Sums, sample: Sample) -> Outcome:
    means, sizes, squares, cubes = (total / sample.units for total in sums.total)
    size, count = sizes.mean(0), sample.count
    moments = jnp.stack([means, squares, cubes]).mean(1)
    stderr = mean_error(spread(means)[0], moments, size, sample)
    stderr = jnp.hypot(stderr, sample.rounding * size)
    effective = count * ratio(size**2, squares.mean(0))
    few = (size > 0) & (effective < jnp.minimum(estimates.FEW_DRAWS, count / 4))
    status = flag(~jnp.isfinite(means), Status.NOT_FINITE) | flag(few, Status.FEW_DRAWS)
    return Outcome((estimates.symmetric(means.mean(0), stderr, sample),), status)
