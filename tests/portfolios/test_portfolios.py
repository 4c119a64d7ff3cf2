"""Portfolios: prices and Greeks against QuantLib, the edges of their domain, and bad input."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

from jaxrisk import Options, Quadratic, Stocks, greeks

KINDS = ("calls", "puts", "digital_calls", "digital_puts")
TERMS = {"spot": 100.0, "volatility": 0.3, "rate": 0.05, "dividend_yield": 0.02}


def quantlib(kind, strike, days, spot=100.0, volatility=0.3):
    today, count = ql.Date(2, 1, 2024), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    side = ql.Option.Call if "call" in kind else ql.Option.Put
    payoff = ql.PlainVanillaPayoff(side, strike)
    if "digital" in kind:
        payoff = ql.CashOrNothingPayoff(side, strike, 1.0)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, count)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), volatility, count)
        ),
    )
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return option


def one_of_each(**terms):
    """Four rows, one of each kind, on a price (factor 0) and a volatility (factor 1)."""
    terms = TERMS | {"strike": 105.0, "expiry": 73 / 365, "horizon": 10 / 365} | terms
    held = dict(zip(KINDS, np.eye(4, dtype=terms.pop("dtype", float)), strict=True))
    return Options(**held, factor=0, volatility_factor=1, **terms)


@pytest.mark.parametrize("strike", [40.0, 100.0, 105.0, 250.0])
@pytest.mark.parametrize("changes, move", [("price", -7.0), ("log", np.log(0.93))])
def test_prices_and_losses_match_quantlib(strike, changes, move):
    book = one_of_each(strike=strike, changes=changes)
    today = np.array([quantlib(kind, strike, 73).NPV() for kind in KINDS])
    later = np.array([quantlib(kind, strike, 63, 93.0, 0.34).NPV() for kind in KINDS])
    np.testing.assert_allclose(book.position_values(), today, atol=1e-12)
    np.testing.assert_allclose(book.position_losses([move, 0.04]), today - later, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_greeks_match_quantlib(kind):
    terms = TERMS | {"strike": 105.0, "expiry": 0.2, "horizon": 0.04, "changes": "price"}
    terms |= {other: 3.0 * (other == kind) for other in KINDS}
    found = jax.jit(greeks, static_argnums=1)(Options(volatility_factor=1, **terms), 2)
    option = quantlib(kind, 105.0, 73)
    np.testing.assert_allclose(
        [found.delta[0], found.delta[1], found.gamma[0, 0], found.theta],
        3 * np.array([option.delta(), option.vega(), option.gamma(), option.theta()]),
        rtol=1e-9,
    )


def test_gradients_in_the_terms_match_quantlib():
    slopes = jax.jit(jax.grad(lambda book: book.position_values().sum()))(one_of_each())
    options = [quantlib(kind, 105.0, 73) for kind in KINDS]
    np.testing.assert_allclose(slopes.rate, [option.rho() for option in options])
    np.testing.assert_allclose(slopes.dividend_yield, [option.dividendRho() for option in options])


def test_values_at_the_edges_are_the_stated_ones():
    def later(x, **terms):
        book = one_of_each(changes="price", **terms)
        return book.position_values() - book.position_losses(x)

    discount, carry = np.exp(-np.array([0.05, 0.02]) * 63 / 365)
    expected = {
        "expired": (later([12.0, 0], expiry=0.01), [7, 0, 1, 0]),
        "expired at the strike": (later([5.0, 0], expiry=0.01, spot=100.0)[:2], [0, 0]),
        "negative price": (later([-150.0, 0]), [0, 105 * discount, 0, discount]),
        "negative volatility": (later([12.0, -1]), [112 * carry - 105 * discount, 0, discount, 0]),
        "capped": (later([90.0, 0], max_return=0.5), later([50.0, 0])),
    }
    for name, (found, value) in expected.items():
        np.testing.assert_allclose(found, value, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("changes", ["price", "log"])
@pytest.mark.slow
def test_values_and_derivatives_are_finite_everywhere(dtype, changes):
    moves = [-1e30, -150, -100, 0, 5, 1e3, 1e30]
    x = np.array([(move, shift) for move in moves for shift in (-1, -0.3, 0, 50)], dtype)

    @jax.jit
    def everything(book):
        values, slopes = jax.vmap(jax.value_and_grad(Options.__call__, (0, 1)), (None, 0))(book, x)
        return values, slopes

    for expiry in (0.0, 0.01, 10 / 365, 0.2):
        found = everything(one_of_each(changes=changes, expiry=expiry, dtype=dtype))
        for leaf in jax.tree.leaves(found):
            assert leaf.dtype == dtype and np.isfinite(leaf).all()


@pytest.mark.parametrize("dtype, rtol", [(np.float32, 5e-7), (np.float64, 2e-14)])
def test_stock_losses_keep_their_digits(dtype, rtol):
    x = np.concatenate([np.geomspace(1e-12, 3, 200), -np.geomspace(1e-12, 3, 200)]).astype(dtype)
    found = Stocks(np.full(400, 2, dtype)).position_losses(x)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, -2 * np.expm1(x.astype(float)), rtol=rtol)


def test_stock_caps_price_changes_and_zero_exposures():
    assert Stocks([2.0, 0.0, -1.0], max_return=1.0)([0.0, 1e4, 5.0]) == pytest.approx(1)
    assert Stocks([2.0, 0.0])([0.0, np.inf]) == 0
    unheld = jax.grad(lambda e: Stocks(e)([0.0, 0.1]))(jnp.array([2.0, 0.0]))
    assert unheld[1] == pytest.approx(-np.expm1(0.1))
    shares = Stocks([200.0, 50.0], changes="price", spot=[100, 10])
    np.testing.assert_allclose(shares.position_losses([-3.0, -25.0]), [6, 50])


def test_portfolios_add_in_order_and_batch():
    quadratic = Quadratic([1.0, -2.0], [[3.0, 1.0], [1.0, -4.0]], 5.0, horizon=0.04)
    parts = [Stocks([10.0, 0.0]), one_of_each(), quadratic]
    book, x = sum(parts), np.array([0.1, -0.02])
    assert quadratic(x) == pytest.approx(-(0.2 + 0.14 + (0.03 - 0.004 - 0.0016) / 2))
    split = np.concatenate([part.position_losses(x) for part in parts])
    np.testing.assert_allclose(book.position_losses(x), split)
    assert book(x) == pytest.approx(split.sum())
    batch = np.random.default_rng(0).normal(0, 0.1, (2, 5))
    np.testing.assert_allclose(jax.jit(book._losses)(batch), jax.jit(jax.vmap(book, 1))(batch))


def test_greeks_of_a_quadratic_and_of_a_function():
    quadratic = Quadratic([1.0, -2.0], [3.0, -4.0], 5.0, horizon=0.04)
    for leaf, same in zip(*map(jax.tree.leaves, (greeks(quadratic, 2), quadratic)), strict=True):
        np.testing.assert_allclose(leaf, same)
    found = greeks(lambda x: jnp.exp(x[0] + 2 * x[1]), 2)
    assert found([0.1, 0.1]) == pytest.approx(1 + 0.3 + 0.045)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: Stocks([1.0, 2.0])([0.1]), "2 risk factors"),
        (lambda: Stocks([1.0, 2.0])(np.zeros((2, 2))), "vmap"),
        (lambda: Stocks([1.0, np.nan]), "finite"),
        (lambda: Stocks([1.0], max_return=0), "positive"),
        (lambda: Stocks([1.0], changes="price"), "spot"),
        (lambda: one_of_each(strike=[1.0, 2.0]), r"strike \(2,\)"),
        (lambda: one_of_each(volatility=-0.1), "volatility"),
        (lambda: one_of_each(volatility=25), "write 25% as 0.25"),
        (lambda: Stocks([1.0, 0.0], changes="price", spot=9) + one_of_each(), "same `changes`"),
        (lambda: one_of_each(changes="simple"), "changes"),
        (lambda: one_of_each()([0.0]), "points at risk factor 1"),
        (lambda: Options(calls=1, strike=1, expiry=1, horizon=0, **TERMS)([0.0, 0.0]), "factor="),
        (lambda: Quadratic([1.0], theta=2.0), "horizon"),
        (lambda: Quadratic([1.0, 1.0], [[1.0, 1.0], [0.0, 1.0]]), "symmetric"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
