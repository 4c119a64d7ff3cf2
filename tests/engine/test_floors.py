"""Replicates that all agree must not pass for exact."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxrisk.engine import averages
from jaxrisk.engine.estimates import Sample
from jaxrisk.engine.problem import Draws


def test_the_floor_of_an_excess_is_the_part_of_a_draw_beyond_its_jump():
    """Each of 16 replicates has 99 losses of one, and one loss of 1,000."""
    losses = jnp.tile(jnp.append(jnp.ones(99), 1000.0), (16, 1))
    thresholds, sample = jnp.zeros(1), Sample(jnp.asarray(100.0), 16, 1)
    sums = averages.tail_sums(Draws(None, np.full(losses.shape, 0.01), losses), thresholds)
    probability, excess = averages.tail_outcome(sums, thresholds, sample).estimates
    assert probability.stderr[0] == pytest.approx(0.01 / 1600, rel=1e-3)
    assert excess.stderr[0] == pytest.approx(1000 / 1600, rel=0.1)
