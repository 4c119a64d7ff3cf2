"""The default method for credit books."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.layout import Layout
from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Draws, Problem, Target
from jaxrisk.methods.credit.aiming import MODEL_SHARE, tuned_mixture
from jaxrisk.methods.credit.base import CreditMethod, Draw, Scheme, aimed_plan, book_of
from jaxrisk.methods.credit.lattice import POINTS, Lattice, Lines, line_losses
from jaxrisk.methods.credit.mixture import Mixture, Variates
from jaxrisk.methods.credit.variates import credit_layout, random_words
from jaxrisk.models import Model
from jaxrisk.points import branch, point_set, to_normal, to_uniform
from jaxrisk.portfolios.credit import Credit, Scenario


@dataclasses.dataclass(frozen=True, kw_only=True)
class CreditLines(CreditMethod):
    """Integrate along the main factor direction, and draw the rest from a defensive mixture.

    This is what "auto" stands for on a `Credit` book. The mixture holds the factors' modes, twisted
    probabilities of default, a shift for each of the largest obligors, and extra defaults of any
    size. A line counts as one loss evaluation. Each level or threshold gets its own tuning and an
    equal share of n.
    """

    _name = "credit_lines"
    _separate = True
    _least_n = 256
    _no_derivative = (
        "The default method for a Credit book has no derivative. An obligor's contribution, from "
        "contributions=True, is its exposure times the derivative in that exposure."
    )

    def _default_n(self, model: Model) -> int:
        """The lines for each target. A larger book takes longer a line, and needs fewer."""
        affordable = max(2**27 // model.dimension, 1)
        return min(max(1 << (affordable.bit_length() - 1), 2**10), 2**16)

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        book = book_of(problem)
        layout = credit_layout(n, problem.model.dimension + 2 * POINTS, problem)
        plan, _ = aimed_plan(key, book, target, layout, Scheme(tuned_mixture, _sampler))
        return dataclasses.replace(plan, ceiling=1 / MODEL_SHARE)


def _sampler(key: Array, book: Credit, mixture: Mixture, layout: Layout) -> Draw:
    """Sobol points for the common variates and the large obligors, and random ones for the rest."""
    common, obligors, recoveries = book._sizes
    dtype, batch = book.exposures.dtype, (POINTS, layout.replicates, layout.block)
    even_rows = mixture.large
    if recoveries:
        even_rows = jnp.stack([mixture.large, obligors + mixture.large], axis=1).ravel()
    dimension = 4 + common + len(even_rows)
    even = point_set("sobol").source(branch(key, 0), dimension, layout.replicates, layout.units)
    random = random_words(branch(key, 1), obligors + recoveries, layout)
    # The points reach far enough apart for every mode, and for the factors' own unit deviation.
    width = 1 + 1.5 * mixture.spread
    slopes = book.loadings @ mixture.direction[-book.loadings.shape[1] :]

    def draw(start: Array) -> Draws:
        words = even(start, layout.block).reshape(dimension, -1)
        choice, offsets, spare = to_uniform(words[:3], dtype)
        normals = to_normal(words[3 : 3 + common], dtype)
        shift = to_uniform(words[-1], dtype)
        words = random(start).at[even_rows].set(words[3 + common : -1])
        uniforms = to_uniform(words[:obligors], dtype)
        drawn = mixture.draw(book, Variates(choice, shift, normals, uniforms))
        origins = Scenario(drawn.common, drawn.own, to_normal(words[obligors:], dtype))

        lattice = Lattice(mixture.centre, width, offsets)
        positions, masses = lattice.points()
        weights = masses * drawn.weights[None]
        losses = line_losses(book, origins, slopes, lattice)
        lines = Lines(origins, mixture.direction, positions, spare)
        return Draws(lines, weights.reshape(batch), losses.reshape(batch))  # type: ignore[arg-type]

    return draw
