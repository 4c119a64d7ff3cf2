"""Value-at-risk, expected shortfall and tail probabilities by Monte Carlo in JAX."""

from jaxrisk.portfolios import Stocks

__all__ = [
    "Stocks",
]
