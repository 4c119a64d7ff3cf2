"""Independent standard normals, for losses that hold their own dependence."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.models.base import Model
from jaxrisk.models.spherical import Spherical
from jaxrisk.numerics.pytrees import pytree, static


@pytree
class IndependentNormals(Model):
    """`size` standard normals. It stores no matrix, so there may be very many."""

    size: int = static()
    precision: np.dtype = static()

    _is_linear = True

    @property
    def dimension(self) -> int:
        return self.size

    @property
    def dtype(self) -> np.dtype:
        return self.precision

    def sample(self, key: Array, n: int) -> Array:
        """`n` independent scenarios, as `[n, dimension]`."""
        return jax.random.normal(key, (n, self.size), self.precision)

    @property
    def _matrix(self) -> Array:
        # Under `jit` this takes no memory unless a method multiplies by it.
        return jnp.eye(self.size, dtype=self.precision)

    @property
    def _latent(self) -> Spherical:
        return Spherical(self.size)

    @property
    def _heavy_tails(self) -> Array:
        return jnp.zeros(self.size, bool)

    def _factor(self) -> Array:
        return self._matrix

    def _link(self, y: Array) -> Array:
        return y

    def _fixed(self) -> Any:
        return ()
