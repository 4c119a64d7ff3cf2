"""What the credit methods share: where they apply, how they find the VaR, and ties."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrisk.engine.layout import Layout, lay_out
from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Draws, Kind, Problem, Target
from jaxrisk.methods.base import Method
from jaxrisk.methods.credit import contributions
from jaxrisk.methods.credit.obligors import rough_quantile
from jaxrisk.models.independent import IndependentNormals
from jaxrisk.numerics.quantiles import upper_quantiles
from jaxrisk.points import branch
from jaxrisk.portfolios.credit import Credit

Draw = Callable[[Array], Draws]

_PILOT_ROUNDS = 3
# An expectation has no tail. Aiming at this one still brings out the defaults that are rare.
_TAIL_FOR_A_MEAN = 0.1


@dataclasses.dataclass(frozen=True, kw_only=True)
class CreditMethod(Method):
    """A method for a `Credit` book on its own model."""

    _contributions = staticmethod(contributions.contributions)

    def _objection(self, problem: Problem, kind: Kind) -> str | None:
        if isinstance(problem.loss, Credit) and isinstance(problem.model, IndependentNormals):
            return None
        return "needs a jaxrisk.Credit book as the loss, with book.model as the model"


def book_of(problem: Problem) -> Credit:
    return cast(Credit, problem.loss)


class Aimed(NamedTuple):
    proposal: Any
    window: tuple[Array, Array] | None  # round each VaR
    evaluations: int


class Scheme(NamedTuple):
    """The two halves of a method that aims at a loss."""

    tune: Callable[[Credit, Array], Any]  # the proposal for losses beyond a given one
    sampler: Callable[[Array, Credit, Any, Layout], Draw]  # from a key, the book and a proposal


def aimed_plan(
    key: Array, book: Credit, target: Target, layout: Layout, scheme: Scheme
) -> tuple[Plan, Any]:
    """The plan of a proposal that is tuned for the mildest target, and that proposal."""
    if target.kind == "var":
        aimed = _piloted(branch(key, 0), book, target.values, layout, scheme)
    elif target.kind == "tail":
        aimed = Aimed(scheme.tune(book, target.values.min()), None, 0)
    else:
        loss = rough_quantile(book, jnp.asarray(_TAIL_FOR_A_MEAN, book.exposures.dtype))
        aimed = Aimed(scheme.tune(book, loss), None, 0)
    draw = scheme.sampler(branch(key, 1), book, aimed.proposal, layout)
    marks = target.values if aimed.window is None else aimed.window[0]
    plan = Plan(with_ties(draw, marks), layout, setup=aimed.evaluations, window=aimed.window)
    return plan, aimed.proposal


def with_ties(draw: Draw, marks: Array) -> Draw:
    """`draw`, with losses that differ from one of `marks[K]` by rounding alone set equal to it.

    Default losses have atoms, and three defaults of 0.1 must not exceed a threshold of 0.3.
    """

    def tied(start: Array) -> Draws:
        draws = draw(start)
        losses = draws.losses
        for mark in marks:
            losses = jnp.where(jnp.abs(losses - mark) <= contributions.rounding(mark), mark, losses)
        return draws._replace(losses=losses)

    return tied


def _piloted(key: Array, book: Credit, tails: Array, layout: Layout, scheme: Scheme) -> Aimed:
    """Tune for a guess at the VaR, estimate it from a small sample, and repeat."""
    obligors = len(book.exposures)
    size = min(max(min(layout.units * layout.replicates // 32, 2**23 // obligors), 64), 2048)
    pilot = lay_out(1 << (size.bit_length() - 1), layout.replicates * layout.block, base=2)
    count = pilot.units * pilot.replicates

    def refine(turn: Array, state: tuple[Any, Array]) -> tuple[Any, Array]:
        proposal = scheme.tune(book, state[1][0].min())
        draw = scheme.sampler(branch(key, turn), book, proposal, pilot)
        starts = pilot.block * jnp.arange(pilot.blocks, dtype=jnp.int32)
        losses, weights = lax.map(lambda start: _outcomes(draw(start)), starts)
        masses = count * jnp.concatenate([tails, 1.25 * tails, 0.8 * tails])
        return proposal, upper_quantiles(losses, weights, masses).reshape(3, -1)

    guess = rough_quantile(book, tails.max())
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(scheme.tune, book, guess))
    first = blank, jnp.broadcast_to(guess, (3, len(tails)))
    proposal, (centre, below, above) = lax.fori_loop(0, _PILOT_ROUNDS, refine, first)
    # On an atom the three coincide, and the next loss may be as near as the least amount.
    least = jnp.where(book._mean_amounts > 0, book._mean_amounts, jnp.inf).min()
    width = jnp.where(above > below, (above - below) / 2, jnp.where(jnp.isfinite(least), least, 1))
    return Aimed(proposal, (centre, width), _PILOT_ROUNDS * count)


def _outcomes(draws: Draws) -> tuple[Array, Array]:
    return draws.losses, draws.weights
