"""Proposals that each bring about the default of one large obligor.

A huge name that rarely defaults is a route to a large loss of its own, and a line through the
factors seldom meets it. Each large name gets a shift to the likeliest point at which it defaults
and the rest of the book makes up the loss.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.methods.credit.obligors import LEAST_OWN_LOADING, Obligors
from jaxrisk.methods.credit.twisting import FARTHEST, default_probabilities
from jaxrisk.portfolios.credit import Credit

# The grid that is searched: positions on the line, and scores of the mixing variable.
_POSITIONS = np.linspace(-6, 6, 25)
_MIXING_SCORES = np.linspace(0, 6, 9)
# The factors across the line are taken to move the rest's loss by this share of its mean.
_ACROSS = 0.2


class Jumps(NamedTuple):
    """One proposal for each large obligor."""

    common: Array  # [common, large], the shift of the common variates
    own: Array  # [large], the shift of the obligor's own variate
    positions: Array  # [large], where on the line the default is likeliest
    log_masses: Array  # [large], roughly the part of the tail that turns on this default


def find_jumps(book: Credit, large: Obligors, everyone: Obligors, direction: Array) -> Jumps:
    """The jumps of the `large` obligors towards a loss of one, for lines along `direction`."""
    mixed = book.df is not None
    grid = np.meshgrid(_POSITIONS, _MIXING_SCORES if mixed else np.zeros(1))
    positions, mixing = (jnp.asarray(axis.ravel(), direction.dtype) for axis in grid)
    common = direction[:, None] * positions[None]
    if mixed:
        common = common.at[0].set(mixing)
    along = direction[mixed:]

    def given_the_grid(obligors: Obligors) -> tuple[Array, Array, Array]:
        """The deviation that each obligor has left, its scores, and its probabilities."""
        left = jnp.sqrt(jnp.maximum(1 - (obligors.loadings @ along) ** 2, LEAST_OWN_LOADING**2))
        scores = obligors._replace(own_loadings=left).scores(book, common)
        return left, scores, default_probabilities(scores)

    chances = given_the_grid(everyone)[2]
    amounts = jnp.minimum(everyone.amounts, 1)
    mean = (everyone.counts * amounts) @ chances
    variance = (everyone.counts * amounts**2) @ (chances * (1 - chances))

    left, scores, chances = given_the_grid(large)
    amounts = jnp.minimum(large.amounts, 1)[:, None]
    rest = jnp.maximum(mean[None] - amounts * chances, 0)
    spread = jnp.maximum(variance[None] - amounts**2 * chances * (1 - chances), 0)
    spread = jnp.sqrt(spread + (_ACROSS * rest) ** 2 + jnp.finfo(rest.dtype).eps)
    made_up = default_probabilities((rest + amounts - 1) / spread)
    heights = jnp.log(chances) + jnp.log(made_up) - (positions**2 + mixing**2)[None] / 2
    best = jnp.argmax(heights, axis=1)

    distance = jnp.clip(-jnp.take_along_axis(scores, best[:, None], 1)[:, 0], 0, FARTHEST) / left
    across = large.loadings.T - along[:, None] * (large.loadings @ along)[None]
    shifts = across * distance[None]
    if mixed:
        shifts = jnp.concatenate([mixing[best][None], shifts])
    # A default decides the outcome about as often as its amount is a share of the loss.
    log_masses = heights.max(1) + jnp.log(amounts[:, 0])
    return Jumps(shifts, large.own_loadings * distance, positions[best], log_masses)
