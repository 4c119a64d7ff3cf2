"""Models and marginals, against quadrature and closed forms."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrisk
from jaxrisk import marginals
from jaxrisk.models.spherical import Spherical
from jaxrisk.numerics import normal

TAILS = np.array([0.4, 0.05, 1e-3, 1e-6, 1e-10])
HYPERBOLIC = {
    "a stock": (-0.602828, 8.52771, -0.533197, 0.014492, -9.1e-05),
    "nearly one-sided": (-1.331923, 2.72759, -2.573416, 0.019891, 0.001388),
    "nearly normal": (1.0, 4000.0, 300.0, 1.5, 0.0),
    "peaked": (2.0, 60.0, 10.0, 1e-3, 0.0),
}


def hyperbolic_tails(x, lam, alpha, beta, delta, mu):
    """The mass on each side of x, and the density, by quadrature in asinh((x - mu) / delta)."""
    peak = np.arctanh(beta / alpha)

    def density(w):
        q = delta * np.cosh(w)
        fall = beta * delta * np.sinh(w) - alpha * q + delta * np.sqrt(alpha**2 - beta**2)
        return q ** (lam + 0.5) * special.kve(lam - 0.5, alpha * q) * np.exp(fall)

    reach = np.arccosh(1 + 90 / (delta * np.sqrt(alpha**2 - beta**2)))
    at = np.arcsinh((x - mu) / delta)
    below, above = (
        abs(integrate.quad(density, at, peak + side * reach, epsabs=0, epsrel=1e-11, limit=200)[0])
        for side in (-1, 1)
    )
    total = below + above
    return below / total, above / total, density(at) / (delta * np.cosh(at) * total)


@pytest.mark.parametrize("df", [None, 3.5])
@pytest.mark.parametrize("name", HYPERBOLIC)
def test_hyperbolic_quantiles_match_quadrature_in_both_tails(name, df):
    law = marginals.generalized_hyperbolic(*HYPERBOLIC[name])
    model = jaxrisk.GaussianCopula([[1]], law) if df is None else jaxrisk.TCopula([[1]], df, law)
    y = (stats.norm if df is None else stats.t(df)).isf(TAILS)
    for side, sign in enumerate((-1, 1)):
        for tail, x in zip(
            TAILS, np.asarray(model._link(sign * jnp.array(y)[None]))[0], strict=True
        ):
            found = hyperbolic_tails(x, *HYPERBOLIC[name])
            error_in_x = abs(found[side] - tail) / found[2]
            assert error_in_x < 1e-6 * max(abs(x), 0.1 * float(law.volatility[0]))


@pytest.mark.parametrize("df", [2.1, 8.195, 150.0])
def test_mixed_marginals_match_closed_forms_and_stay_finite(df):
    parts = [marginals.normal(0.1, 2.0), marginals.student_t([0.0, -1.0], 0.5, [2.5, 30.0])]
    model = jaxrisk.TCopula(np.eye(3), df, marginals.concatenate(parts))
    laws = stats.norm(0.1, 2), stats.t(2.5, 0, 0.5), stats.t(30, -1, 0.5)
    y = np.tile(stats.t.isf(TAILS, df), (3, 1))
    np.testing.assert_allclose(model._link(y), [law.isf(TAILS) for law in laws], rtol=1e-6)
    np.testing.assert_allclose(model._link(-y), [law.ppf(TAILS) for law in laws], rtol=1e-6)
    slopes = jax.grad(lambda y: model._link(y).sum())(y)
    exact = [stats.t.pdf(y[0], df) / law.pdf(law.isf(TAILS)) for law in laws]
    np.testing.assert_allclose(slopes, exact, rtol=1e-5)
    far = model._link(jnp.tile(jnp.array([-1e300, -1e30, 1e30, 1e300]), (3, 1)))
    assert np.isfinite(far).all() and (np.diff(far) >= 0).all()


@pytest.mark.parametrize(("dimension", "df"), [(1, 1.0), (5, 8.195), (300, 3.0), (7, None)])
def test_radial_tables_match_their_laws(dimension, df):
    latent, scores = Spherical(dimension, df), jnp.array(stats.norm.isf(TAILS))
    for row, size in enumerate(latent.sizes, 1):
        if df is None:
            law, unit = stats.chi2(size), 1
        else:
            law, unit = stats.betaprime(size / 2, (df + dimension - size) / 2), df
        squares = np.asarray(latent.along(jnp.stack([scores, -scores]), jnp.int32(row))) ** 2 / unit
        np.testing.assert_allclose(
            [law.sf(squares[0]), law.cdf(squares[1])], [TAILS] * 2, rtol=1e-6
        )
    if df is not None:
        chi_square = df / np.asarray(latent.mixing(jnp.stack([scores, -scores]))) ** 2
        exact = stats.chi2.ppf(TAILS, df), stats.chi2.isf(TAILS, df)
        np.testing.assert_allclose(chi_square, exact, rtol=1e-6)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 5e-6)])
def test_the_fast_normal_quantile(dtype, tolerance):
    tails = np.geomspace(1e-25, 0.5, 1000).astype(dtype)
    exact = stats.norm.isf(tails.astype(float))
    np.testing.assert_allclose(normal.tail_score(jnp.array(tails)), exact, atol=tolerance)


def test_volatility_scaling_gives_the_asked_deviations():
    parts = [marginals.generalized_hyperbolic(*HYPERBOLIC["peaked"]), marginals.student_t(0, 1, 9)]
    laws = marginals.concatenate(parts).with_volatility([0.02, 0.5])
    drawn = jaxrisk.TCopula([[1, 0.5], [0.5, 1]], 5, laws).sample(jax.random.key(0), 400_000)
    np.testing.assert_allclose(drawn.std(0), [0.02, 0.5], rtol=0.01)
    tau = stats.kendalltau(*np.asarray(drawn[:20_000]).T).statistic
    assert tau == pytest.approx(2 / np.pi * np.arcsin(0.5), abs=0.02)


def test_student_t_has_the_covariance_it_was_given():
    covariance = np.array([[4.0, -1.0], [-1.0, 1.0]])
    drawn = jaxrisk.StudentT([1.0, -2.0], covariance, 10).sample(jax.random.key(0), 400_000)
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=0.05)
    np.testing.assert_allclose(drawn.mean(0), [1, -2], atol=0.02)


def test_a_constant_and_a_duplicated_asset_work():
    covariance = np.array([[1, 1, 0, 0.3], [1, 1, 0, 0.3], [0, 0, 0, 0], [0.3, 0.3, 0, 2]])
    factor = np.asarray(jaxrisk.Normal(0, covariance)._factor())
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-14)
    np.testing.assert_allclose(factor[0], factor[1], atol=1e-14)


def test_an_indefinite_matrix_is_refused_and_repaired_only_on_purpose():
    matrix = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    with pytest.raises(ValueError, match=r"least eigenvalue is -0\.8.*nearest_correlation"):
        jaxrisk.Normal(0, matrix)
    assert jaxrisk.Normal(0, jaxrisk.nearest_correlation(matrix)).dimension == 3
    # The example of Higham (2002).
    nearest = jaxrisk.nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    np.testing.assert_allclose(nearest[0], [1, 0.7607, 0.1573], atol=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jaxrisk.Normal([0, 0, 0], np.eye(2)), "one entry for each of the 2"),
        (lambda: jaxrisk.Normal(0, [[1, 0.5], [0.2, 1]]), "symmetric"),
        (lambda: jaxrisk.Normal(0, [[np.nan]]), "finite"),
        (lambda: jaxrisk.StudentT(0, np.eye(2), 2), "from_scale_matrix"),
        (lambda: jaxrisk.GaussianCopula(2 * np.eye(1), marginals.normal(0, 1)), "all ones"),
        (lambda: jaxrisk.TCopula(np.eye(2), 4, marginals.normal([0, 0, 0], 1)), "2 rows"),
        (lambda: marginals.generalized_hyperbolic(1, 2, 3, 1, 0), "smaller in size than alpha"),
    ],
)
def test_mistakes_name_their_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_importing_loads_no_data_or_command_line_library_and_changes_no_setting():
    check = (
        "import sys, jax, jaxrisk; assert not jax.config.jax_enable_x64; "
        "assert not {'pandas', 'jaxrisk.cli', 'jaxrisk.data', 'click'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
