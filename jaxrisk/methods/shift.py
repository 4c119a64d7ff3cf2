"""Importance sampling round the most likely point of the loss region."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.layout import block_limit, lay_out
from jaxrisk.engine.plan import Plan, ceiling_of
from jaxrisk.engine.problem import Draws, Kind, Problem, Target
from jaxrisk.methods.base import Method, check_defensive
from jaxrisk.points import branch, point_set, to_normal, to_uniform
from jaxrisk.tuning.modes import most_likely_point
from jaxrisk.tuning.shifts import draw_shifted, reflection, shifted_law


@dataclasses.dataclass(frozen=True, kw_only=True)
class Shift(Method):
    """Shift the normals, and rescale the chi-square, to the mode of the zero-variance density.

    Each level or threshold gets its own shift and an equal share of n. The status reports a loss
    with large values in several directions, which one shift cannot serve.

    Attributes:
        points: the point set: "random", "antithetic", "lhs", "sobol" or "faure".
        defensive: the share drawn from the model itself, which bounds weights by its inverse.
            Zero gives the method of Başoğlu (2014), appendix B.
    """

    points: str = "random"
    defensive: float = 1 / 16

    _name = "shift"
    _separate = True

    def __post_init__(self) -> None:
        point_set(self.points)
        check_defensive(self.defensive)

    def _objection(self, problem: Problem, kind: Kind) -> str | None:
        return "aims at a tail, and an expectation has none" if kind == "mean" else None

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        search_key, sample_key = branch(key, 0), branch(key, 1)
        mode = most_likely_point(search_key, problem, target.kind, target.values[0])
        law = shifted_law(problem, jnp.linalg.norm(mode.point))
        problem = problem.rotated(reflection(mode.point))
        points, dimension = point_set(self.points), problem.dimension
        layout = lay_out(n, block_limit(problem), base=points.base)
        source = points.source(sample_key, dimension + 2, layout.replicates, layout.units)

        def draw(start: Array) -> Draws:
            bits = source(start, layout.block)
            shifted = to_uniform(bits[0], problem.dtype) >= self.defensive
            normals = to_normal(bits[1:], problem.dtype)
            latent, log_ratio = draw_shifted(problem, law, normals[1:], normals[0], shifted)
            density = self.defensive + (1 - self.defensive) * jnp.exp(-log_ratio)
            return problem.evaluate(latent, 1 / density)

        return Plan(
            draw,
            layout,
            setup=mode.evaluations,
            status=mode.status,
            randomised=points.randomised,
            extensible=points.extensible,
            ceiling=ceiling_of(self.defensive),
        )
