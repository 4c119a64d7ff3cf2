"""Plain Monte Carlo, with and without antithetic pairs."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.layout import Layout, block_limit, lay_out
from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Draws, Problem, Target
from jaxrisk.methods.base import Method
from jaxrisk.points import point_set, to_normal


@dataclasses.dataclass(frozen=True, kw_only=True)
class Naive(Method):
    """Independent scenarios from the model."""

    _name = "naive"

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        return _random_plan(key, problem, lay_out(n, block_limit(problem)), mirrored=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Antithetic(Method):
    """Independent pairs of scenarios, from opposite latent points.

    The part of a function that is odd in the latent point cancels. That helps a mean, and does
    next to nothing for a tail, which at most one of a pair reaches.
    """

    _name = "antithetic"

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        pairs = lay_out(n // 2, block_limit(problem), width=2)
        return _random_plan(key, problem, pairs._replace(block=2 * pairs.block), mirrored=True)


def _random_plan(key: Array, problem: Problem, layout: Layout, *, mirrored: bool) -> Plan:
    mixed = problem.latent.df is not None
    points = point_set("antithetic" if mirrored else "random")
    source = points.source(key, problem.dimension + mixed, layout.replicates, layout.units)

    def draw(start: Array) -> Draws:
        normals = to_normal(source(start, layout.block), problem.dtype)
        if not mixed:
            return problem.evaluate(normals)
        # With this sign the score is still independent of the rest, and a pair shares it.
        score = normals[:1] * jnp.sign(normals[1:2]) if mirrored else normals[:1]
        return problem.evaluate(normals[1:] * problem.latent.mixing(score))

    return Plan(draw, layout)
