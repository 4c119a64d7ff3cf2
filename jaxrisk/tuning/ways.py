"""The blocks of every way that `auto` can sample, and their audit, as one piece of code.

Compiling takes far longer than running, and each mention of the loss or of the search along lines
would be compiled again.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrisk.engine.layout import Layout
from jaxrisk.engine.problem import Draws, Problem
from jaxrisk.points import Source, to_normal, to_uniform
from jaxrisk.tuning import geometry as geometries
from jaxrisk.tuning.crossings import STRATA
from jaxrisk.tuning.exploration import Exploration
from jaxrisk.tuning.geometry import Geometry
from jaxrisk.tuning.mixture import standard_draws

_Placed = tuple[Array, ...]  # points, their correlated forms, weights, and notes


class Way(NamedTuple):
    """How to draw. The flags are traced, or plain False where a case cannot arise."""

    geometry: Geometry
    window: Array  # threshold and margin
    scattered: Array | bool  # points of the mixture instead of lines or rays
    audited: Array  # whether the blocks after the first are the exploration's witnesses


def draw(
    problem: Problem, found: Exploration, way: Way, source: Source, layout: Layout, start: Array
) -> Draws:
    """The block at `start`, with `STRATA` scenarios a unit.

    A block of witnesses has no weight. Its notes hold, at each witness's place, roughly the weight
    that the way would have given it.
    """
    replicates, block = layout.replicates, layout.block
    count, nothing = replicates * block, jnp.zeros_like(found.shares)
    auditing, first = way.audited & (start > 0), (start - block) * replicates

    def along() -> _Placed:
        bits = source(start, block).reshape(-1, count)
        points, place = geometries.sample(problem.latent, way.geometry, bits)
        witnesses = lax.dynamic_slice_in_dim(found.points, first, count, axis=1)
        points = jnp.where(auditing, witnesses, points)
        lines = geometries.search(problem, way.geometry, points, *way.window)
        notes = lax.cond(
            auditing,
            lambda: lax.dynamic_update_slice_in_dim(nothing, lines.own_weights(), first, 0),
            lambda: nothing,
        )
        return *lines.scenarios(problem.latent, place), notes

    def scattered() -> _Placed:
        latent, mixture = problem.latent, found.mixture
        bits = source(STRATA * start, STRATA * block)[:-1].reshape(-1, replicates, STRATA, block)
        bits = bits.swapaxes(1, 2).reshape(-1, STRATA * count)
        standard = standard_draws(latent, to_normal(bits[1:], problem.dtype))
        points = mixture.points(to_uniform(bits[0], problem.dtype), standard)
        weights = 1 / (STRATA * (mixture.shares @ mixture.ratios(latent, points)))
        placed = points, problem.correlate(points), weights
        return *(x.reshape(*x.shape[:-1], STRATA, count) for x in placed), nothing

    *placed, notes = (
        along() if way.scattered is False else lax.cond(way.scattered, scattered, along)
    )
    points, correlated, weights = (x.reshape(*x.shape[:-1], replicates, block) for x in placed)
    weights, losses = lax.cond(
        auditing,
        lambda: 2 * (jnp.zeros_like(weights),),
        lambda: (weights, problem.correlated_losses(correlated)),
    )
    return Draws(problem.unrotate(points), weights, losses, notes)
