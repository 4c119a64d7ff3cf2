"""Glasserman and Li (2005), "Importance sampling for portfolio credit risk"."""

import dataclasses
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrisk.engine.estimates import ratio
from jaxrisk.engine.layout import Layout
from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Draws, Problem, Target
from jaxrisk.engine.status import Status, flag
from jaxrisk.methods.credit.base import CreditMethod, Draw, Scheme, aimed_plan, book_of
from jaxrisk.methods.credit.modes import find_modes
from jaxrisk.methods.credit.obligors import relative_to, representatives, uncertain
from jaxrisk.methods.credit.twisting import default_probabilities, twist
from jaxrisk.methods.credit.variates import credit_layout, random_words, twisted_normals
from jaxrisk.points import to_normal, to_uniform
from jaxrisk.portfolios.credit import Credit, Scenario

_NEWTON_STEPS = 8
# A second mode with this share of the first one's mass is worth a warning.
_RIVAL = 0.01


class Shifted(NamedTuple):
    mean: Array  # [common]
    amounts: Array  # [obligors], in units of the loss aimed at
    rivalled: Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class TwoStep(CreditMethod):
    """Shift the factors' mean, then twist the probabilities of default that they leave.

    The mean maximises the tail bound times the factors' density. Each scenario is twisted until its
    expected loss reaches the threshold, and not at all if it is there already. As in the paper, one
    sample of independent draws, aimed at the mildest level or threshold, serves them all. Under a t
    copula the score of the mixing variable is shifted like one more factor.
    """

    _name = "two_step"
    _least_n = 256

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        book = book_of(problem)
        layout = credit_layout(n, problem.model.dimension, problem)
        plan, shifted = aimed_plan(key, book, target, layout, Scheme(tuned_shift, _sampler))
        status = flag(shifted.rivalled, Status.SEVERAL_MODES)
        return dataclasses.replace(plan, status=status, ceiling=math.inf)


def tuned_shift(book: Credit, loss: Array) -> Shifted:
    obligors = relative_to(uncertain(book), book, loss)
    modes = find_modes(book, representatives(obligors), jnp.zeros(0, loss.dtype)).modes
    rivalled = modes.log_masses[1:].max() > modes.log_masses[0] + math.log(_RIVAL)
    return Shifted(modes.points[:, 0], obligors.amounts, rivalled)


def _sampler(key: Array, book: Credit, shifted: Shifted, layout: Layout) -> Draw:
    dtype, batch = book.exposures.dtype, (layout.replicates, layout.block)
    source = random_words(key, sum(book._sizes), layout)
    obligors, mean = uncertain(book), shifted.mean

    def draw(start: Array) -> Draws:
        words = book._split(source(start))
        common = mean[:, None] + to_normal(words.common, dtype)
        probabilities = default_probabilities(obligors.scores(book, common))
        thetas = _thetas(probabilities, shifted.amounts)
        twisted = twist(probabilities, shifted.amounts[:, None] * thetas[None])
        uniforms = to_uniform(words.own, dtype)
        own = twisted_normals(uniforms, probabilities, twisted.twisted)
        scenario = Scenario(common, own, to_normal(words.recovery, dtype))

        logs = twisted.cumulants - jnp.where(uniforms < twisted.twisted, twisted.tilt, 0)
        weights = jnp.exp(logs.sum(0) - mean @ common + mean @ mean / 2)
        points = jnp.concatenate(scenario).reshape(-1, *batch)
        return Draws(points, weights.reshape(batch), book._losses(scenario).reshape(batch))

    return draw


def _thetas(probabilities: Array, amounts: Array) -> Array:
    """The twists `[N]` that bring the expected loss up to one. Any other would be unbiased too."""
    # No step raises the odds of the largest amount by more than e^4.
    longest = ratio(4.0, amounts.max())

    def newton(_: Array, thetas: Array) -> Array:
        twisted = twist(probabilities, amounts[:, None] * thetas[None]).twisted
        mean, variance = amounts @ twisted, amounts**2 @ (twisted * (1 - twisted))
        step = ratio(-mean * jnp.log(jnp.maximum(mean, jnp.finfo(mean.dtype).tiny)), variance)
        return jnp.maximum(thetas + jnp.clip(step, -longest, longest), 0)

    return lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.zeros_like(probabilities[0]))
