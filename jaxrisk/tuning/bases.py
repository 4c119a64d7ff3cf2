"""The isotropic laws that lines and rays are drawn from, besides the fitted one.

The first is the model itself, which bounds the weights. Under heavy tails a wide copy of it gets
as large a share, because any position, a short one above all, can then make a large loss alone.
The others send lines through the parts of the loss region that lie away from the fitted law.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.models.spherical import Spherical
from jaxrisk.tuning.mixture import OWN_LENGTH, Law, Parts

_WIDER = 1.7  # than the fitted law
# A part needs lines of its own from this many of the fitted law's deviations away, if it holds
# this much of the tail.
_AWAY, _WORTHWHILE = 1.5, 1e-3
# Shares are multiples of this, so that each gets whole nets of Sobol points.
_GRAIN = 1 / 32


class Bases(NamedTuple):
    shares: Array  # [C]
    centres: Array  # [D, C], orthogonal to the lines
    spreads: Array  # [C]

    def pick(self, selector: Array) -> tuple[Array, Array]:
        """Centres `[D, M]` and spreads `[M]` for uniforms; zero where the fitted law is due."""
        ends = np.tri(self.shares.size, dtype=self.shares.dtype) @ self.shares
        left = 1 - selector[None]
        picked = (left <= ends[:, None]) & (left > (ends - self.shares)[:, None])
        laws = jnp.concatenate([self.centres, self.spreads[None]]) @ picked.astype(ends.dtype)
        return laws[:-1], laws[-1]


def defensive(latent: Spherical) -> float:
    """The share from the model itself, whose inverse bounds the weights.

    As a power of two it splits Sobol points into nets. With few factors the main net is so
    accurate that the short ones would set the error.
    """
    return 1 / 64 if latent.df is not None and latent.dimension < OWN_LENGTH else 1 / 16


def choose_bases(latent: Spherical, fitted: Law, parts: Parts, line: Array) -> Bases:
    """The laws for lines in the direction `line`, or for rays if that is zero.

    The scales of `fitted` include its spread.
    """
    dtype, count = line.dtype, parts.stakes.size
    centres = parts.centres - line[:, None] * (line @ parts.centres)[None]
    away = fitted.scales**-2 @ centres**2 > _AWAY**2
    stakes = jnp.where(away & (parts.stakes > _WORTHWHILE) & line.any(), parts.stakes, 0)

    index, slots = np.arange(count), min(max(latent.dimension // 2, 1), 12)
    ahead = jnp.where(index[:, None] < index, stakes[:, None] >= stakes[None], False)
    ranks = (ahead | (stakes[:, None] > stakes[None])).sum(0, dtype=jnp.int32)
    rows = jnp.concatenate([centres, jnp.stack([parts.spreads, stakes])])
    kept = rows @ (ranks[:, None] == np.arange(slots)[None]).astype(dtype)
    shares = jnp.ceil(kept[-1] * (1 / _GRAIN) / jnp.maximum(2 * kept[-1].sum(), 1)) * _GRAIN

    fixed = 1 if latent.df is None else 2
    spreads = jnp.stack([jnp.ones((), dtype), _WIDER * fitted.spread])[:fixed]
    needed = ~_contained(latent, fitted, line, spreads)
    return Bases(
        jnp.concatenate([jnp.where(needed, defensive(latent), 0).astype(dtype), shares]),
        jnp.pad(kept[:-2], ((0, 0), (fixed, 0))),
        jnp.concatenate([spreads, kept[-2]]),
    )


def _contained(latent: Spherical, fitted: Law, line: Array, spreads: Array) -> Array:
    """Whether the fitted law of a line's base is, everywhere, twice a centred law times its share.

    It then holds that share already, and to draw it apart would only break up the net. The ratio of
    two t densities is greatest at the origin or far out. At least half the lines are fitted ones.
    """
    if latent.df is None or latent.dimension >= OWN_LENGTH:
        return jnp.zeros(spreads.shape, bool)
    count, narrowest = latent.dimension - 1, fitted.scales.min()
    volume = jnp.log(fitted.scales).sum() + jnp.log(line**2 @ fitted.scales**-2) / 2
    far = (latent.df + count) * jnp.maximum(jnp.log(spreads / narrowest), 0)
    centred = jnp.allclose(line * (line @ fitted.centre), fitted.centre, atol=1e-3) & line.any()
    return centred & (volume - count * jnp.log(spreads) + far < -np.log(defensive(latent)))
