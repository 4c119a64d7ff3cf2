"""American options against QuantLib 1.44's high-precision prices."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from jaxrisk import Options

CASES = pd.read_csv(Path(__file__).parents[1] / "fixtures" / "american_options.csv")
TERMS = ("spot", "strike", "rate", "dividend_yield", "volatility", "expiry")


def reference_options(dtype=float, **changed):
    is_call = (CASES.kind == "call").to_numpy(dtype)
    terms = {name: CASES[name].to_numpy(dtype) for name in TERMS}
    terms |= {"horizon": 0.0, "american": True, "factor": 0, "changes": "price"}
    return Options(calls=is_call, puts=1 - is_call, **terms | changed)


values = jax.jit(Options.position_values)


def test_prices_match_quantlib():
    np.testing.assert_allclose(values(reference_options()), CASES.price, atol=5e-5)


@pytest.mark.slow
def test_time_passes_and_the_price_moves():
    book = reference_options(horizon=0.1)
    spot, expiry = CASES.spot.to_numpy() - 3.0, np.maximum(CASES.expiry.to_numpy() - 0.1, 0)
    later = values(reference_options(spot=spot, expiry=expiry))
    losses = jax.jit(Options.position_losses)(book, np.array([-3.0]))
    np.testing.assert_allclose(losses, values(reference_options()) - later, atol=1e-10)


@pytest.mark.slow
def test_single_precision_and_greeks_match_quantlib():
    np.testing.assert_allclose(values(reference_options(np.float32)), CASES.price, atol=2e-4)

    def slopes(function):
        return lambda x: jax.jvp(function, (x,), (np.ones(1),))[1]

    book = reference_options()
    delta, gamma = jax.jit(lambda x: jax.jvp(slopes(book.position_losses), (x,), (x + 1,)))(
        np.zeros(1)
    )
    np.testing.assert_allclose(-delta, CASES.delta, atol=2e-5)
    np.testing.assert_allclose(-gamma, CASES.gamma, atol=2e-5)
    vega = jax.jit(jax.grad(lambda held: held.position_values().sum()))(book).volatility
    np.testing.assert_allclose(vega, CASES.vega, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_a_moving_volatility_and_finite_derivatives():
    book = reference_options(volatility_factor=1, volatility_changes="log", changes="log")
    evaluate = jax.jit(jax.vmap(jax.jacfwd(lambda x: (book.position_losses(x),) * 2, has_aux=True)))
    moves = [(0, -1), (0, 0.3), (0, 1.2), (-1e30, 0), (1e30, 50), (0.1, -50), (-3, 1e30)]
    slopes, losses = evaluate(np.array(moves, float))
    assert np.isfinite(slopes).all() and np.isfinite(losses).all()
    for (_, shift), loss in zip(moves[:3], losses, strict=False):
        moved = reference_options(volatility=CASES.volatility.to_numpy() * np.exp(shift))
        np.testing.assert_allclose(values(reference_options()) - loss, values(moved), atol=0.002)


def test_bad_terms_are_refused():
    with pytest.raises(TypeError, match="True or False"):
        reference_options(american="yes")
    with pytest.raises(ValueError, match="one entry per row"):
        reference_options(american=[True, False])
    with pytest.raises(ValueError, match="volatility_changes"):
        reference_options(volatility_changes="price")
