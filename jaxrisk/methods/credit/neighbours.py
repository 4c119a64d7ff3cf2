"""Contributions to VaR, allowing for where in its interval the true VaR lies.

They can change abruptly with the loss: from one atom to the next, or where a huge name starts to
fit. Narrow kernels, called probes, measure them at VaR and at both ends of its interval. A probe is
noisier than the wide kernel, so it is believed only as far as it differs by more than noise.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.estimates import Estimate, Sample, ratio, skewed, spread


class Local(NamedTuple):
    """The contributions under one kernel, or with a leading axis under each probe."""

    parts: Array  # [positions, R]
    floor: Array  # [positions], the error that the replicates cannot show


def across_interval(wide: Local, probes: Local, sample: Sample) -> tuple[Estimate, Array]:
    """The contributions, and the weight in them of the first probe, which is the one at VaR."""
    value, (error, skewness) = wide.parts.mean(-1), spread(wide.parts.T)
    error = jnp.hypot(error, wide.floor)
    probe_errors, probe_skews = spread(jnp.moveaxis(probes.parts, -1, 0))
    probe_errors = jnp.hypot(probe_errors, probes.floor)
    differences = jnp.moveaxis(probes.parts - wide.parts[None], -1, 0)
    change, noise = differences.mean(0), jnp.hypot(spread(differences)[0], probes.floor)

    # The share of a squared change that is not noise: over all positions, or in one that stands out.
    size = jnp.abs(change).max(1, keepdims=True)
    changes, noises = ((ratio(x, size) ** 2).sum(1, keepdims=True) for x in (change, noise))
    pooled = jnp.where(changes > noises, 1 - ratio(noises, changes), 0)
    doubt = sample.critical * noise
    belief = jnp.maximum(pooled, jnp.where(jnp.abs(change) > doubt, 1 - ratio(doubt, change) ** 2, 0))

    errors = jnp.hypot(jnp.sqrt(belief) * probe_errors, jnp.sqrt(1 - belief) * error[None])
    skews = belief * probe_skews + (1 - belief) * skewness[None]
    each = skewed(0.0, value[None] + belief * change, errors, sample, skews)
    value += pooled[0] * change[0]
    low, high = jnp.minimum(each.low.min(0), value), jnp.maximum(each.high.max(0), value)
    stderr = (jnp.abs(each.value - value[None]) / sample.critical + errors).max(0)
    return Estimate(value, stderr, jnp.maximum(low, jnp.minimum(value, 0)), high), pooled[0, 0]
