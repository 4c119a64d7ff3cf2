"""Historical simulation: today's portfolio under each past return, all equally likely."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrisk.numerics.quantiles import allowance, upper_quantiles
from jaxrisk.portfolios import Portfolio


def losses(portfolio: Portfolio, scenarios: np.ndarray) -> np.ndarray:
    """The loss `[dates]` in each of `scenarios[dates, D]`."""
    return np.asarray(_losses(portfolio, scenarios))


@jax.jit
def _losses(portfolio: Portfolio, scenarios: Array) -> Array:
    return jax.lax.map(portfolio, scenarios, batch_size=256)


@jax.jit
def _quantiles(losses: Array, tails: Array) -> Array:
    count = losses.size
    return upper_quantiles(losses, jax.numpy.ones_like(losses), allowance(tails * count, count))


def risk(losses: np.ndarray, levels: list[float], model_var: np.ndarray) -> list[dict[str, Any]]:
    """The sample's VaR and ES at each level, and how often it passed the model's VaR.

    Where the tail holds less than one loss, the definitions would give the worst loss whatever
    the level, which understates the risk: VaR and ES are then None.
    """
    tails = 1 - np.array(levels)
    rows = []
    for tail, var, bound in zip(tails, _quantiles(losses, tails).tolist(), model_var, strict=True):
        expected = tail * losses.size
        reached = allowance(expected, losses.size) >= 1
        es = var + np.maximum(losses - var, 0).sum() / expected
        rows.append(
            {
                "var": var if reached else None,
                "es": float(es) if reached else None,
                "exceedances": int((losses > bound).sum()),
                "expected_exceedances": float(expected),
            }
        )
    return rows


def tail(losses: np.ndarray, threshold: float) -> dict[str, Any]:
    """The share of losses above `threshold`, and their mean, or None if there is none."""
    beyond = losses[losses > threshold]
    excess = float(beyond.mean()) if beyond.size else None
    return {"probability": beyond.size / losses.size, "excess": excess, "exceedances": beyond.size}
