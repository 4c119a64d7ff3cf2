"""A few climbs at once: where they start, and what the mixture must do about the parts they find.

Points have the coordinates of the ground's axes, and the climbs have a first axis of `CLIMBS`.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.problem import Kind
from jaxrisk.methods.auto import climbing
from jaxrisk.methods.auto.climbing import Climb
from jaxrisk.methods.auto.ground import Ground
from jaxrisk.methods.auto.weighting import ENOUGH, best
from jaxrisk.models.spherical import Spherical

CLIMBS = 4


class Islands(NamedTuple):
    """Of the thin parts of the region that the climbs reached."""

    likeliest: Climb
    needs_law: Array  # whether it needs the fitted law, and a mode would not do
    neglected: Array  # one hit's part of the probability, on any other


def summits(points: Array, losses: Array, eligible: Array, count: int) -> Array:
    """The places of the `eligible` of `points[A, M]` that are furthest from any higher one.

    That is nearest-better clustering, among the highest eighth. Points are sparser away from the
    origin, so distances are relative to the radius.
    """
    high = best(jnp.where(eligible, losses, -jnp.inf), losses.size // 8)
    squares = (points**2).sum(0)
    distances = squares[high, None] + squares[None] - 2 * points[:, high].T @ points
    isolation = jnp.where(losses[None] > losses[high, None], distances, jnp.inf).min(1)
    return high[best(isolation / (1 + squares[high]), count)]


def begin(latent: Spherical, ground: Ground, points: Array, losses: Array, served: Array) -> Climb:
    """One climb from the likeliest mode, which may lie in a thin part, and others from summits."""
    tops = summits(points, losses, ~(served & ground.region.holds(losses)), CLIMBS - 1)
    centres = jnp.concatenate([(ground.likeliest @ ground.axes)[None], points[:, tops].T])
    # Half the model's width keeps a climb on its own hill.
    widths = latent.stretch((centres**2).sum(1, keepdims=True)) / 2
    return jax.vmap(climbing.begin)(centres, jnp.where(ground.axes.any(0)[None], widths, 0))


def advance(
    kind: Kind,
    latent: Spherical,
    target: Array,
    ground: Ground,
    climbs: Climb,
    scores: Array,
    losses: Array,
) -> Climb:
    """A step of each climb. For a VaR they share the highest bound that they or the rounds saw."""
    known = ground.region
    if kind == "var":
        level = jnp.where(known.effective >= ENOUGH, known.threshold - known.margin, -jnp.inf)
        known = known._replace(threshold=jnp.maximum(level, climbs.level.max()))
    step = functools.partial(climbing.advance, kind, latent, target, known)
    return jax.vmap(step)(climbs, scores, losses)


def judge(latent: Spherical, ground: Ground, climbs: Climb) -> Islands:
    """What the ended `climbs` have found.

    Under a component of the model's width, a part adds its squared probability over its hit rate to
    the second moment. It needs the fitted law if that is far more than the whole region should add.
    """
    masses = jnp.where(climbs.thin, climbs.probability, 0)
    first = jax.tree.map(lambda part: part[masses.argmax()], climbs)
    share = jnp.minimum(masses.max() / ground.region.probability, 1)
    needs_law = first.hit_rate < share**2 / ENOUGH

    distances = jnp.linalg.norm(climbs.centre - first.centre[None], axis=1)
    same = distances < climbs.scales[:, 0] + first.scales[0]
    # Once the fitted law moves to one island, it no longer serves what it did.
    others = ~jnp.where(needs_law, same, ground.serves(latent, climbs.centre.T))
    hits = jnp.maximum(climbs.hit_rate * ground.draws, 1)
    return Islands(first, needs_law, jnp.where(others, masses / hits, 0).max())
