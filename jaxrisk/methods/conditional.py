"""Conditional integration along lines or rays, picked by a pilot."""

import dataclasses

from jax import Array

from jaxrisk.engine.problem import Kind, Problem, Target
from jaxrisk.engine.run import Trials
from jaxrisk.methods.base import Method
from jaxrisk.methods.piloting import ALL_RAYS, LINES, NAMES, WIDE_RAYS, piloted
from jaxrisk.points import point_set

_WAYS = {None: (LINES, WIDE_RAYS, ALL_RAYS), "lines": (LINES,), "rays": (WIDE_RAYS, ALL_RAYS)}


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
    _choices = NAMES
    _separate = True
    _long_program = True
    _least_n = 256

    def __post_init__(self) -> None:
        point_set(self.points)
        if self.along not in tuple(_WAYS):
            raise ValueError(f"along must be 'lines', 'rays' or None, not {self.along!r}.")

    def _objection(self, problem: Problem, kind: Kind) -> str | None:
        return (
            "integrates up to a threshold, and an expectation has none" if kind == "mean" else None
        )

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Trials:
        return piloted(key, problem, target, n, self.points, _WAYS[self.along])
