"""Where each line enters the loss region, and the scenarios that sample it from there on.

A place on a line is measured by its normal score, so the probability of any stretch is known. The
search gives a bracket. The stretch within it and the stretch beyond it are two strata, sampled with
their exact probabilities as weights. What lies before the bracket is left to the mixture's own
draws. A poor search therefore costs variance, and never bias.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.engine.estimates import ratio
from jaxrisk.methods.auto.tilting import score_between, towards_zero
from jaxrisk.numerics.normal import sides, tail_score

SEARCH_STEPS = 3  # the fewest that fix a parabola
SCENARIOS = 3  # a line: one within the bracket, and two beyond it

# The scores between which a crossing is looked for: the reach of the latent tables, less a step.
_NODES = np.linspace(-7, 8, 31)
# A step of the search, in scores. A longer one would trust the parabola too far.
_LONGEST_STEP = 1.5
# The search has converged if its next step is shorter than this.
_CONVERGED = 0.5

Position = Callable[[Array], Array]  # increasing, from normal score to standard position


class Parabola(NamedTuple):
    """loss - threshold near a position: value + slope * h + bend * h^2."""

    value: Array
    slope: Array
    bend: Array

    def step(self) -> tuple[Array, Array]:
        """The way to the upward crossing, or failing that to the vertex; and whether it crosses."""
        # In units of the largest coefficient, whose square could overflow.
        size = jnp.maximum(
            jnp.maximum(jnp.abs(self.value), jnp.abs(self.slope)), jnp.abs(self.bend)
        )
        value, slope, bend = (part * (1 / size) for part in self)
        discriminant = slope**2 - 4 * bend * value
        root = jnp.sqrt(jnp.maximum(discriminant, 0))
        # Of the two forms of the root, the one without cancellation.
        rising = (slope > 0) & (discriminant >= 0)
        step = jnp.where(rising, -2 * value, root - slope)
        step /= jnp.where(rising, slope + root, 2 * bend)
        known = jnp.isfinite(step)
        endless = jnp.where(self.value > 0, -1, 1).astype(step.dtype) * jnp.inf
        return jnp.where(known, step, endless), known & (discriminant >= 0)


class Bracket(NamedTuple):
    """Scores `[M]` round each crossing."""

    low: Array
    high: Array


class Search(NamedTuple):
    """The state of Muller's method on M lines."""

    score: Array  # to be tried next
    last_score: Array
    last_position: Array
    last_move: Array  # between the last two positions
    pace: Array  # position per score
    parabola: Parabola  # round the last position
    error: Array  # of `score`; infinite where the parabola does not cross
    lowest_hit: Array  # the lowest score that was seen to lie in the region


def begin(guess: Parabola, position: Position) -> Search:
    """Start at the crossing of a parabola round position zero, or else at the median."""
    nodes = position(jnp.asarray(_NODES, guess.value.dtype))
    step, _ = guess.step()
    start = jnp.where(jnp.isfinite(step), step, nodes[np.abs(_NODES).argmin()])
    # The score, and the pace there, are linear between the nodes: each is a sum of ramps.
    # They only guide the search, so float32 will do.
    nodes, spacing = nodes.astype(jnp.float32), (_NODES[1] - _NODES[0]).item()
    widths, paces = jnp.diff(nodes), jnp.asarray(jnp.gradient(nodes, spacing))
    ramps = (start.astype(jnp.float32)[None] - nodes[:-1, None]) * (1 / widths)[:, None]
    rises = jnp.stack([jnp.full_like(widths, spacing), jnp.diff(paces)])
    score, pace = (rises @ ramps.clip(0, 1)).astype(start.dtype)
    zero, never = jnp.zeros_like(start), jnp.full_like(start, jnp.inf)
    score += _NODES[0].item()
    return Search(score, score, zero, zero, pace + paces[0], guess, never, never)


def refine(number: Array, search: Search, position: Array, gap: Array, margin: Array) -> Search:
    """Take in `gap` = loss - threshold at the `position` of `search.score`.

    The first gap corrects the level of the parabola, the second its slope, the third its bend.
    The error also covers thresholds within `margin`, for a VaR that is not yet known.
    """
    resolution = 8 * math.sqrt(jnp.finfo(gap.dtype).eps)
    move, moved = position - search.last_position, search.score - search.last_score
    pace = jnp.where(jnp.abs(moved) > resolution, move / moved, search.pace)
    before, span = search.parabola, move + search.last_move
    expected = before.value + (before.slope + before.bend * move) * move
    value = jnp.where(jnp.isfinite(gap), gap, expected)
    sloped = (number > 0) & (jnp.abs(move) > resolution * pace)
    surprise = jnp.where(sloped, (value - expected) / move, 0)
    apart = jnp.minimum(jnp.abs(span), jnp.abs(search.last_move)) > resolution * pace
    bend = jnp.where((number > 1) & apart, surprise / span, 0)
    slope = before.slope + surprise + (2 * before.bend + bend) * move
    parabola = Parabola(value, slope, before.bend + bend)

    step, crosses = parabola.step()
    step = jnp.clip(step / pace, -_LONGEST_STEP, _LONGEST_STEP)
    # A step is the error of the iterate before it, which is far more than what is left, except at
    # a jump. There the steps shrink only in proportion, so the next one is added.
    reach = jnp.abs(step) + step**2 / jnp.maximum(jnp.abs(moved), resolution + jnp.abs(step))
    error = reach + jnp.minimum(ratio(margin, jnp.abs(slope) * pace), _CONVERGED)
    converged = crosses & jnp.isfinite(gap) & (reach < _CONVERGED)
    return Search(
        score=jnp.clip(search.score + step, _NODES[0].item(), _NODES[-1].item()),
        last_score=search.score,
        last_position=position,
        last_move=move,
        pace=pace,
        parabola=parabola,
        error=jnp.where(converged, error, jnp.inf),
        lowest_hit=jnp.minimum(search.lowest_hit, jnp.where(gap > 0, search.score, jnp.inf)),
    )


def bracket(search: Search, affordable: Array) -> Bracket:
    """Round the crossing if the search converged, so that the strata start at a known edge.

    Otherwise they cover the `affordable[M]` probability of each line, at which a scenario has the
    usual weight, and as much again; or they start at a lower score that was seen to be a hit.
    So no scenario weighs much more than usual, or than the mixture would weigh a known hit.
    """
    tails = jnp.minimum(jnp.stack([2 * affordable, affordable]), 0.5)
    low, high = jnp.minimum(tail_score(tails).clip(max=_NODES[-1].item()), search.lowest_hit[None])
    converged = jnp.isfinite(search.error)
    return Bracket(
        jnp.where(converged, search.score - search.error, low),
        jnp.where(converged, search.score + search.error, high),
    )


def find(
    gap: Callable[[Array], Array], position: Position, search: Search, margin: Array
) -> Search:
    """Search every line. `gap` gives loss - threshold at one standard position on each."""

    def step(number: Array, search: Search) -> Search:
        at = position(search.score)
        return refine(number, search, at, gap(at), margin)

    return lax.fori_loop(0, SEARCH_STEPS, step, search)


def expects_hits(search: Search, positions: Array) -> Array:
    """Where a converged search's parabola is above zero, at standard `positions[S, M]`."""
    value, slope, bend = (part[None] for part in search.parabola)
    moves = positions - search.last_position[None]
    return (value + (slope + bend * moves) * moves > 0) & jnp.isfinite(search.error)[None]


def stratify(bracket: Bracket, uniform: Array) -> tuple[Array, Array]:
    """Scores and probabilities `[SCENARIOS, M]` of the scenarios on each line, from one uniform."""
    (beyond, onward), (short, before) = sides(-jnp.stack([bracket.high, bracket.low]))
    within = jnp.where(bracket.low > 0, onward - beyond, short - before)
    # Two draws share the stretch beyond. Their weights add up to its probability exactly, while
    # the first is drawn towards the far tail, which the mean excess needs.
    rest = 1 - uniform
    (outer, weight), (inner, _) = towards_zero(uniform), towards_zero(rest)
    outer, inner, share = outer / 2, inner / 2, weight / 2
    # The probability on each side of a scenario, since one less the other can round to zero.
    upper = jnp.stack([beyond + within * uniform, beyond * outer, beyond * (1 - inner)])
    lower = jnp.stack([before + within * rest, 1 - beyond * outer, short + beyond * inner])
    return score_between(lower, upper), jnp.stack([within, beyond * share, beyond * (1 - share)])
