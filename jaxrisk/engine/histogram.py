"""VaR and ES in one pass and constant memory, from a histogram that is fine near each VaR.

The bin of a loss is a non-decreasing function of it, and each bin records its least and greatest
loss. So no edges are stored, an atom is recovered exactly, and a poor guess at the VaR costs
resolution but loses no draw.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxrisk.engine import estimates
from jaxrisk.engine.averages import Outcome, by_replicate
from jaxrisk.engine.blocks import Sums
from jaxrisk.engine.estimates import Estimate, Sample, ratio, spread
from jaxrisk.engine.problem import Draws
from jaxrisk.engine.status import Status, flag
from jaxrisk.numerics.quantiles import allowance, upper_quantiles

Window = tuple[Array, Array]  # centre [K] and half-width [K]


def first_window(draws: Draws, tails: Array) -> Window:
    """A window round each VaR of one block, as wide as it takes to double the tail."""
    count = draws.weights.shape[-2] * draws.weights.shape[-1]
    masses = allowance(tails * count, count)
    # A block that hardly reaches the tail gets a window of many draws instead.
    wider = 2 * masses + jnp.minimum(8 * draws.weights.min().clip(0), count / 2)
    centre, below = upper_quantiles(
        draws.losses, draws.weights, jnp.concatenate([masses, wider])
    ).reshape(2, -1)
    # On an atom the two coincide, and only the range of the losses gives a scale.
    reach = jnp.where(jnp.isfinite(draws.losses), jnp.abs(draws.losses - centre[0]), 0).max()
    return centre, jnp.where(centre > below, centre - below, jnp.where(reach > 0, reach / 16, 1))


def histogram_sums(draws: Draws, window: Window) -> Sums:
    """Sums `[R, bins, 3]` of w, w^2 and w * (loss - first centre); each bin's least and -greatest."""
    weights, losses = by_replicate(draws)
    centre, width = (part[:, None, None, None] for part in window)
    half = min(max(1024 // centre.size, 32), 256)
    offset = losses[None] - centre
    # Each operation is monotone after rounding too. The centre has a bin to itself.
    distance = jnp.floor(half * (1 - 1 / (1 + jnp.abs(offset) / width))) + 1
    steps = jnp.where(offset > 0, distance, jnp.where(offset < 0, -distance, 0))
    bins = (steps.astype(jnp.int32) + half + 1).sum(0, dtype=jnp.int32)
    count = centre.size * (2 * half + 2) + 1
    bins = jnp.clip(bins, 0, count - 1)

    drawn = weights != 0
    # A NaN loss must not pass for a small one: it spoils the sums.
    spoiled = jnp.where(drawn & jnp.isnan(losses), jnp.nan, weights)
    terms = jnp.stack([spoiled, weights**2, jnp.where(drawn, weights * offset[0], 0)], axis=-1)
    replicates = weights.shape[1]
    cells = bins + count * jnp.arange(replicates, dtype=jnp.int32)[None, :, None]
    total = jnp.zeros((replicates * count, 3), losses.dtype)
    total = total.at[cells.ravel()].add(terms.reshape(-1, 3), mode="promise_in_bounds")
    ends = jnp.where(drawn[..., None], jnp.stack([losses, -losses], axis=-1), jnp.inf)
    least = jnp.full((count, 2), jnp.inf, losses.dtype)
    least = least.at[bins.ravel()].min(ends.reshape(-1, 2), mode="promise_in_bounds")
    return Sums(total.reshape(replicates, count, 3), least)


def risk_outcome(sums: Sums, window: Window, tails: Array, sample: Sample) -> Outcome:
    """VaR and ES for each tail probability.

    The interval for VaR holds the losses whose estimated tail probability is within sampling error
    of the target, which needs no density and stays right on atoms. ES = VaR + E[(L - VaR)+] / tail
    is stationary in VaR, so its error is that of the expectation alone.
    """
    mass, squares, moment = jnp.moveaxis(sums.total, -1, 0) / sample.units
    lowest, highest = sums.least[:, 0], -sums.least[:, 1]
    pooled, squares = mass.mean(0), squares.mean(0) / (sample.units * sample.replicates)
    index = jnp.arange(pooled.size)
    filled = lowest <= highest
    from_top = jnp.cumsum(pooled[::-1])[::-1]

    def locate(tail: Array) -> tuple[Array, Array, Array]:
        """The bin of a quantile, the share of the bin above it, and the quantile."""
        beyond = filled & (from_top > allowance(tail, 1.0))
        at = jnp.maximum(jnp.where(beyond, index, 0).max(), jnp.argmax(filled))
        share = jnp.clip(1 - ratio(from_top[at] - tail, pooled[at]), 0, 1)
        atom = lowest[at] == highest[at]
        share = jnp.where(atom, 0, share)
        return at, share, jnp.where(atom, lowest[at], highest[at] - share * (highest - lowest)[at])

    def one(tail: Array) -> tuple[Estimate, Estimate, Array, Array, Array]:
        at, share, var = locate(tail)
        above, onward = index > at, index >= at
        strictly = jnp.where(above[None], mass, 0).sum(1) + share * mass[:, at]
        atom = lowest[at] == highest[at]
        weakly = strictly + jnp.where(atom, mass[:, at], 0)
        effective = ratio(from_top[at] ** 2, jnp.where(onward, squares, 0).sum())
        # Stratified replicates can all count the same number of draws, and still be one out.
        grain = jnp.minimum(ratio(squares[at], jnp.abs(pooled[at])), tail / 4)
        errors = jnp.maximum(spread(jnp.stack([weakly, strictly], axis=1)), grain)
        reach = sample.critical * jnp.hypot(errors, sample.mass_error * tail)
        # Kernel estimates at the VaR: a little narrower than the usual fifth root, for less bias.
        near = jnp.minimum(tail, 1 - tail) * jnp.minimum(2 * effective**-0.25, 0.5)
        masses = tail + jnp.stack([reach[0], -reach[1], near, -near])
        low, high, left, right = jax.vmap(locate)(masses)[2]
        # An atom that shares its bin could be anywhere in it, which interpolation would hide.
        neighbours = jnp.where((jnp.abs(index - at) <= 2) & (index != at), pooled, 0).sum()
        lump = (pooled[at] > 2 * neighbours) & (pooled[at] ** 2 > 8 * squares[at])
        low = jnp.where(lump, jnp.minimum(low, lowest[at]), low)
        high = jnp.where(lump, jnp.maximum(high, highest[at]), high)
        rounding = sample.critical * sample.rounding * jnp.abs(var)
        low, high = var - jnp.hypot(var - low, rounding), var + jnp.hypot(high - var, rounding)
        stderr = (high - low) / (2 * sample.critical)
        # The sample does not reach far enough to bound the tail.
        unbounded = (effective < 4) | ((masses[1] <= 0) & (effective < estimates.FEW_DRAWS))
        risk = Estimate(var, stderr, low, jnp.where(unbounded, jnp.inf, high))

        excess = jnp.where(above[None], moment - mass * (var - window[0][0]), 0).sum(1)
        excess += jnp.where(share > 0, share * mass[:, at] * (highest[at] - var) / 2, 0)
        mean, error = excess.mean() / tail, spread(excess) / tail
        few = (effective < jnp.minimum(estimates.FEW_DRAWS, sample.units)) | (error > mean / 4)
        shared = jnp.hypot(sample.mass_error * mean, sample.rounding * (var + mean))
        shortfall = estimates.skewed(var, mean, jnp.hypot(error, shared), sample)
        shortfall = dataclasses.replace(
            shortfall,
            low=jnp.where(mean > 0, shortfall.low, low),
            high=jnp.maximum(shortfall.high, risk.high),
        )
        return risk, shortfall, few | unbounded, mean, (right - left) / 2

    risk, shortfall, few, mean, bandwidth = jax.vmap(one)(tails)
    spoiled = jnp.isnan(pooled).any()
    found = jax.tree.map(lambda part: jnp.where(spoiled, jnp.nan, part), (risk, shortfall))
    status = jnp.where(
        spoiled | ~jnp.isfinite(risk.value + mean).all(),
        jnp.int32(Status.NOT_FINITE),
        flag(few, Status.FEW_DRAWS),
    )
    return Outcome(found, status, bandwidth)
