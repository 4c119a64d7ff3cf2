"""The default method."""

import dataclasses

from jax import Array

from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Problem, Target
from jaxrisk.engine.run import Trials
from jaxrisk.methods.base import Method
from jaxrisk.methods.even import Sobol
from jaxrisk.methods.piloting import ALL_RAYS, LINES, NAMES, POINTS, WIDE_RAYS, piloted


@dataclasses.dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Examine the loss, try lines, rays and a mixture on it, and run the best on fresh draws.

    Each level or threshold gets its own tuning and an equal share of n. An expectation has no tail
    to aim at, and uses `Sobol`.
    """

    _name = "auto"
    _choices = (*NAMES, "sobol")
    _separate = True
    _long_program = True
    _least_n = 256

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan | Trials:
        if target.kind == "mean":
            return dataclasses.replace(Sobol()._plan(key, problem, target, n), choice=len(NAMES))
        return piloted(key, problem, target, n, "sobol", (LINES, WIDE_RAYS, ALL_RAYS, POINTS))
