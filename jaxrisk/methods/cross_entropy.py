"""Importance sampling fitted by the multi-level cross-entropy method."""

import dataclasses

from jax import Array

from jaxrisk.engine.layout import block_limit, lay_out
from jaxrisk.engine.plan import Plan, ceiling_of
from jaxrisk.engine.problem import Draws, Problem, Target
from jaxrisk.engine.status import Status, flag
from jaxrisk.methods.base import Method, check_defensive
from jaxrisk.points import branch, point_set
from jaxrisk.tuning.entropy import LEAST_ELITE, climb, propose


@dataclasses.dataclass(frozen=True, kw_only=True)
class CrossEntropy(Method):
    """Fit the normals' mean and covariance, and the chi-square's scale, to ever larger losses.

    It needs no gradient. Each level or threshold gets its own fit and an equal share of n, drawn
    afresh; the fit's evaluations come on top of n. The status reports a threshold that the levels
    did not reach. For an expectation the fit is to the size of the function.

    Attributes:
        draws: scenarios in each level. By default 64 a factor, from 2,048 to 32,768.
        elite: the share of a level's scenarios that the next proposal is fitted to.
        max_levels: the most levels to climb.
        defensive: the share drawn from the model itself, which bounds weights by its inverse.
    """

    draws: int | None = None
    elite: float = 0.1
    max_levels: int = 20
    defensive: float = 1 / 16

    _name = "cross_entropy"
    _separate = True

    def __post_init__(self) -> None:
        if not isinstance(self.max_levels, int) or self.max_levels < 1:
            raise ValueError(f"max_levels must be a positive whole number, not {self.max_levels}.")
        if not isinstance(self.draws, int | None):
            raise TypeError(f"draws must be a whole number of scenarios, not {self.draws!r}.")
        if not 0 < self.elite < 1:
            raise ValueError(f"elite must be a share in (0, 1), such as 0.1, not {self.elite}.")
        check_defensive(self.defensive)
        if self.elite * self._draws(1) < 2 * LEAST_ELITE:
            raise ValueError(
                f"elite * draws must leave at least {2 * LEAST_ELITE} scenarios to fit to, not "
                f"{self.elite * self._draws(1):g}. Raise either."
            )

    def _draws(self, dimension: int) -> int:
        return min(max(64 * dimension, 2**11), 2**15) if self.draws is None else self.draws

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        search_key, sample_key = branch(key, 0), branch(key, 1)
        dimension, draws = problem.dimension, self._draws(problem.dimension)
        found = climb(
            search_key,
            problem,
            target,
            draws=draws,
            elite=self.elite,
            levels=self.max_levels,
            defensive=self.defensive,
        )
        problem = problem.rotated(found.fitted.basis)
        layout = lay_out(n, block_limit(problem))
        source = point_set("random").source(
            sample_key, dimension + 2, layout.replicates, layout.units
        )

        def draw(start: Array) -> Draws:
            drawn = propose(problem, found.fitted, source(start, layout.block), self.defensive)
            return problem.evaluate(drawn.points, drawn.weights)

        return Plan(
            draw,
            layout,
            setup=found.levels * draws,
            status=flag(~found.reached, Status.TUNING_FAILED),
            ceiling=ceiling_of(self.defensive),
        )
