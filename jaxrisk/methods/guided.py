"""What the methods that use a delta-gamma approximation share."""

import dataclasses
from typing import Self

from jaxrisk.engine.problem import Kind, Problem
from jaxrisk.methods.base import Method
from jaxrisk.portfolios import Quadratic


@dataclasses.dataclass(frozen=True, kw_only=True)
class Guided(Method):
    greeks: Quadratic | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.greeks, Quadratic | None):
            raise TypeError(
                "greeks must be a jaxrisk.Quadratic(delta, gamma, theta, horizon=...), not "
                f"{type(self.greeks).__name__}."
            )

    def _apart(self) -> tuple[Self, Quadratic | None]:
        return dataclasses.replace(self, greeks=None), self.greeks

    def _objection(self, problem: Problem, kind: Kind) -> str | None:
        if problem.greeks is None and not problem.differentiable:
            return "needs derivatives that the loss does not have: supply them with greeks="
        return None
