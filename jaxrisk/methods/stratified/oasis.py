"""Optimal allocation stratification with importance sampling."""

import dataclasses

from jax import Array

from jaxrisk.engine.problem import Problem, Target
from jaxrisk.methods.base import check_defensive
from jaxrisk.methods.stratified.conditioning import Aim
from jaxrisk.methods.stratified.peaks import highest_peak
from jaxrisk.methods.stratified.stratification import Stratification


@dataclasses.dataclass(frozen=True, kw_only=True)
class Oasis(Stratification):
    """Stratify the shifted law of `Shift`: chapters 5 and 6 of Başoğlu (2014).

    It takes every option of `Stratified`; `allocation="proportional"` is the thesis's PASIS. One
    shift serves all levels or thresholds, and the status reports a loss with large values in
    several directions. For an expectation the shift is to the mode of |fn| times the density.

    Attributes:
        aim: where the shift points, from 0 for the mildest level or threshold to 1 for the most
            extreme (the thesis's zeta). An `objective` that is an index aims at its own.
        defensive: the probability of one more stratum, drawn from the model itself, which bounds
            the likelihood ratio by its inverse. The thesis has none.
    """

    aim: float = 0.25
    defensive: float = 0.01

    _name = "oasis"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.aim <= 1:
            raise ValueError(f"aim must lie between 0 and 1, not {self.aim}.")
        check_defensive(self.defensive)

    def _aim(self, key: Array, problem: Problem, target: Target) -> Aim:
        if target.kind == "mean":
            mode = highest_peak(key, problem)
        else:
            mode = self._mode(key, problem, target, self.aim)
        return Aim(mode.point, mode.evaluations, mode.status, True, self.defensive)
