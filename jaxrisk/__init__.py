"""Value-at-risk, expected shortfall and tail probabilities by Monte Carlo in JAX."""

from jaxrisk import marginals, methods
from jaxrisk.engine.estimates import Estimate
from jaxrisk.engine.results import ExpectationResult, RiskResult, TailResult
from jaxrisk.engine.status import Status
from jaxrisk.models import GaussianCopula, Normal, StudentT, TCopula, nearest_correlation
from jaxrisk.points import uniform_points
from jaxrisk.portfolios import Options, Quadratic, Stocks, greeks
from jaxrisk.risk import expectation, tail_loss, var_es

__all__ = [
    "Estimate",
    "ExpectationResult",
    "GaussianCopula",
    "Normal",
    "Options",
    "Quadratic",
    "RiskResult",
    "Status",
    "Stocks",
    "StudentT",
    "TCopula",
    "TailResult",
    "expectation",
    "greeks",
    "marginals",
    "methods",
    "nearest_correlation",
    "tail_loss",
    "uniform_points",
    "var_es",
]
