"""Integrate along lines: find where each crosses the threshold, and stratify it there.

Position on a line is measured by its normal score. Given the crossing y and a bound d on its
error, the line is cut at y - d and y + d, and each piece is sampled with its exact probability as
the weight. That is stratified sampling, so it is unbiased for every threshold and any loss,
however many times the line crosses and whether or not the search converged. When the crossing is
right, the top piece is all hits and the bottom all misses, and only the sliver between is noisy.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.engine.estimates import ratio
from jaxrisk.numerics.normal import sides, tail_score

SEARCH_STEPS = 3
STRATA = 4  # scenarios a line: one guard, one sliver, two past the crossing

_LOWEST, _HIGHEST = -7.0, 8.0
_NODES = 31
_ROUGHNESS = 0.1  # bounds the error of `rough_scores`
# Half the guards look within this many scores below the sliver, where a failed search would err.
_NEAR = 1.0
# Tails are oversampled, but by at most the inverse of these, so that a line which crosses
# stays within the range where a user's loss can be expected to make sense.
_GUARD_FLOOR, _TAIL_FLOOR = 1e-3, 4e-3

Scale = Callable[[Array], Array]  # increasing, from normal score to position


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
        endless = jnp.where(self.value > 0, -jnp.inf, jnp.inf)
        return jnp.where(known, step, endless), known & (discriminant >= 0)


def nodes_of(scale: Scale, dtype: np.dtype) -> Array:
    """Positions at evenly spaced scores, from which `rough_scores` interpolates."""
    return scale(jnp.asarray(np.linspace(_LOWEST, _HIGHEST, _NODES), dtype))


def rough_scores(nodes: Array, positions: Array) -> Array:
    """The normal scores of `positions[M]`, roughly, and the slopes of the scale: `[2, M]`."""
    spacing, widths = (_HIGHEST - _LOWEST) / (_NODES - 1), jnp.diff(nodes)
    parts = (positions[None] - nodes[:-1, None]) * (1 / widths)[:, None]
    # Both are linear between the nodes, so each is a sum of ramps.
    slopes = np.asarray(np.gradient(np.eye(_NODES), spacing, axis=0), nodes.dtype)
    rises = jnp.stack([jnp.full_like(widths, spacing), np.diff(slopes, axis=0) @ nodes])
    first = jnp.stack([_LOWEST, widths[0] / spacing])
    return first[:, None] + rises @ jnp.where(parts > 0, jnp.minimum(parts, 1), 0)


def find_crossings(
    gap: Callable[[Array], Array], guess: Parabola, scale: Scale, nodes: Array, margin: Array
) -> tuple[Array, Array]:
    """The normal score of each line's crossing, and a bound on its error, by Muller's method.

    Args:
        gap: loss - threshold at one position on each line; called SEARCH_STEPS times.
        guess: a model of it round position zero.
        margin: the bound also covers thresholds this far away, for a VaR not yet known.
    """
    step, _ = guess.step()
    start, pace = rough_scores(nodes, jnp.where(jnp.isfinite(step), step, nodes[_NODES // 2]))
    resolution = 8 * math.sqrt(jnp.finfo(start.dtype).eps)

    def refine(index: Array, state: tuple) -> tuple:
        score, moved, pace, previous, before, model, _ = state
        position = scale(score)
        last, value = position - previous, gap(position)
        pace = jnp.where(jnp.abs(moved) > resolution, last / moved, pace)
        expected = model.value + (model.slope + model.bend * last) * last
        value = jnp.where(jnp.isfinite(value), value, expected)
        # The first value corrects the level, the second the slope, and later ones the bend too.
        sloped = (index > 0) & (jnp.abs(last) > resolution * pace)
        surprise = jnp.where(sloped, (value - expected) / last, 0)
        span = last + before
        curved = (index > 1) & (jnp.minimum(jnp.abs(span), jnp.abs(before)) > resolution * pace)
        bend = jnp.where(curved, surprise / span, 0)
        slope = model.slope + surprise + (2 * model.bend + bend) * last
        model = Parabola(value, slope, model.bend + bend)
        step, crosses = model.step()
        move = jnp.clip(step / pace, -1.5, 1.5)
        # Each last move is the error of the iterate before, which is far more than what is left.
        error = jnp.abs(move) + ratio(margin, jnp.abs(slope) * pace)
        error = jnp.where(crosses, jnp.where(error < 1, error, 1), jnp.where(value > 0, -1, 1))
        onward = jnp.clip(score + move, _LOWEST, _HIGHEST)
        return onward, onward - score, pace, position, last, model, error

    none = jnp.zeros_like(start)
    state = start, none, pace, none, none, guess, none
    score, *_, error = lax.fori_loop(0, SEARCH_STEPS, refine, state)
    # A negative error marks a line that seems to lie in the region all along.
    return jnp.where(error < 0, _LOWEST, score), jnp.abs(error)


def stratify(crossing: Array, error: Array, uniform: Array) -> tuple[Array, Array]:
    """Scores and probabilities `[STRATA, M]` of the scenarios on each line, from one uniform."""
    bottom = crossing - error
    near = uniform < 0.5
    deep = 2 * jnp.where(near, uniform, 1 - uniform)
    edges = sides(jnp.stack([-crossing - error, -bottom, _NEAR - bottom]))
    (beyond, onward, _), (short, before, far) = edges
    sliver = jnp.where(bottom > 0, onward - beyond, short - before)
    close = bottom - _NEAR * deep**2
    guard = jnp.where(
        near,
        4 * _NEAR * deep * jnp.exp(-(close**2) / 2) / math.sqrt(2 * math.pi),
        2 * far * (_GUARD_FLOOR + 2 * (1 - _GUARD_FLOOR) * deep),
    )
    # Two draws share the top piece. Their weights add up to its probability exactly, while the
    # first is drawn towards the far tail, which the mean excess needs.
    share = _TAIL_FLOOR + (1 - 2 * _TAIL_FLOOR) * uniform
    outer = uniform * (share + _TAIL_FLOOR) / 2
    below, rest = far * deep * (_GUARD_FLOOR + (1 - _GUARD_FLOOR) * deep), 1 - uniform
    inner = rest * (1 - share + _TAIL_FLOOR) / 2
    # The probability on each side of a scenario, since one less the other can round to zero.
    upper = jnp.stack([1 - below, beyond + sliver * uniform, beyond * outer, beyond * (1 - inner)])
    lower = jnp.stack([below, before + sliver * rest, 1 - beyond * outer, short + beyond * inner])
    scores = jnp.minimum(tail_score(jnp.minimum(upper, lower)), 9) * jnp.sign(lower - upper)
    scores = jnp.where((np.arange(STRATA) == 0)[:, None] & near[None], close[None], scores)
    return scores, jnp.stack([guard, sliver, beyond * share, beyond * (1 - share)])


def weight_at(scores: Array, crossing: Array, error: Array) -> Array:
    """Roughly the probability that `stratify` assigns to a scenario at each of `scores`."""
    bottom = crossing - error
    above, below = sides(-jnp.stack([bottom, scores]))
    guard = 4 * jnp.sqrt(below[0] * below[1]) + 2 * _GUARD_FLOOR * below[0]
    guard = jnp.where(scores > bottom - _NEAR, 1.6 * jnp.exp(-(scores**2) / 2), guard)
    top = jnp.minimum(above[0], 1.5 * jnp.sqrt(above[0] * above[1]) + _TAIL_FLOOR * above[0])
    # The scores are rough, and a hit just past the crossing must not pass for one below it.
    return jnp.where(scores > bottom - _ROUGHNESS, top, guard)
