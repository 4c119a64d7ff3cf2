"""Which draws of an exploring sample to fit to, and with what weights."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.engine.estimates import ratio

# The effective number of draws past a threshold that a fit needs.
ENOUGH = 16


def total_and_effective(weights: Array) -> tuple[Array, Array]:
    """The sum along the last axis, and Kish's effective sample size."""
    # Raised, so that the squares of the weights of a rare event do not underflow in float32.
    total, squares = jnp.stack([weights, (1e12 * weights) ** 2]).sum(-1)
    return total, ratio((1e12 * total) ** 2, squares)


def choose(losses: Array, weights: Array, level: Array, strict: Array, edgeless: Array) -> Array:
    """The draws past `level`, and unless `strict` perhaps those on it.

    A rare atom is a step on the way, or the VaR itself; a common one is no tail. If the gradient
    explains a fair part of the region, the fit keeps to that part and leaves the `edgeless` draws.
    """
    rare = jnp.where(losses >= level, weights, 0).sum() < 0.3
    chosen = jnp.where(rare & ~strict, losses >= level, losses > level)
    smooth = chosen & ~edgeless
    kept, total = jnp.where(jnp.stack([smooth, chosen]), weights[None], 0).sum(1)
    return jnp.where((kept > 0.05 * total) & (smooth.sum() >= ENOUGH), smooth, chosen)


def temper(weights: Array, wanted: Array) -> tuple[Array, Array]:
    """The weights raised to the highest power at which enough of them count, and normalised.

    Also whether enough of them count as they are.
    """
    powers = np.append(0.6 ** np.arange(11), 0).astype(weights.dtype)[:, None]
    logs = jnp.where(weights > 0, jnp.log(weights), 0)[None]
    options = jnp.where(weights[None] > 0, jnp.exp(powers * logs), 0)
    totals, effective = total_and_effective(options)
    index = (effective < jnp.minimum(wanted, totals[-1] / 4)).sum(dtype=jnp.int32)
    return ratio(options[index], totals[index]), effective[0] >= wanted
