"""The default method."""

import dataclasses

from jax import Array

from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Problem, Target
from jaxrisk.methods.base import Method
from jaxrisk.methods.conditional import piloted_plan
from jaxrisk.methods.even import Sobol
from jaxrisk.methods.geometries import LINES, NAMES, POINTS, RAYS


@dataclasses.dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Examine the loss, try lines, rays and points on it, and run the best on fresh draws.

    Each level or threshold gets its own tuning and an equal share of n. An expectation has no tail
    to aim at, and uses `Sobol`.
    """

    _name = "auto"
    _choices = (*NAMES, "sobol")
    _separate = True
    _least_n = 256

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        if target.kind == "mean":
            return dataclasses.replace(Sobol()._plan(key, problem, target, n), choice=len(NAMES))
        return piloted_plan(key, problem, target, n, "sobol", (LINES, RAYS, POINTS))
