"""Value-at-risk, expected shortfall and tail probabilities by Monte Carlo in JAX."""

from jaxrisk import marginals
from jaxrisk.models import GaussianCopula, Normal, StudentT, TCopula, nearest_correlation
from jaxrisk.points import uniform_points
from jaxrisk.portfolios import Options, Quadratic, Stocks, greeks

__all__ = [
    "GaussianCopula",
    "Normal",
    "Options",
    "Quadratic",
    "Stocks",
    "StudentT",
    "TCopula",
    "greeks",
    "marginals",
    "nearest_correlation",
    "uniform_points",
]
