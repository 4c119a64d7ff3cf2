"""Conditional integration along lines or rays, picked by a pilot."""

import dataclasses

from jax import Array

from jaxrisk.engine.problem import Kind, Problem, Target
from jaxrisk.engine.run import Trials
from jaxrisk.methods.auto.candidates import Rule
from jaxrisk.methods.auto.pilot import RULE_NAMES, piloted
from jaxrisk.methods.base import Method
from jaxrisk.points import point_set

_RAYS = Rule.WIDE_RAYS, Rule.ACTIVE_RAYS
_RULES = {None: (Rule.LINES, *_RAYS), "lines": (Rule.LINES,), "rays": _RAYS}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Conditional(Method):
    """Integrate the dominant direction exactly, and sample the rest.

    Right for any loss, however often a line crosses the threshold, and fastest for continuous
    ones. Each level or threshold gets its own tuning and an equal share of n.

    Attributes:
        along: "lines" parallel to the dominant direction, "rays" from the origin, or None to
            let a pilot decide.
        points: the point set: "sobol", "faure", "lhs", "antithetic" or "random".
    """

    along: str | None = None
    points: str = "sobol"

    _name = "conditional"
    _choices = RULE_NAMES
    _separate = True
    _least_n = 256

    def __post_init__(self) -> None:
        point_set(self.points)
        if self.along not in tuple(_RULES):
            raise ValueError(f"along must be 'lines', 'rays' or None, not {self.along!r}.")

    def _is_stepwise(self, kind: Kind) -> bool:
        return True

    def _objection(self, problem: Problem, kind: Kind) -> str | None:
        return (
            "integrates up to a threshold, and an expectation has none" if kind == "mean" else None
        )

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Trials:
        return piloted(key, problem, target, n, self.points, _RULES[self.along])
