"""List the separate modes of the loss region, from as many starts as it takes."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrisk.engine.problem import Problem
from jaxrisk.tuning.modes import STEPS, descend, unit

_BATCH = 32
_BATCH_COST = 2 * STEPS * _BATCH
# Directions closer than this cosine count as one mode.
_SAME = 0.9


class Catalogue(NamedTuple):
    points: Array  # [D, capacity]; the first `count` columns are modes
    count: Array
    complete: Array  # whether further starts would probably find nothing new
    evaluations: Array


def empty_catalogue(dimension: int, dtype: jnp.dtype) -> Catalogue:
    """Room for both ends of every axis, within reason."""
    none = jnp.zeros((), jnp.int32)
    points = jnp.zeros((dimension, min(2 * dimension + 2, 208)), dtype)
    return Catalogue(points, none, jnp.zeros((), bool), none)


def list_modes(
    key: Array, problem: Problem, threshold: Array, sample: Array, hits: Array, budget: int
) -> Catalogue:
    """Descend from hits of `sample[D, M]` and from the directions of its other draws.

    By the coupon collector's bound, c * (log(c) + 5) starts miss one of c equally attractive
    modes less than once in a hundred times. A region with a continuum of modes, or with more than
    there is room or budget for, leaves the catalogue incomplete.
    """
    empty = empty_catalogue(problem.dimension, problem.dtype)
    capacity = empty.points.shape[1]
    groups, hits = sample.reshape(problem.dimension, _BATCH, -1), hits.reshape(_BATCH, -1)
    index = jnp.arange(_BATCH)
    nearest = jnp.where(hits, jnp.linalg.norm(groups, axis=0), jnp.inf).min()
    radius = jnp.where(hits.any(), nearest, math.sqrt(problem.dimension) + 3)

    def batch(found: Catalogue) -> Catalogue:
        noise = jax.random.normal(
            jax.random.fold_in(key, found.evaluations),
            (problem.dimension + hits.shape[1], _BATCH),
            problem.dtype,
        )
        picked = jnp.argmax(jnp.where(hits, noise[problem.dimension :].T, -jnp.inf), axis=1)
        from_hit = hits.any(1) & (index % 2 == 0)
        starts = jnp.where(
            from_hit[None], groups[:, index, picked], radius * unit(noise[: problem.dimension])
        )
        ends = descend(problem, starts, threshold)
        directions = unit(ends.points)
        radii = jnp.where(ends.reached, jnp.linalg.norm(ends.points, axis=0), jnp.inf)
        # Of starts that end together, the one nearest the origin stands for all.
        nearer = (radii[:, None] < radii[None]) | (
            (radii[:, None] == radii[None]) & (index[:, None] < index[None])
        )
        repeated = ((directions.T @ directions > _SAME) & nearer).any(0)
        new = ends.reached & ~repeated & ~(unit(found.points).T @ directions > _SAME).any(0)
        places = jnp.where(new, found.count + jnp.cumsum(new, dtype=jnp.int32) - 1, capacity)
        count, spent = found.count + new.sum(dtype=jnp.int32), found.evaluations + _BATCH_COST
        complete = (count <= capacity) & (spent / (2 * STEPS) >= count * (jnp.log(count + 1.0) + 5))
        return Catalogue(
            found.points.at[:, places].set(ends.points, mode="drop"), count, complete, spent
        )

    def unfinished(found: Catalogue) -> Array:
        starts = found.evaluations // (2 * STEPS)
        endless = (found.count > capacity) | ((starts >= 2 * _BATCH) & (found.count >= starts - 1))
        return ~found.complete & ~endless & (found.evaluations < max(budget, 1))

    found = lax.while_loop(unfinished, batch, empty)
    return found._replace(count=jnp.minimum(found.count, capacity))
