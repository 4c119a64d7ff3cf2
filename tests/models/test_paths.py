"""The skewed t, and paths over several days against a plain simulation in NumPy."""

import copy

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrisk
from jaxrisk.models import skewed
from jaxrisk.models.paths import Paths, Variances
from jaxrisk.numerics.pytrees import assign

CORRELATION, DF, DAYS, DRIFT = np.array([[1, 0.6], [0.6, 1]]), 6.0, 5, np.array([1e-3, -2e-3])
RULE = Variances(
    *np.array([[4e-4, 1e-4], [2e-6, 5e-6], [0.01, 0.1], [0.2, 0], [0.85, 0.8], [0, 1e-3]]),
    common=1.3,
    reaction=0.1,
    decay=0.75,
    shares=np.array([0.5, 0.55]),
)
ERRORS = jaxrisk.TCopula(CORRELATION, DF, jaxrisk.marginals.skewed_t(0, 1, [DF, DF], 0))
BOOK = jaxrisk.Stocks(np.array([100.0, -40.0]), max_return=1.0)


@pytest.mark.parametrize(("df", "skew"), [(4.5, -0.3), (12, 0.6)])
def test_the_skewed_t_is_standardised_and_its_quantiles_invert_it(df, skew):
    def moment(power, end=np.inf):
        return integrate.quad(
            lambda z: z**power * np.exp(skewed.log_density(z, df, skew)), -np.inf, end
        )[0]

    assert [moment(power) for power in range(3)] == pytest.approx([1, 0, 1], abs=1e-6)
    assert np.sign(moment(3)) == np.sign(skew)
    scores = np.array([-3, -0.3, 0, 0.3, 3])
    model = jaxrisk.GaussianCopula([[1.0]], jaxrisk.marginals.skewed_t(0, 1, df, skew))
    quantiles = np.asarray(model._link(scores[None]))[0]
    assert [moment(0, end) for end in quantiles] == pytest.approx(special.ndtr(scores), abs=1e-6)


@pytest.fixture(scope="module")
def plain():
    """Cumulative returns `[days, paths, 2]`."""
    own, common, days = RULE.own, RULE.common, []
    law = stats.multivariate_t(shape=CORRELATION * (1 - 2 / DF), df=DF, seed=0)
    for errors in law.rvs((DAYS, 400_000)):
        standard = np.sqrt(common) * errors
        days.append(DRIFT + np.sqrt(own) * standard)
        shock = days[-1] - DRIFT + RULE.offset
        own = RULE.omega + (RULE.alpha + RULE.gamma * (shock < 0)) * shock**2 + RULE.beta * own
        squares = (standard.clip(-4, 4) ** 2 @ RULE.shares)[:, None]
        common = 1 + 0.1 * (squares - 1) + 0.75 * (common - 1)
    return np.cumsum(days, axis=0)


def test_paths_and_their_stops_have_the_plain_law(plain):
    """Four Kolmogorov-Smirnov tests, each with a false alarm in 10,000."""
    model = Paths(ERRORS, DRIFT, RULE, DAYS).with_stops([(0, 2)])
    drawn = np.asarray(model.sample(jax.random.key(0), 100_000))
    expected = np.column_stack([plain[-1], plain[1, :, 0]])
    for weights in ([1, 0, 0], [1, -2, 0], [0, 0, 1], [1, 0, -1]):
        assert stats.ks_2samp(drawn @ weights, expected @ weights).pvalue > 1e-4


@pytest.mark.slow
def test_risk_and_contributions_over_paths(plain):
    model, key = Paths(ERRORS, DRIFT, RULE, DAYS), jax.random.key(0)
    risk = jaxrisk.var_es(key, model, BOOK, 0.99, n=2**17, contributions=True)
    parts = -np.expm1(plain[-1]).clip(max=1) * [100, -40]
    expected = jaxrisk.sample_var_es(parts.sum(1), 0.99)
    for ours, theirs in ((risk.var, expected.var), (risk.es, expected.es)):
        assert abs(ours.value - theirs.value) < 4 * np.hypot(ours.stderr, theirs.stderr)
    beyond = parts[parts.sum(1) > expected.var.value].mean(0)
    assert (
        risk.ok
        and (abs(risk.es_contributions.value - beyond) < 5 * risk.es_contributions.stderr).all()
    )
    with pytest.raises(ValueError, match="simulated paths"):
        jaxrisk.var_es(key, model, BOOK, 0.99, method="conditional")


@pytest.mark.slow
def test_the_gradient_in_a_variance():
    def es(own):
        assign(model := copy.copy(paths), variances=paths.variances._replace(own=own))
        return jaxrisk.var_es(
            jax.random.key(0), model, BOOK, 0.95, n=2**14, method="naive"
        ).es.value

    paths, step = Paths(ERRORS, DRIFT, RULE, DAYS), np.array([1e-6, 0])
    difference = (es(RULE.own + step) - es(RULE.own - step)) / 2e-6
    assert jax.grad(es)(RULE.own)[0] == pytest.approx(float(difference), rel=0.02)
