"""Importance sampling of one uniform variate, so that a far tail gets more than its share.

The excess of a loss can grow as a power of one over its tail probability u, and then has a huge
variance. Drawing u as about the square of a uniform variate gives it a weight of about 2 sqrt(u),
which cancels that growth and is never more than two.
"""

import jax.numpy as jnp
from jax import Array

from jaxrisk.models.spherical import Spherical
from jaxrisk.numerics.normal import tail_score

LARGEST_WEIGHT = 2
# A tail is oversampled by at most the inverse of this, so that its scenarios stay where a user's
# loss can be expected to make sense.
_LEAST_WEIGHT = 8e-3


def towards_zero(uniform: Array) -> tuple[Array, Array]:
    """A tail probability and its weight, which is the slope of this map of (0, 1) onto itself."""
    rise = (1 - _LEAST_WEIGHT) * uniform
    return uniform * (_LEAST_WEIGHT + rise), _LEAST_WEIGHT + 2 * rise


def upper_scores(uniform: Array) -> tuple[Array, Array]:
    """Normal scores that favour the upper tail, and their weights."""
    upper, weight = towards_zero(uniform)
    lower = (1 - uniform) * (1 + (1 - _LEAST_WEIGHT) * uniform)
    return score_between(lower, upper), weight


def outer_weight(latent: Spherical, squares: Array) -> Array:
    """A bound on the weight of a draw whose D - 1 tilted coordinates have this squared length.

    It is from Chernoff's bound on the tail of the F law, and is left at one in the bulk.
    """
    count = latent.dimension - 1
    beyond = jnp.clip(squares, count, 1e30).astype(jnp.float32)
    fall = latent.log_kernel(beyond, count) - latent.log_kernel(jnp.float32(count), count)
    log_tail = count / 2 * jnp.log(beyond / count) + fall
    return jnp.minimum(_LEAST_WEIGHT + 2 * jnp.exp(log_tail / 2), 1).astype(squares.dtype)


def score_between(lower: Array, upper: Array) -> Array:
    """The normal score with these probabilities on its two sides, of which the less is accurate."""
    return tail_score(jnp.minimum(upper, lower)) * jnp.sign(lower - upper)
