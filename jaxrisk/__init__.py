"""Value-at-risk, expected shortfall and tail probabilities by Monte Carlo in JAX."""

__all__ = [
]
