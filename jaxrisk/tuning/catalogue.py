"""List the separate modes of the loss region, from as many starts as it takes."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.engine.estimates import ratio
from jaxrisk.engine.problem import Problem
from jaxrisk.tuning.modes import STEPS, descend, log_tail, unit

_BATCH = 32
# Directions closer than this cosine count as one mode.
_SAME = 0.9


class Catalogue(NamedTuple):
    directions: Array  # [D, capacity]; those past the modes found are zero
    radii: Array
    likelihoods: Array  # roughly each mode's share of the probability
    size: Array  # the number of modes
    complete: Array  # whether further starts would probably find nothing new
    starts: Array
    threshold: Array  # of the region

    @property
    def evaluations(self) -> Array:
        return 2 * STEPS * self.starts


def empty_catalogue(dimension: int, dtype: np.dtype) -> Catalogue:
    """Room for both ends of every axis, within reason."""
    none, room = np.zeros((), np.int32), np.zeros((dimension, min(2 * dimension + 2, 208)), dtype)
    return Catalogue(room, room[0], room[0], none, np.zeros((), bool), none, room[0, 0])  # type: ignore[arg-type]


def list_modes(
    problem: Problem, threshold: Array, sample: Array, oddness: Array, noise: Array, budget: int
) -> Catalogue:
    """Descend from the oddest hits of `sample[D, M]`, and from isotropic directions `noise[D, M]`.

    `oddness[M]` is minus infinity for a miss. A mode with a small basin, such as the surge of one
    short position, is seldom reached from a random start, but shows in a hit with an odd gradient.

    By the coupon collector's bound, c * (log(c) + 6) starts miss one of c equally attractive
    modes less than once in 400 times. A region with a continuum of modes, or with more than
    there is room or budget for, leaves the catalogue incomplete.
    """
    empty, hits = empty_catalogue(problem.dimension, problem.dtype), oddness > -jnp.inf
    capacity, draws, index = empty.radii.size, hits.size, np.arange(_BATCH, dtype=np.int32)
    nearest = jnp.where(hits, (sample**2).sum(0), jnp.inf).min()
    radius = jnp.where(nearest < jnp.inf, jnp.sqrt(nearest), math.sqrt(problem.dimension) + 3)

    # Half of the first starts are hits, one from each of as many groups of the draws.
    first = jnp.argmax(oddness.reshape(_BATCH // 2, -1), axis=1).astype(np.int32)
    first = first.repeat(2) + index // 2 * (2 * draws // _BATCH)

    def batch(found: Catalogue) -> Catalogue:
        random = radius * unit(lax.dynamic_slice_in_dim(noise, found.starts, _BATCH, axis=1))
        from_hit = hits[first] & (index % 2 == 0) & (found.starts == 0)
        ends = descend(problem, jnp.where(from_hit[None], sample[:, first], random), threshold)
        lengths = jnp.linalg.norm(ends.points, axis=0)
        directions, radii = ends.points / lengths[None], jnp.where(ends.reached, lengths, jnp.inf)
        # Of starts that end together, the one nearest the origin stands for all.
        earlier = index[:, None] < index[None]
        nearer = jnp.where(earlier, radii[:, None] <= radii[None], radii[:, None] < radii[None])
        alike = jnp.concatenate([directions, found.directions], axis=1).T @ directions > _SAME
        new = ends.reached & ~(
            alike & jnp.pad(nearer, ((0, capacity), (0, 0)), constant_values=True)
        ).any(0)
        ranks = found.size + (earlier & new[:, None]).sum(0, dtype=jnp.int32)
        places = (new[:, None] & (ranks[:, None] == np.arange(capacity)[None])).astype(radii.dtype)
        added = jnp.where(new[None], jnp.concatenate([directions, lengths[None]]), 0) @ places
        count, starts = ranks[-1] + new[-1], found.starts + _BATCH
        complete = (count <= capacity) & (starts >= count * (jnp.log(count + 1.0) + 6))
        directions, radii = found.directions + added[:-1], found.radii + added[-1]
        return Catalogue(directions, radii, found.likelihoods, count, complete, starts, threshold)

    def unfinished(found: Catalogue) -> Array:
        fresh = (found.starts >= 2 * _BATCH) & (found.size >= found.starts - 1)
        most = min(max(budget // (2 * STEPS), 1), draws)
        return ~found.complete & ~fresh & (found.size <= capacity) & (found.starts < most)

    found = lax.while_loop(unfinished, batch, empty)
    each = jnp.exp(jnp.maximum(log_tail(problem, found.radii), -70))
    each = jnp.where(found.size > np.arange(capacity), each, 0)
    return found._replace(
        likelihoods=ratio(each, each.sum()), size=jnp.minimum(found.size, capacity)
    )
