"""Random loss given default: N(location + slope * eta), for a standard normal eta.

The law lies between 0 and 1 and, like a beta law, can take any mean and deviation that fit there.
Unlike a beta law it costs one normal distribution function a draw.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxrisk.numerics.normal import sides
from jaxrisk.numerics.pytrees import pytree

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_HALVINGS = 40


@pytree
class RandomLgd:
    """The law of each obligor's loss given default."""

    location: Array  # [obligors]
    slope: Array  # [obligors]

    def __call__(self, scores: Array) -> Array:
        """The shares lost, at standard normal `scores[obligors, batch]`."""
        return sides(self.location[:, None] + self.slope[:, None] * scores)[0]


@jax.jit
def matching_lgd(mean: Array, deviation: Array) -> RandomLgd:
    """The law with this mean and standard deviation, `[obligors]` each.

    With slope^2 / (1 + slope^2) = sin(angle) and h = N^-1(mean), the variance is the integral of
    exp(-h^2 / (1 + sin t)) / (2 pi) from 0 to the angle (Sheppard's formula), which rises with it.
    """
    score = ndtri(mean)
    nodes, weights = (jnp.asarray(part / 2, mean.dtype) for part in (_NODES + 1, _WEIGHTS))

    def halve(_: Array, search: tuple[Array, Array]) -> tuple[Array, Array]:
        angle, step = search
        trial = angle + step
        heights = jnp.exp(-(score[None] ** 2) / (1 + jnp.sin(nodes[:, None] * trial[None])))
        variance = trial * (weights[:, None] * heights).sum(0) / (2 * np.pi)
        return jnp.where(variance < deviation**2, trial, angle), step / 2

    start = jnp.zeros_like(mean), jnp.asarray(np.pi / 4, mean.dtype)
    sine = jnp.sin(lax.fori_loop(0, _HALVINGS, halve, start)[0])
    stretch = lax.rsqrt(jnp.maximum(1 - sine, jnp.finfo(mean.dtype).eps))
    return RandomLgd(score * stretch, jnp.sqrt(sine) * stretch)
