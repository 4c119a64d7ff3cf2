"""Historical simulation: today's portfolio under each past return, all equally likely."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrisk.numerics.quantiles import allowance
from jaxrisk.portfolios import Portfolio


def losses(portfolio: Portfolio, scenarios: np.ndarray) -> np.ndarray:
    """The loss `[dates]` in each of `scenarios[dates, D]`."""
    return np.asarray(_losses(portfolio, scenarios))


@jax.jit
def _losses(portfolio: Portfolio, scenarios: Array) -> Array:
    return jax.lax.map(portfolio, scenarios, batch_size=256)


def risk(losses: np.ndarray, level: float, model_var: float) -> dict[str, Any]:
    """The sample's VaR and ES, and how often it passed the model's VaR.

    Where the tail holds less than one loss, the definitions would give the worst loss whatever
    the level, which understates the risk: VaR and ES are then None.
    """
    expected: Any = np.float64(1 - level) * losses.size
    beyond = min(int(allowance(expected, losses.size)), losses.size - 1)
    var = float(np.sort(losses)[-1 - beyond])
    es = var + float(np.maximum(losses - var, 0).sum() / expected)
    return {
        "var": var + 0.0 if beyond else None,
        "es": es + 0.0 if beyond else None,
        "exceedances": int((losses > model_var).sum()),
        "expected_exceedances": float(expected),
    }


def tail(losses: np.ndarray, threshold: float) -> dict[str, Any]:
    """The share of losses above `threshold`, and their mean, or None if there is none."""
    beyond = losses[losses > threshold]
    excess = float(beyond.mean()) if beyond.size else None
    return {"probability": beyond.size / losses.size, "excess": excess, "exceedances": beyond.size}
