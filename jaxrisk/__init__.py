"""Value-at-risk, expected shortfall and tail probabilities by Monte Carlo in JAX."""

from jaxrisk.points import uniform_points
from jaxrisk.portfolios import Options, Quadratic, Stocks, greeks

__all__ = [
    "Options",
    "Quadratic",
    "Stocks",
    "greeks",
    "uniform_points",
]
