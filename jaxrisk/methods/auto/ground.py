"""What a sweep searches, and which of its hits the mixture serves already."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.methods.auto import cover, fitted_law
from jaxrisk.methods.auto.cover import Centres
from jaxrisk.methods.auto.fitted_law import Fit
from jaxrisk.methods.auto.region import Region
from jaxrisk.models.spherical import Spherical

# At the edge of a half-space of probability 1e-9, a draw weighs this many times that probability.
_EDGE_WEIGHT = 16


class Ground(NamedTuple):
    """In the model's own coordinates."""

    key: Array
    axes: Array  # [D, A], orthonormal, and then zero
    region: Region
    fit: Fit
    modes: Centres
    likeliest: Array  # [D], of all the modes
    draws: Array  # about as many as a small component will have in the real run

    def serves(self, latent: Spherical, points: Array) -> Array:
        """Whether a mode covers each of `points[A, M]`, or the fitted law keeps its weight light.

        That is under twice the weight of the likeliest mode, if the fitted law serves that at all.
        """

        def log_weights(points: Array) -> Array:
            in_frame = (self.fit.frame.T @ self.axes) @ points
            model = latent.log_kernel((points**2).sum(0), latent.dimension)
            return model - fitted_law.log_density(latent, self.fit.law, in_frame)

        usual = log_weights((self.likeliest @ self.axes)[:, None])
        usual = jnp.minimum(usual, jnp.log(_EDGE_WEIGHT * self.region.probability))
        modes = self.modes._replace(points=self.axes.T @ self.modes.points)
        light = log_weights(points) < usual + np.log(2).item()
        return light | cover.covered(latent, modes, points)
