"""What `auto`'s mixture is made of, and in what shares.

In order: the fitted law; the model itself; the model moved half way to the fit, which bounds the
weights between the two; the model widened to match the target; two much wider copies that look for
what has been missed; the hidden parts; and the modes.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.engine.estimates import ratio
from jaxrisk.engine.problem import Problem
from jaxrisk.tuning.catalogue import Catalogue
from jaxrisk.tuning.hidden import SLOTS, Hidden
from jaxrisk.tuning.mixture import Mixture, Parts, mix
from jaxrisk.tuning.modes import inflation
from jaxrisk.tuning.proposal import Fit

_EXPLORING, _FOR_MODES = (8 / 16, 1 / 16, 1 / 16, 2 / 16, 1 / 16, 2 / 16), 3 / 16
# The shares to run with if the exploration saw too little to go by.
_CAUTIOUS = (4 / 16, 1 / 16, 8 / 16, 2 / 16, 1 / 32, 1 / 32)
DEFENSIVE = 1 / 16  # the model's own least share
_LEAST = (0, DEFENSIVE, 1 / 64, 1 / 32, 1 / 64, 1 / 64)
FIRST_MODE = len(_EXPLORING) + SLOTS


def exploring(
    problem: Problem, fit: Fit, catalogue: Catalogue, hidden: Hidden, probability: Array
) -> Mixture:
    """The mixture to explore with, in the frame of the fit."""
    latent, dtype, radii = problem.latent, problem.dtype, catalogue.radii
    listed = np.arange(radii.size) < catalogue.size
    within = 0.8 * catalogue.likelihoods + 0.2 * listed / jnp.maximum(catalogue.size, 1)
    shares = jnp.concatenate(
        [np.asarray(_EXPLORING, dtype), hidden.shares, _FOR_MODES * within.astype(dtype)]
    )

    # About the scale at which a half-space of the target's probability is best served.
    depth = -2 * jnp.log(3 * jnp.clip(probability, 1e-12, 0.3))
    crowding = depth / problem.dimension
    if latent.df is not None:
        reach = latent.df * jnp.expm1(depth / latent.df) / 1.5
        crowding = reach / jnp.minimum(latent.df, problem.dimension)
    wide = jnp.append(jnp.sqrt(1 + crowding), inflation(problem, jnp.array([4, 7], dtype)))
    centres = jnp.concatenate([hidden.centres, catalogue.directions * radii[None]], axis=1)
    centres = jnp.concatenate([fit.law.centre[:, None] / 2, fit.frame.T @ centres], axis=1)
    spreads = latent.stretch((centres**2).sum(0))
    following = hidden.widths * spreads[1 : 1 + SLOTS]
    return mix(
        shares / shares.sum(),
        fit.law,
        jnp.concatenate([centres[:, :1], jnp.zeros((len(centres), 3), dtype), centres[:, 1:]], 1),
        jnp.concatenate([spreads[:1], wide, following, spreads[1 + SLOTS :]]),
    )


def cover(mixture: Mixture, hidden: Hidden, ratios: Array) -> Array:
    """The density, over the model's, of the components that aim at known parts of the region."""
    index = np.arange(len(ratios))
    settled = (index >= len(_EXPLORING)) & (hidden.settled + len(_EXPLORING) > index)
    return ((settled | (index == 0) | (index >= FIRST_MODE)) * mixture.shares) @ ratios


def parts(mixture: Mixture, ratios: Array, stakes: Array) -> Parts:
    """The hidden parts and the modes, given each draw's share `stakes[M]` of the tail."""
    index, first = np.arange(len(ratios)), len(_EXPLORING)
    aimed = ((index == 0) | (index >= first)) * mixture.shares
    held = aimed * (ratios @ ratio(stakes, aimed @ ratios))
    return Parts(mixture.laws[0, :, first:], mixture.laws[1, 0, first:], held[first:])


def reshared(
    mixture: Mixture,
    catalogue: Catalogue,
    ratios: Array,
    masses: Array,
    at_modes: Array,
    unsure: Array,
) -> Mixture:
    """Move the shares to the components that would cut the variance of a sample from `mixture`.

    `at_modes` is the fitted law's density over the model's at each mode.
    """
    shares, index, probability = mixture.shares, np.arange(len(ratios)), masses.sum()
    squares = ratio(masses, probability) ** 2
    merit = (ratios / (shares @ ratios)[None]) @ ratio(squares, squares.sum())
    # The modes keep their shares among themselves, as one sample says little about each.
    modes = index >= FIRST_MODE
    of_modes, all_modes = jnp.stack([shares * merit * modes, shares * modes]).sum(1)
    merit = jnp.where(modes, ratio(of_modes, all_modes), merit)

    # Sampling some of the modes well would make the rest look absent: the error bar would lie.
    # That holds for an unfinished catalogue, and for a fitted law that misses most of it.
    missed = (shares[FIRST_MODE:] > 0) & (300 * probability * at_modes < 1)
    lopsided = ~catalogue.complete & (2 * missed.sum() > catalogue.size)
    allowed = jnp.where(modes, catalogue.complete, ~lopsided | (index > 0))
    cautious = jnp.concatenate([np.asarray(_CAUTIOUS, shares.dtype), shares[len(_CAUTIOUS) :]])
    free = allowed * jnp.where(unsure, cautious, shares * (merit + 0.1))
    least = np.pad(_LEAST, (0, shares.size - len(_LEAST))).astype(shares.dtype)
    return mixture._replace(shares=(1 - sum(_LEAST)) * free / free.sum() + least)
