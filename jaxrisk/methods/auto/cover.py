"""Dominating points: hits such that every other hit lies beyond one of them.

A law centred at a point c gives a small weight to all that lies beyond the plane through c that
faces the origin. So a mixture with a component at each dominating point has no heavy hit. They are
found one at a time, as the nearest hit that is not yet covered (Bai, Huang, Lam and Zhao 2022).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrisk.models.spherical import Spherical


class Centres(NamedTuple):
    points: Array  # [D, S]
    filled: Array  # [S]


def covered(latent: Spherical, centres: Centres, points: Array) -> Array:
    """Whether some centre gives each of `points[D, M]` under e times the weight of its own."""
    squares = (centres.points**2).sum(0)
    edges = jnp.where(centres.filled, squares - latent.stretch(squares) ** 2, jnp.inf)
    return (centres.points.T @ points >= edges[:, None]).any(0)


def dominating(
    latent: Spherical, points: Array, merits: Array, count: int
) -> tuple[Centres, Array]:
    """Up to `count` of `points[D, M]`, best first, and their places.

    Points with a merit of minus infinity need no cover.
    """

    def pick(merits: Array, _: None) -> tuple[Array, tuple]:
        place = merits.argmax()
        centre = Centres(points[:, place], merits[place] > -jnp.inf)
        alone = Centres(centre.points[:, None], centre.filled[None])
        return jnp.where(covered(latent, alone, points), -jnp.inf, merits), (centre, place)

    found, places = lax.scan(pick, merits, length=count)[1]
    return Centres(found.points.T, found.filled), places
