"""A grid of strata over independent standard normal scores (Başoğlu 2014, sections 3.1 and 3.2).

Every stratified variable, be it a projection, a radius or the chi-square, is an increasing
function of such a score, so one grid serves them all.
"""

import dataclasses
import math
import numbers
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxrisk.numerics.normal import tail_score
from jaxrisk.points import to_uniform

# A number of equally likely intervals, or the probability of each from the lowest up.
Intervals = int | tuple[float, ...]


def checked_intervals(given: Any, name: str) -> Intervals:
    """`given` in hashable form."""
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        if int(given) < 1:
            raise ValueError(f"{name} must have at least one stratum, not {given}.")
        return int(given)
    array = np.asarray(given) if np.iterable(given) else np.zeros(())
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        raise TypeError(
            f"{name} takes a whole number of equally likely strata or a list of their "
            f"probabilities, not {given!r}."
        )
    array = array.astype(float)
    if not (array > 0).all() or abs(array.sum() - 1) > 1e-6:
        raise ValueError(
            f"The probabilities of {name} must be positive and add up to 1, not {given!r}."
        )
    return tuple(map(float, array))


def upper_tail_intervals(count: int) -> Intervals:
    """Intervals that are equally likely for a score of mean 1 and deviation 1.6.

    Equal ones put the whole of a rare event in the last. The last of 22 of these holds 1e-4.
    """
    edges = 1 + 1.6 * special.ndtri(np.linspace(0, 1, count + 1))
    return tuple((-np.diff(special.ndtr(-edges))).tolist())


@dataclasses.dataclass(frozen=True)
class Strata:
    """The product of the intervals on each axis, numbered with the last axis running fastest.

    If `defensive` is positive, one more stratum has that probability and spans every axis whole.
    It comes last, and holds the draws that an importance sampler takes from the model itself.
    """

    axes: tuple[Intervals, ...]
    defensive: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis if isinstance(axis, int) else len(axis) for axis in self.axes)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        return self.cells + (self.defensive > 0)

    def probabilities(self, dtype: np.dtype) -> Array:
        """The probability `[I]` of each stratum."""
        product = np.ones(())
        for axis in self.axes:
            product = np.multiply.outer(product, widths(axis))
        every = np.append((1 - self.defensive) * product.ravel(), self.defensive)
        return jnp.asarray(every[: self.size], dtype)

    def scores(self, stratum: Array, bits: Array, dtype: np.dtype) -> Array:
        """Normal scores `[axes, R, block]` within `stratum[block]`, from bits of that shape.

        Equation 3.2 and the inverse CDF, taken from the nearer end so that the upper tail is as
        well resolved as the lower.
        """
        ends = []
        for axis, index in zip(self.axes, jnp.unravel_index(stratum, self.shape), strict=True):
            width = widths(axis)
            below, above = np.cumsum(width) - width, np.cumsum(width[::-1])[::-1] - width
            table = jnp.asarray(
                np.column_stack([np.stack([below, width, above]), [0, 1, 0]]), dtype
            )
            ends.append(table[:, jnp.where(stratum < self.cells, index, width.size)])
        before, within, after = jnp.stack(ends, axis=1)[:, :, None]
        lower = before + within * to_uniform(bits, dtype)
        upper = after + within * to_uniform(~bits, dtype)
        return jnp.where(lower < upper, -1, 1) * tail_score(jnp.minimum(lower, upper))

    def smooth(self, variances: Array, strength: float) -> Array:
        """`variances[I, J]`, with a share `strength` of each passed to its neighbours on each axis.

        A stratum at the edge of the loss region often shows a pilot no variance though it has
        some. Starving it costs far more than feeding one that has none.
        """
        grid = variances[: self.cells].reshape(*self.shape, -1)
        for axis, count in enumerate(self.shape):
            index = np.arange(count)
            before, after = (grid.take((index + step).clip(0, count - 1), axis) for step in (-1, 1))
            grid = (1 - strength) * grid + strength / 2 * (before + after)
        return variances.at[: self.cells].set(grid.reshape(self.cells, -1))


def widths(axis: Intervals) -> np.ndarray:
    """The probability of each interval."""
    each = np.ones(axis) if isinstance(axis, int) else np.asarray(axis)
    return each / each.sum()


def locate(counts: Array, units: Array) -> Array:
    """The cell of each of `units[block]`, when cell i holds the next `counts[i]` of them.

    Replicates share the answer, so the search costs a scenario next to nothing.
    """
    ends = jnp.cumsum(counts, dtype=jnp.int32)
    return jnp.searchsorted(ends[:-1], units, side="right") if counts.size > 1 else 0 * units
