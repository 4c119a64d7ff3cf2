"""From a pilot's draws to the allocation that minimises an overall error (Başoğlu 2014, ch. 4).

To first order every estimate is a linear combination of the means of a few terms: w * f for an
expectation; w * 1{L > x} and w * (L - x)+ for a tail. So the terms' covariances within each
stratum give the variance of every estimate, ratios included (eq. 4.6 and 6.13).
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.estimates import ratio
from jaxrisk.engine.problem import Draws, Kind
from jaxrisk.methods.stratified import allocation
from jaxrisk.tuning.strata import Strata

OBJECTIVES = ("mse", "msr", "sum", "maxe", "maxr")
# With this many hits, a pilot's advice and proportional allocation are followed in equal parts.
_EVIDENCE = 16
# The units of evidence that a guess from a stratum's range of losses is worth.
_GUESS = 8


class Moments(NamedTuple):
    """Sums over the units of each of I strata, for J targets with M terms each."""

    means: Array  # [I, J, M]
    covariances: Array  # [I, J, M, M], or [I, 1, J * M, J * M] for the objective "sum"
    hits: Array  # [J], over all strata
    profile: Array | None  # [I, 3] for a tail: the loss's mean and variance, and a weight squared


@dataclasses.dataclass(frozen=True)
class Responses:
    """The estimates that an allocation serves, and how their errors are weighed.

    Attributes:
        kind: what the run estimates.
        thresholds: `[J]` losses at which the tails start; for VaR, a first estimate of it.
        response: "probability" (or VaR), "excess" (or ES) or "both".
        objective: one of `OBJECTIVES`, or the index of the one target that counts.
    """

    kind: Kind
    thresholds: Array
    response: str
    objective: str | int

    def moments(self, draws: Draws, stratum: Array, size: int) -> Moments:
        """The sums for one block, whose units lie in `stratum[block]`.

        A unit's replicates are independent draws from one stratum. Deviations from their mean
        give its covariance free of the cancellation in sums of squares.
        """
        terms = self._terms(draws)
        replicates, block = terms.shape[2:]
        means = terms.mean(2, keepdims=True)
        deviations = terms - means
        if self.objective == "sum":
            deviations = deviations.reshape(1, -1, replicates, block)
        products = (deviations[:, :, None] * deviations[:, None]).sum(3) / (replicates - 1)

        def by_stratum(values: Array) -> Array:
            totals = jnp.zeros((size, *values.shape[:-1]), values.dtype)
            return totals.at[stratum].add(jnp.moveaxis(values, -1, 0), indices_are_sorted=True)

        hits = (terms[:, 0] != 0).sum((1, 2), dtype=terms.dtype)
        profile = None
        if self.kind != "mean":
            # The least weight, since under a shift the losses nearest the tail weigh least.
            rows = draws.losses.mean(0), draws.losses.var(0, ddof=1), draws.weights.min(0) ** 2
            profile = by_stratum(jnp.stack(rows))
        return Moments(by_stratum(means[:, :, 0]), by_stratum(products), hits, profile)

    def costs(self, moments: Moments, counts: Array, strata: Strata, smoothing: float) -> Array:
        """p_i^2 s_ij^2 `[I, responses]`, from `counts[I]` units, scaled as the objective asks."""
        probabilities = strata.probabilities(moments.means.dtype)
        counts = counts.astype(probabilities.dtype)
        slopes, values = self._linearise(jnp.tensordot(probabilities / counts, moments.means, 1))
        if self.objective not in ("mse", "maxe", "sum") and values.size > 1:
            slopes = ratio(slopes, values[..., None])
        joint = slopes.sum(0).reshape(1, 1, -1) if self.objective == "sum" else slopes
        within = jnp.einsum("qjm,ijmn,qjn->iqj", joint, moments.covariances, joint)
        within = jnp.maximum(within.reshape(strata.size, -1), 0) / counts[:, None]
        if smoothing and moments.profile is not None:
            guess = self._guess(moments.profile / counts[:, None], slopes)
            # The defensive stratum spans all losses and weights, so the guess does not suit it.
            trust = (_GUESS / (_GUESS + counts)).at[strata.cells :].set(0)
            within += trust[:, None] * (guess - within)
        return probabilities[:, None] ** 2 * strata.smooth(within, smoothing)

    def shares(
        self, costs: Array, hits: Array, proportional: Array, exact: bool, hedged: bool
    ) -> Array:
        """The optimal shares `[I]`, pulled towards `proportional` as far as the pilot is blind.

        The minimax of a noisy pilot starves responses whose variance it happened to understate. If
        `hedged`, it is averaged with the optimum for the mean, which lowers the true maximum.
        """
        costs = ratio(costs, costs.max())
        if self.objective in ("maxe", "maxr"):
            best = (allocation.exact_minimax if exact else allocation.heuristic_minimax)(costs)
            best = (best + allocation.neyman(costs.sum(1))) / 2 if hedged else best
        else:
            best = allocation.neyman(costs.sum(1))  # Theorem 4.1
        doubt = (_EVIDENCE / (_EVIDENCE + hits)).mean()
        # No variance anywhere gives zeros; a loss that is not finite, which the run reports, NaN.
        return jnp.where(best.sum() > 0, (1 - doubt) * best + doubt * proportional, proportional)

    def _guess(self, profile: Array, slopes: Array) -> Array:
        """The variances `[I, responses]` due to crossings, if losses had exponential tails.

        A few draws say little about a rare hit, but much about how far off the threshold is.
        """
        mean, variance, squared_weight = profile.T[:, :, None, None]
        scale, gap = jnp.sqrt(variance), self._starts[None, None] - mean
        crossing = jnp.where(scale > 0, jnp.exp(-1 - ratio(jnp.abs(gap), scale)), 0)
        jump, growth = slopes[None, ..., 0], slopes[None, ..., 1] * scale
        guess = squared_weight * crossing * ((jump + growth) ** 2 + growth**2)
        guess = guess.reshape(len(profile), -1)
        return guess.sum(1, keepdims=True) if self.objective == "sum" else guess

    @property
    def _starts(self) -> Array:
        """The thresholds that count."""
        chosen = self.objective
        return self.thresholds if isinstance(chosen, str) else self.thresholds[chosen][None]

    def _terms(self, draws: Draws) -> Array:
        """The terms `[J, M, R, block]`."""
        weights = draws.weights[None]
        if self.kind == "mean":
            values = jnp.moveaxis(draws.losses.reshape(*draws.weights.shape, -1), -1, 0)
            values = values if isinstance(self.objective, str) else values[self.objective][None]
            values = values.sum(0, keepdims=True) if self.objective == "sum" else values
            return (weights * values)[:, None]
        excess = draws.losses[None] - self._starts[:, None, None]
        return jnp.stack([weights * (excess > 0), weights * jnp.maximum(excess, 0)], axis=1)

    def _linearise(self, means: Array) -> tuple[Array, Array]:
        """Slopes `[Q, J, M]` and values `[Q, J]` of Q estimates a target, at `means[J, M]`."""
        if self.kind == "mean":
            return jnp.ones_like(means)[None], means.T
        start, mass = self._starts, means[:, 0]
        inverse, excess = ratio(jnp.ones_like(mass), mass), ratio(means[:, 1], mass)
        if self.kind == "tail":
            slopes = [[jnp.ones_like(mass), 0 * mass], [-excess * inverse, inverse]]
            values = [mass, start + excess]
        else:
            # VaR's error is the probability's over the density, here that of an exponential tail.
            slopes = [[excess * inverse, 0 * mass], [0 * mass, inverse]]
            values = [start, start + excess]
        kept = {"probability": slice(1), "excess": slice(1, 2), "both": slice(2)}[self.response]
        return jnp.array(slopes[kept]).swapaxes(1, 2), jnp.array(values[kept])
