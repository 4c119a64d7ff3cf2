"""Point sets by name, and the points themselves for use outside the library."""

import dataclasses
import functools
import operator

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from jaxrisk.points.base import MOST_POINTS, PointSet
from jaxrisk.points.faure import FaurePoints
from jaxrisk.points.latin import LatinPoints
from jaxrisk.points.pseudorandom import AntitheticPoints, RandomPoints
from jaxrisk.points.sobol import SobolPoints
from jaxrisk.points.variates import to_uniform

_NAMED: dict[str, PointSet] = {
    "sobol": SobolPoints(),
    "faure": FaurePoints(),
    "random": RandomPoints(),
    "antithetic": AntitheticPoints(),
    "lhs": LatinPoints(),
}
_BLOCK = 256


def point_set(points: str | PointSet, *, scramble: bool = True) -> PointSet:
    """The point set that a name stands for. A point set stands for itself."""
    if isinstance(points, str) and points in _NAMED:
        chosen = _NAMED[points]
    elif isinstance(points, PointSet):
        chosen = points
    else:
        raise ValueError(f"points must be one of {', '.join(map(repr, _NAMED))}; got {points!r}.")
    if not isinstance(scramble, bool):
        raise TypeError(f"scramble must be True or False; got {scramble!r}.")
    if scramble:
        return chosen
    if not isinstance(chosen, SobolPoints | FaurePoints):
        raise ValueError(f"Only 'sobol' and 'faure' have an unscrambled form; got {points!r}.")
    return dataclasses.replace(chosen, scramble=False)


def uniform_points(
    key: jax.Array,
    n: int,
    dimension: int,
    *,
    points: str = "sobol",
    scramble: bool = True,
    start: int = 0,
    stop: int | None = None,
    dtype: DTypeLike = float,
) -> jax.Array:
    """Rows `start:stop` of a set of `n` points in the open unit cube: [stop - start, dimension].

    `points` is "sobol", "faure", "lhs", "antithetic" or "random". Only the rows asked for are
    computed. Coordinates are midpoints of a grid of 2^32 cells, so their normal quantiles are
    finite. With `scramble=False` the two sequences are the classical ones and ignore the key.
    """
    n, dimension = _whole("n", n, 1, MOST_POINTS), _whole("dimension", dimension, 1, 2**24)
    start = _whole("start", start, 0, n - 1)
    stop = n if stop is None else _whole("stop", stop, start + 1, n)
    dtype = jax.dtypes.canonicalize_dtype(dtype)
    if dtype not in (jnp.float32, jnp.float64):
        raise TypeError(f"dtype must be float32 or float64; got {dtype}.")
    chosen = point_set(points, scramble=scramble)
    return _rows(key, start, chosen, n, dimension, stop - start, start % _BLOCK, dtype)


@functools.partial(jax.jit, static_argnums=range(2, 8))
def _rows(
    key: jax.Array,
    start: jax.Array,
    points: PointSet,
    n: int,
    dimension: int,
    count: int,
    skip: int,
    dtype: DTypeLike,
) -> jax.Array:
    """`count` points from `start`, which lies `skip` points into a block."""
    block = min(_BLOCK, 1 << (skip + count - 1).bit_length())
    starts = start - skip + jnp.arange(0, skip + count, block)
    rows = points.rows(key, dimension, n, starts, block)
    return to_uniform(rows.reshape(-1, dimension)[skip : skip + count], dtype)


def _whole(name: str, value: int, least: int, most: int) -> int:
    """`value` as an int, once it is known to be a whole number in range."""
    try:
        value = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer known before tracing; got {value!r}.") from None
    if not least <= value <= most:
        raise ValueError(f"{name} must be between {least} and {most}; got {value}.")
    return value
