"""Exponential twisting of independent defaults.

Twisting by theta turns each probability p into q = p e^(theta c) / (1 + p (e^(theta c) - 1)) for a
default that costs c. The likelihood ratio of an outcome with loss L is then exp(psi - theta L),
where psi is the sum of the logarithms of those denominators.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrisk.numerics.normal import sides

# Scores are held within this, where a normal tail is 1e-19, so that no ratio of tails overflows.
FARTHEST = 9.0
# No odds are raised by more than e to this power, which already lifts 1e-19 to near certainty.
_STEEPEST = 50.0


class Twist(NamedTuple):
    """Each obligor's part in a twist."""

    probability: Array  # p
    twisted: Array  # q
    tilt: Array  # theta c
    discount: Array  # e^(-theta c)
    normaliser: Array  # p + (1 - p) e^(-theta c)

    @property
    def cumulants(self) -> Array:
        """The terms of psi, in a form that keeps its digits when 100,000 small ones are added."""
        return jnp.log1p(self.probability * jnp.expm1(self.tilt))


def default_probabilities(scores: Array) -> Array:
    """N(scores), kept above zero."""
    return sides(jnp.clip(scores, -FARTHEST, FARTHEST))[0]


def twist(probability: Array, tilt: Array) -> Twist:
    """Raise the odds of default by e^tilt, for tilts of zero or more."""
    tilt = jnp.minimum(tilt, _STEEPEST)
    discount = jnp.exp(-tilt)
    normaliser = probability + (1 - probability) * discount
    return Twist(probability, probability / normaliser, tilt, discount, normaliser)
