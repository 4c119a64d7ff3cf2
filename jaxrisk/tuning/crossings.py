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

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri

from jaxrisk.engine.estimates import ratio

SEARCH_STEPS = 3
STRATA = 4  # scenarios a line: one guard, one sliver, two past the crossing

_LOWEST, _HIGHEST = -7.0, 8.0
_NODES = 31
# Half the guards look within this many scores below the sliver, where a failed search would err.
_NEAR = 1.0
# Tails are oversampled, but by at most the inverse of these, which keeps the draws within the
# range where a user's loss can be expected to make sense.
_GUARD_FLOOR, _TAIL_FLOOR = 1e-3, 2e-2

Scale = Callable[[Array], Array]  # increasing, from normal score to position


class Parabola(NamedTuple):
    """loss - threshold near a position: value + slope * h + bend * h^2."""

    value: Array
    slope: Array
    bend: Array

    def step(self) -> tuple[Array, Array]:
        """The way to the upward crossing, or to the vertex if there is none; and whether there is."""
        # In units of the largest coefficient, whose square could overflow.
        size = jnp.maximum(
            jnp.maximum(jnp.abs(self.value), jnp.abs(self.slope)), jnp.abs(self.bend)
        )
        value, slope, bend = (part / size for part in self)
        discriminant = slope**2 - 4 * bend * value
        root = jnp.sqrt(jnp.maximum(discriminant, 0))
        rising = jnp.where(slope > 0, -2 * value / (slope + root), (root - slope) / (2 * bend))
        step = jnp.where(discriminant >= 0, rising, -slope / (2 * bend))
        known = jnp.isfinite(step)
        return jnp.where(known, step, jnp.where(self.value > 0, -jnp.inf, jnp.inf)), known & (
            discriminant >= 0
        )


def rough_scores(scale: Scale, positions: Array) -> tuple[Array, Array]:
    """The inverse of `scale` to about 0.02, and the slope of `scale` there."""
    spacing = (_HIGHEST - _LOWEST) / (_NODES - 1)
    nodes = scale(jnp.linspace(_LOWEST, _HIGHEST, _NODES, dtype=positions.dtype))
    cell = jnp.zeros(positions.shape, jnp.int32)
    for stride in (16, 8, 4, 2, 1):
        ahead = jnp.minimum(cell + stride, _NODES - 2)
        cell = jnp.where(nodes[ahead] <= positions, ahead, cell)
    width = jnp.diff(nodes)[cell]
    part = jnp.clip(ratio(positions - nodes[cell], width), 0, 1)
    return _LOWEST + spacing * (cell + part), width / spacing


def find_crossings(
    gap: Callable[[Array], Array], guess: Parabola, scale: Scale, margin: Array
) -> tuple[Array, Array]:
    """The normal score of each line's crossing, and a bound on its error, by Muller's method.

    Args:
        gap: loss - threshold at one position on each line; called SEARCH_STEPS times.
        guess: a model of it round position zero.
        margin: the bound also covers thresholds this far away, for a VaR not yet known.
    """
    dtype = guess.value.dtype
    low, high = scale(jnp.array([_LOWEST, _HIGHEST], dtype))
    first, second = scale(jnp.array([-3.0, 3.0], dtype))
    step, _ = guess.step()
    start = jnp.where(jnp.isfinite(step), jnp.clip(step, low, high), (first + second) / 2)
    pace = rough_scores(scale, start)[1]
    resolution = 8 * math.sqrt(jnp.finfo(dtype).eps) * pace
    expected = guess.value + (guess.slope + guess.bend * start) * start

    def refine(index: Array, state: tuple) -> tuple:
        position, model, last, before, _ = state
        value = gap(position)
        value = jnp.where(jnp.isfinite(value), value, model.value)
        # The first value corrects the level, the second the slope, and later ones the bend too.
        surprise = jnp.where(jnp.abs(last) > resolution, (value - model.value) / last, 0)
        span = last + before
        curved = (index > 1) & (jnp.minimum(jnp.abs(span), jnp.abs(before)) > resolution)
        bend = jnp.where(curved, surprise / span, 0)
        model = Parabola(value, model.slope + surprise + bend * last, model.bend + bend)
        step, crosses = model.step()
        step = jnp.clip(position + jnp.clip(step, -1.5 * pace, 1.5 * pace), low, high) - position
        value += (model.slope + model.bend * step) * step
        moved = Parabola(value, model.slope + 2 * model.bend * step, model.bend)
        return position + step, moved, step, last, crosses

    model = Parabola(expected, guess.slope + 2 * guess.bend * start, guess.bend)
    none = jnp.zeros_like(start)
    position, model, last, _, crosses = lax.fori_loop(
        0, SEARCH_STEPS, refine, (start, model, none, none, none > 0)
    )

    score, pace = rough_scores(scale, position)
    for _ in range(2):
        reached, pace = jax.jvp(scale, (score,), (jnp.ones_like(score),))
        correction = jnp.clip(ratio(position - reached, pace), -0.25, 0.25)
        score += correction
    # Each last step is the error of the iterate before, which is far more than what is left.
    error = (jnp.abs(last) + ratio(margin, jnp.abs(model.slope))) / pace + jnp.abs(correction) / 16
    error = jnp.where(crosses & (error < 1), error, 1)
    inside = ~crosses & (model.value > 0)
    return jnp.where(inside, _LOWEST, score), error


def stratify(crossing: Array, error: Array, uniform: Array) -> tuple[Array, Array]:
    """Scores and probabilities `[STRATA, M]` of the scenarios on each line, from one uniform each."""
    bottom = crossing - error
    near = uniform < 0.5
    deep = 2 * jnp.where(near, uniform, 1 - uniform)
    beyond, onward, far = ndtr(jnp.stack([-crossing - error, -bottom, bottom - _NEAR]))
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
    quantiles = ndtri(
        jnp.stack(
            [
                far * deep * (_GUARD_FLOOR + (1 - _GUARD_FLOOR) * deep),
                beyond + (onward - beyond) * uniform,
                beyond * outer,
                beyond * (0.5 + uniform - outer),
            ]
        )
    ).clip(-9, 9)
    scores = jnp.concatenate([jnp.where(near, close, quantiles[0])[None], -quantiles[1:]])
    return scores, jnp.stack([guard, onward - beyond, beyond * share, beyond * (1 - share)])
