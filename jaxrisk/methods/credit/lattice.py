"""The loss at many points of a line through the factors, for the price of one.

Along a line each obligor's default switches on, or off, at one position. Adding its amount to the
cell that holds this position, and accumulating over the cells, gives the loss at every point. That
needs no sort, no search for a root, and no common sign of the loadings.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.numerics.kernels import apart
from jaxrisk.portfolios.credit import Credit, Scenario

POINTS = 64
# Further than this many widths from the centre, a position has no weight.
_FAR = 1e4


class Lines(NamedTuple):
    """A block of lines. They take the place of `Draws.points`, which would be 64 times as large."""

    origins: Scenario  # [..., N]
    direction: Array  # [common]
    positions: Array  # [POINTS, N]
    spare: Array  # [N], uniform variates for picking a point of each line

    def at(self, points: Array) -> Scenario:
        """The scenario at point `points[N]` of each line."""
        moved = self.direction[:, None] * jnp.take_along_axis(self.positions, points[None], 0)
        return self.origins._replace(common=self.origins.common + moved)


class Lattice(NamedTuple):
    """Points at the quantiles (i + offset) / POINTS of a Student t law with two degrees of freedom.

    They are dense near the centre, yet reach the whole line. With a uniform offset, the weighted
    sum over the points is an unbiased estimate of the integral against the normal density.
    """

    centre: Array
    width: Array
    offsets: Array  # [N]

    def points(self) -> tuple[Array, Array]:
        """Positions and weights, `[POINTS, N]` each."""
        steps = jnp.arange(POINTS, dtype=self.offsets.dtype)[:, None]
        below = (steps + self.offsets[None]) / POINTS
        above = (steps[::-1] + (1 - self.offsets[None])) / POINTS
        stretch = lax.rsqrt(4 * below * above)
        positions = self.centre + self.width * (below - above) * stretch
        spacing = 2 * self.width * stretch**3 / POINTS
        return positions, spacing * jnp.exp(-(positions**2) / 2) / math.sqrt(2 * math.pi)

    def count_below(self, positions: Array) -> Array:
        """How many of each line's points lie below `positions[rows, N]`."""
        distance = jnp.clip((positions - self.centre) / self.width, -_FAR, _FAR)
        share = (1 + distance * lax.rsqrt(1 + distance**2)) / 2
        count = jnp.floor(share * POINTS - self.offsets[None]).astype(jnp.int32) + 1
        return jnp.clip(count, 0, POINTS)


def line_losses(book: Credit, origins: Scenario, slopes: Array, lattice: Lattice) -> Array:
    """The losses `[POINTS, N]` at the lattice's points on the lines through `origins`.

    `slopes[obligors]` are the loadings on the direction of the lines.
    """
    # An obligor that the line does not move switches infinitely far away, on the proper side.
    slopes = jnp.where(jnp.abs(slopes) < 1e-20, 1e-20, slopes)[:, None]
    margins = book._margins(origins.common) + book._own_loadings[:, None] * origins.own
    lines = margins.shape[1]

    def slots_of(margins: Array, slopes: Array, lattice: Lattice) -> Array:
        cells = lattice.count_below(margins * (-1 / slopes))
        cells += jnp.where(slopes < 0, jnp.int32(POINTS + 1), jnp.int32(0))
        return cells * lines + jnp.arange(lines, dtype=jnp.int32)[None]

    slots = apart(slots_of)(margins, slopes, lattice)
    amounts = jnp.broadcast_to(book._amounts(origins), slots.shape)
    switched = jnp.zeros(2 * (POINTS + 1) * lines, amounts.dtype)
    switched = switched.at[slots.ravel()].add(amounts.ravel(), mode="promise_in_bounds")
    # A rising obligor is in default from its cell on, and a falling one before its cell.
    rising = np.tri(POINTS, POINTS + 1, dtype=amounts.dtype)
    return jnp.matmul(np.hstack([rising, 1 - rising]), switched.reshape(-1, lines))
