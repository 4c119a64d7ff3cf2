"""Proposals in the latent family: centre + scales * (a standard normal or t vector)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrisk.models.spherical import FEW, Spherical


class Law(NamedTuple):
    """One proposal, in a frame where its coordinates are uncorrelated."""

    centre: Array  # [D]
    scales: Array  # [D], of the normal vector
    spread: Array  # divides the root of the chi-square; one for the normal family

    def log_ratio(self, latent: Spherical, points: Array) -> Array:
        """The log of its density over the model's, at `points[D, M]`."""
        scales = self.spread * self.scales
        own = scales**-2 @ (points - self.centre[:, None]) ** 2
        logs = latent.log_kernel(jnp.stack([own, jnp.ones_like(scales) @ points**2]), len(points))
        return logs[0] - logs[1] - jnp.log(scales).sum()


def standard_draws(latent: Spherical, normals: Array) -> Array:
    """Spherical vectors `[D, M]` from `normals[1 + D, M]`, the first being for their length.

    The length has that coordinate to itself, which stratifies it, unless the factors are so few
    that the extra dimension costs more than it gains.
    """
    if latent.dimension <= FEW:
        return normals[1:] * latent.mixing(normals[:1])
    return normals[1:] * (latent.radius(normals[0]) / jnp.linalg.norm(normals[1:], axis=0))[None]
