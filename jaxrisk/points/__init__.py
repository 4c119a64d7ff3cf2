"""Point sets in the unit cube, and their maps to uniform and normal variates."""

from jaxrisk.points.base import PointSet, Source
from jaxrisk.points.pseudorandom import AntitheticPoints, RandomPoints
from jaxrisk.points.sobol import SobolPoints
from jaxrisk.points.variates import to_normal, to_uniform

__all__ = ["PointSet", "Source", "point_set", "to_normal", "to_uniform"]

_NAMED: dict[str, PointSet] = {
    "sobol": SobolPoints(),
    "random": RandomPoints(),
    "antithetic": AntitheticPoints(),
}


def point_set(points: str | PointSet) -> PointSet:
    """The point set that a name stands for. A point set is returned as it is."""
    if isinstance(points, PointSet):
        return points
    if not isinstance(points, str) or points not in _NAMED:
        raise ValueError(f"points must be one of {', '.join(map(repr, _NAMED))}; got {points!r}.")
    return _NAMED[points]
