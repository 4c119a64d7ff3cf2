"""Proposals in the latent family: centre + scales * (a standard normal or t vector)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.models.spherical import FEW, Spherical

# From this many coordinates on, the length of a draw gets a low-discrepancy coordinate of its own,
# which stratifies it. With fewer, the extra dimension costs more than it gains.
OWN_LENGTH = FEW + 1


class Law(NamedTuple):
    """One proposal, in a frame where its coordinates are uncorrelated."""

    centre: Array  # [D]
    scales: Array  # [D], of the normal vector
    spread: Array  # divides the root of the chi-square; one for the normal family


class Parts(NamedTuple):
    """Isotropic laws at the modes of the loss region, and at its hidden parts."""

    centres: Array  # [D, K]
    spreads: Array  # [K]
    stakes: Array  # [K]: the share of the tail that each one accounts for


class Mixture(NamedTuple):
    """K proposals, the second of which is the model itself. Make it with `mix`."""

    shares: Array  # [K]
    laws: Array  # [2, D, K]: centres, and scales times spread
    forms: Array  # [K, 2 D + 1]: the squared distance from each centre is this @ [t, t^2, 1]
    log_volumes: Array  # [K]

    def points(self, selector: Array, standard: Array) -> Array:
        """Points `[D, M]`. A uniform `selector[M]` below the first share picks the first law."""
        edges = np.tri(self.shares.size, dtype=self.shares.dtype) @ self.shares
        # Scaling by the last edge keeps rounding from selecting a component of no share.
        picked = (selector[None] * edges[-1] > edges[:-1, None]).sum(0, dtype=jnp.int32)
        centres, scales = (x.at[:, picked].get(mode="promise_in_bounds") for x in self.laws)
        return centres + scales * standard

    def ratios(self, latent: Spherical, points: Array) -> Array:
        """Each component's density over the model's, `[K, M]`."""
        squares = self.forms @ jnp.concatenate([points, points**2, jnp.ones_like(points[:1])])
        logs = latent.log_kernel(jnp.maximum(squares, 0), len(points))
        return capped_exp(logs - logs[1:2] - self.log_volumes[:, None])


def mix(shares: Array, first: Law, centres: Array, spreads: Array) -> Mixture:
    """`first`, the model, and isotropic laws with `centres[D, K - 2]` and `spreads[K - 2]`."""
    own, ones = first.spread * first.scales[:, None], jnp.ones_like(first.centre)[:, None]
    centres = jnp.concatenate([first.centre[:, None], 0 * ones, centres], axis=1)
    scales = jnp.concatenate([own, ones, ones * spreads[None]], axis=1)
    offsets, log_volumes = jnp.stack([(centres / scales) ** 2, jnp.log(scales)]).sum(1)
    forms = jnp.concatenate([-2 * centres / scales**2, scales**-2, offsets[None]]).T
    return Mixture(shares, jnp.stack([centres, scales]), forms, log_volumes)


def capped_exp(log_ratios: Array) -> Array:
    """Finite, so that a component of no share cannot make zero times infinity."""
    return jnp.exp(jnp.minimum(log_ratios, 0.9 * float(np.log(jnp.finfo(log_ratios.dtype).max))))


def standard_draws(latent: Spherical, normals: Array) -> Array:
    """Spherical vectors `[D, M]` from `normals[1 + D, M]`, the first being for their length."""
    if latent.dimension < OWN_LENGTH:
        return normals[1:] * latent.mixing(normals[:1])
    return normals[1:] * (latent.radius(normals[0]) / jnp.linalg.norm(normals[1:], axis=0))[None]
