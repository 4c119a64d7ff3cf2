"""The shifted normal and rescaled chi-square whose mode is a given point.

Sak, Hörmann and Leydold's proposal, as given in appendix B of Başoğlu (2014).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.problem import Problem
from jaxrisk.tuning.modes import unit


class ShiftedLaw(NamedTuple):
    """Z_1 has this mean, and the chi-square is divided by the square of `spread`."""

    mean: Array
    spread: Array


def shifted_law(problem: Problem, radius: Array) -> ShiftedLaw:
    """The law whose mode lies at `radius` along the first coordinate (Figure B.2)."""
    df = problem.latent.df
    if df is None:
        return ShiftedLaw(radius, jnp.ones_like(radius))
    # The chi-square's mode, df - 2, collapses at df = 2 and stops being a typical value before.
    typical = jnp.maximum(df - 2, df / 3)
    return ShiftedLaw(radius * jnp.sqrt(typical / (df + radius**2)), jnp.sqrt(1 + radius**2 / df))


def draw_shifted(
    problem: Problem, law: ShiftedLaw, normals: Array, score: Array, shifted: Array | bool = True
) -> tuple[Array, Array]:
    """Latent points `[D, ...]`, and the log of the model's density over the law's at them.

    `normals[D, ...]` are standard normal, and so is `score[...]`, which sets the mixing variable
    and is ignored by normal models. Where `shifted` is false the point comes from the model itself.
    """
    first = normals[0] + jnp.where(shifted, law.mean, 0)
    points = jnp.concatenate([first[None], normals[1:]])
    log_ratio = law.mean * (law.mean / 2 - first)
    df = problem.latent.df
    if df is None:
        return points, log_ratio
    mixing = problem.latent.mixing(score) * jnp.where(shifted, law.spread, 1)
    log_ratio += df * ((law.spread**2 - 1) / (2 * mixing**2) - jnp.log(law.spread))
    return points * mixing[None], log_ratio


def reflection(direction: Array) -> Array:
    """An orthogonal matrix whose first column is along `direction`; any, if that is zero."""
    first = jnp.zeros_like(direction).at[0].set(1)
    direction = jnp.where((direction != 0).any(), unit(direction), first)
    # The sign keeps the mirror's normal away from zero.
    sign = jnp.where(direction[0] < 0, -1, 1).astype(direction.dtype)
    normal = unit(direction + sign * first)
    return sign * (2 * jnp.outer(normal, normal) - jnp.eye(direction.size, dtype=direction.dtype))
