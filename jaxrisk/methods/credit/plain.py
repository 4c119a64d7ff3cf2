"""Plain Monte Carlo on a credit book, in blocks that stay small however many the obligors."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Draws, Problem, Target
from jaxrisk.methods.credit.base import CreditMethod, book_of, with_ties
from jaxrisk.methods.credit.variates import credit_layout, random_words
from jaxrisk.points import to_normal


@dataclasses.dataclass(frozen=True, kw_only=True)
class CreditNaive(CreditMethod):
    """Independent scenarios from the model: what "naive" stands for on a `Credit` book."""

    _name = "naive"

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        book, size = book_of(problem), problem.model.dimension
        layout = credit_layout(n, size, problem)
        words, batch = random_words(key, size, layout), (layout.replicates, layout.block)

        def draw(start: Array) -> Draws:
            points = to_normal(words(start), problem.dtype)
            losses = book._losses(book._split(points)).reshape(batch)
            return Draws(points.reshape(size, *batch), jnp.ones_like(losses), losses)

        return Plan(with_ties(draw, target.values) if target.kind == "tail" else draw, layout)
