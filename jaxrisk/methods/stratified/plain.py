"""Stratified sampling of the model itself."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.problem import Problem, Target
from jaxrisk.methods.stratified.conditioning import Aim
from jaxrisk.methods.stratified.stratification import Stratification


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stratified(Stratification):
    """Strata of projections, radius and chi-square, with more draws where the variance is.

    Chapters 2 to 4 of Başoğlu (2014). One sample serves all levels, thresholds or outputs, and the
    pilot stages are part of n. Each of `strata`, `radial` and `mixing` takes a number of equally
    likely strata, or their probabilities from the lowest values up.

    Attributes:
        strata: along one direction, or a list with an entry for each of several; () for none. By
            default, as many as leave about 200 draws a stratum.
        directions: "shift" (towards the most likely large loss; for an expectation, "imai_tan"),
            "gradient", "imai_tan", "pca", "axes" (a grid on the independent variates), or a row
            of weights for each direction, which stratifies that combination of the factors.
        radial: strata of the length of the normal vector, less its stratified projections.
        mixing: strata of sqrt(df / chi2), for the t family. By default as for `strata`.
        allocation: "proportional", "neyman" (after one pilot) or "adaptive" (after several).
        stages: the share of n in each stage, the last being the main one.
        objective: the overall error to minimise. "mse" and "msr" are the mean squared absolute and
            relative errors, "maxe" and "maxr" the largest, "sum" that of the estimates' sum. An
            index picks one level, threshold or output.
        response: whose errors count: "probability" (VaR), "excess" (ES) or "both". By default
            "probability" in `tail_loss` and "both" in `var_es`.
        minimax: for "maxe" and "maxr", the "exact" solution or the thesis's "heuristic".
        smoothing: the share of a stratum's pilot variance passed to its neighbours on each axis.
            Zero also turns off the other guards against a noisy pilot.
        floor: no stratum gets less than this share of its proportional allocation.
        pooled: whether the pilots' draws count in the estimate, as in the thesis. That is BIASED
            for tail probabilities, by more than the error bar, and evaluates those draws twice.
        replicates: independent samples, whose spread gives the error.
    """

    _name = "stratified"

    def _aim(self, key: Array, problem: Problem, target: Target) -> Aim:
        if self.directions != "shift" or target.kind == "mean" or not self._direction_count:
            return Aim(jnp.zeros(problem.dimension, problem.dtype))
        mode = self._mode(key, problem, target, 0.5)
        # A poor direction costs variance, which the error shows, so its status is no concern.
        return Aim(mode.point, mode.evaluations)
