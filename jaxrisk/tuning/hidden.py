"""Parts of the loss region that gradients do not lead to, such as those behind a jump.

The widest components of the mixture stumble on them, far out and with weights too small to say how
much they hold. One component at a time then follows those hits inwards by cross-entropy steps,
until its own draws weigh the part properly.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

SLOTS = 3
# A hit is unexplained where the components that aim at known parts are this much thinner than the
# model itself.
THIN = 0.05
# A follower moves further in a round if it is wider than the model, but weighs the part less
# well. So it is this much wider after a stride, and narrows as its steps shorten.
_ROAMING, _STRIDE = 0.4, 3.0


class Hidden(NamedTuple):
    centres: Array  # [D, SLOTS]
    widths: Array  # [SLOTS]
    settled: Array  # the number of slots that are done
    following: Array  # whether the next slot is in use

    @property
    def shares(self) -> Array:
        """The share of an exploring sample that each slot gets, before normalising."""
        index = np.arange(SLOTS)
        moving = (index == self.settled) & self.following
        return ((index < self.settled) / 16 + moving * (3 / 8)).astype(self.centres.dtype)

    def moved(self, centre: Array, found: Array, weighed: Array) -> "Hidden":
        """After a round that `found` stray hits round `centre`, and perhaps `weighed` them."""
        found &= self.settled < SLOTS
        here = (np.arange(SLOTS) == self.settled) & found
        strides = ((centre[:, None] - self.centres) ** 2).sum(0) / _STRIDE**2
        widths = 1 + jnp.where(weighed, 0, _ROAMING * jnp.minimum(strides, 1))
        return Hidden(
            jnp.where(here[None], centre[:, None], self.centres),
            jnp.where(here, widths, self.widths),
            self.settled + (found & weighed),
            # It stays through a round without strays: the fit may have covered the part just then.
            jnp.where(found, ~weighed, self.following),
        )


def nothing_hidden(dimension: int, dtype: np.dtype) -> Hidden:
    centres, widths = jnp.zeros((dimension, SLOTS), dtype), jnp.ones(SLOTS, dtype)
    return Hidden(centres, widths, jnp.zeros((), jnp.int32), jnp.zeros((), bool))
