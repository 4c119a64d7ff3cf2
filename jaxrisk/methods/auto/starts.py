"""Where the descents of a round start."""

import jax.numpy as jnp
from jax import Array

from jaxrisk.methods.auto import cover
from jaxrisk.methods.auto.components import Modes
from jaxrisk.methods.auto.cover import Centres
from jaxrisk.methods.auto.descent import FRESH_STARTS
from jaxrisk.methods.auto.weighting import best, normalised
from jaxrisk.models.spherical import Spherical


def arrange(modes: Centres, leads: Centres, fresh: Array) -> Array:
    """The old `modes`, the `leads` of a sweep, and in their empty slots the best of the `fresh`."""
    first, rest = fresh[:, :FRESH_STARTS], fresh[:, FRESH_STARTS:]
    # The empty slots are the last, so they are filled from the end.
    parts = (modes, rest[:, ::-1]), (leads, first[:, ::-1])
    return jnp.hstack([jnp.where(old.filled[None], old.points, new) for old, new in parts])


def least_expected(
    latent: Spherical, modes: Modes, points: Array, scouted: Array, log_stakes: Array
) -> Array:
    """Fresh starts, best first: strays and the hits of greatest weight, in turn.

    A stray is a scout's hit that no mode covers. In many dimensions no single one shows the
    direction of a jump, and no gradient does, but their mean does. So the first two starts are
    the mean of all, and of those on one side, taken a little further out.
    """
    count = modes.needs.size + FRESH_STARTS
    strays = scouted & ~cover.covered(latent, Centres(modes.points, modes.needs > 0), points)
    ranked = jnp.where(
        jnp.stack([strays, scouted & ~strays, log_stakes > -jnp.inf]), log_stakes[None], -jnp.inf
    )
    of_strays, of_scouts, of_all = best(ranked, count // 2)
    # Where the strays run out, any other hit of a scout is as good a start.
    picked = jnp.stack([jnp.where(strays[of_strays], of_strays, of_scouts[::-1]), of_all])
    side = points[:, picked[0, 0]]
    for _ in range(2):
        side = points @ normalised((strays & (side @ points > 0)).astype(points.dtype))
    means = jnp.stack([points @ normalised(strays.astype(points.dtype)), side], axis=1)
    return jnp.concatenate([1.25 * means, points[:, picked.T.ravel()[:-2]]], axis=1)
