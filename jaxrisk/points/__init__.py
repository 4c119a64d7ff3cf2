"""Point sets in the unit cube, and their maps to uniform and normal variates."""

from jaxrisk.points.base import PointSet, Source
from jaxrisk.points.named import point_set, uniform_points
from jaxrisk.points.variates import to_normal, to_uniform
from jaxrisk.points.words import branch

__all__ = ["PointSet", "Source", "branch", "point_set", "to_normal", "to_uniform", "uniform_points"]
