"""Tail probabilities, mean excesses and expectations: plain averages over the draws."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine import estimates
from jaxrisk.engine.blocks import Sums
from jaxrisk.engine.estimates import Estimate, Sample, ratio, spread
from jaxrisk.engine.floors import mean_error, one_draw, share_of_excess
from jaxrisk.engine.problem import Draws
from jaxrisk.engine.status import Status, flag


class Outcome(NamedTuple):
    """The estimates of one run: (VaR, ES), (probability, excess) or (mean,)."""

    estimates: tuple[Estimate, ...]
    status: Array
    # The relative error of the probability beyond the first threshold or VaR.
    tail_error: Array | None = None
    bandwidth: Array | None = None  # for VaR: the range of losses that count as "at" it


def by_replicate(draws: Draws) -> tuple[Array, Array]:
    """Weights `[S, R, block]` and losses `[S, R, block, ...]`, whatever the leading batch axes."""
    weights = draws.weights.reshape(-1, *draws.weights.shape[-2:])
    return weights, draws.losses.reshape(weights.shape + draws.losses.shape[draws.weights.ndim :])


def tail_sums(draws: Draws, thresholds: Array) -> Sums:
    """Sums `[4, K, R]` past each threshold: of w and w * (loss - threshold), and their squares."""
    weights, losses = by_replicate(draws)
    excess = losses[None] - thresholds[:, None, None, None]
    hits = jnp.where(excess > 0, weights[None], 0)
    # A NaN loss must not pass for a miss: it spoils the sums.
    hits = jnp.where(jnp.isnan(excess) & (weights[None] != 0), jnp.nan, hits)
    moments = jnp.where(hits != 0, hits * excess, 0)
    terms = hits, hits**2, moments, moments**2
    return Sums(jnp.stack([term.sum(3).sum(1) for term in terms]))


def tail_outcome(sums: Sums, thresholds: Array, sample: Sample) -> Outcome:
    """P(L > x) and E[L | L > x], the latter's error by the delta method for a ratio."""
    mass, squares, moment, moment_squares = (total.T / sample.units for total in sums.total)
    probability, count = mass.mean(0), sample.count
    effective, floor = one_draw(probability, squares.mean(0) / count, sample)
    noise, skewness = spread(mass)
    stderr = jnp.hypot(jnp.maximum(noise, floor), sample.mass_error * probability)
    missed = probability <= 0
    unseen = (estimates.UNSEEN_DRAWS * sample.ceiling / count).astype(mass.dtype)
    found = estimates.skewed(0.0, probability, stderr, sample, skewness, floor)
    scarce = effective < estimates.FEW_DRAWS / 3
    found = Estimate(
        jnp.minimum(probability, 1),  # weights add up to one only on average
        jnp.where(missed, unseen / sample.critical, stderr),
        jnp.clip(found.low, 0, 1),
        jnp.minimum(jnp.maximum(found.high, jnp.where(scarce, probability + unseen, 0)), 1),
    )

    mean = moment.mean(0) / jnp.where(missed, jnp.nan, probability)
    error, skewness = spread((moment - mean[None] * mass) / probability[None])
    shared = jnp.hypot(sample.mass_error * mean, sample.rounding * (thresholds + mean))
    share = share_of_excess(moment.mean(0), moment_squares.mean(0) / count, sample)
    mean_floor = mean * jnp.maximum(ratio(floor, probability), share)
    error = jnp.hypot(jnp.maximum(error, mean_floor), shared).astype(mass.dtype)
    excess = estimates.skewed(thresholds, mean, error, sample, skewness, mean_floor)
    excess = dataclasses.replace(excess, high=jnp.where(effective < 3, jnp.inf, excess.high))
    few = (effective < estimates.FEW_DRAWS) | (stderr > probability / 4) | (error > mean / 4)
    status = (
        flag(~jnp.isfinite(moment), Status.NOT_FINITE)
        | flag(missed, Status.NO_HITS)
        | flag(few & (probability > 0), Status.FEW_DRAWS)
    )
    return Outcome((found, excess), status, (stderr / probability)[0])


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
