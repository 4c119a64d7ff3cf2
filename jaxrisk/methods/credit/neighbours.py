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


def across_interval(
    wide: Local, probes: Local, drifts: Array, sample: Sample
) -> tuple[Estimate, Array]:
    """The contributions, and the weight in them of the first probe, which is the one at VaR.

    `drifts[probes, positions]` are the changes to allow for where a probe is not believed.
    """
    value, (error, skewness) = wide.parts.mean(-1), spread(wide.parts.T)
    wide_errors = jnp.hypot(jnp.hypot(error, wide.floor)[None], drifts / sample.critical)
    probe_errors, probe_skews = spread(jnp.moveaxis(probes.parts, -1, 0))
    probe_errors = jnp.hypot(probe_errors, probes.floor)
    differences = jnp.moveaxis(probes.parts - wide.parts[None], -1, 0)
    change, noise = differences.mean(0), jnp.hypot(spread(differences)[0], probes.floor)

    # The share of a squared change that is not noise, over all positions or in a striking one.
    size = jnp.abs(change).max(1, keepdims=True)
    changes, noises = ((ratio(x, size) ** 2).sum(1, keepdims=True) for x in (change, noise))
    pooled = jnp.where(changes > noises, 1 - ratio(noises, changes), 0)
    doubt = sample.critical * noise
    striking = jnp.where(jnp.abs(change) > doubt, 1 - ratio(doubt, change) ** 2, 0)
    belief = jnp.maximum(pooled, striking)

    # The interval holds those at all three losses. A rare default's reaches further upwards.
    errors = jnp.hypot(jnp.sqrt(belief) * probe_errors, jnp.sqrt(1 - belief) * wide_errors)
    skews = belief * probe_skews + (1 - belief) * skewness[None]
    each = skewed(0.0, value[None] + belief * change, errors, sample, skews)
    value += pooled[0] * change[0]
    low, high = jnp.minimum(each.low.min(0), value), jnp.maximum(each.high.max(0), value)
    stderr = (jnp.abs(each.value - value[None]) / sample.critical + errors).max(0)
    return Estimate(value, stderr, jnp.maximum(low, jnp.minimum(value, 0)), high), pooled[0, 0]
