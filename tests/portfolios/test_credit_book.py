"""The terms of a credit book, its scenarios and its closed forms."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from jaxrisk import Credit
from jaxrisk.portfolios.recovery import matching_lgd

TERMS = {"exposures": [1.0, 2.0], "probabilities": [0.01, 0.02], "loadings": [[0.3], [0.4]]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probabilities": [0.5, 2.0]}, r"write 2% as 0.02.*probabilities\[1\] is 2"),
        ({"probabilities": [0.01, np.nan]}, "probabilities must be finite"),
        ({"probabilities": [0.01] * 3}, "one for each of the 2 obligors"),
        ({"exposures": [1.0, -1.0]}, "exposures must be zero or more"),
        ({"exposures": []}, "one amount for each obligor"),
        ({"loadings": [[0.3, 0.0], [0.8, 0.8]]}, "row 1 has length 1.13"),
        ({"loadings": np.zeros((3, 2))}, "a row for each of the 2 obligors"),
        ({"lgd": 45}, "lgd must be from 0 to 1"),
        ({"lgd": 0.5, "lgd_std": 0.5}, "lgd_std must be below"),
        ({"df": 0}, "df must be from 1"),
        (
            {
                "exposures": pd.Series([1.0, 2.0], ["a", "b"]),
                "loadings": pd.DataFrame({"market": [0.3, 0.4]}, ["b", "a"]),
            },
            "different order",
        ),
    ],
)
def test_bad_terms_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        Credit(**TERMS | change)


def test_bad_traced_terms_spoil_the_loss():
    def loss(probability):
        return Credit([1.0, 2.0], probability, 0.3)(np.zeros(3))

    np.testing.assert_array_equal(jax.jit(jax.vmap(loss))(np.array([0.9, 1.5])), [3, np.nan])


@pytest.mark.parametrize("df", [None, 3])
def test_defaults_have_their_probabilities_and_dependence(df):
    """Four standard errors on six figures: a false alarm in 2,500."""
    chances, count = np.array([0.05, 0.1, 0.2, 0, 1]), 200_000
    loadings = np.array([[0.6, 0.8], [0.7, 0], [-0.5, 0.1], [0.5, 0], [0.5, 0]])
    book = Credit(np.ones(5), chances, loadings, df=df)
    points = np.random.default_rng(0).standard_normal((count, book.model.dimension))
    defaults = np.asarray(jax.jit(jax.vmap(book.position_losses))(points))
    assert (np.abs(defaults.mean(0) - chances) <= 4 * np.sqrt(chances / count)).all()
    for pair in ([0, 1], [1, 2]):
        rho = loadings[pair[0]] @ loadings[pair[1]]
        law = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=df or 1e6, seed=0)
        both = law.cdf(special.stdtrit(df or 1e6, chances[pair]), maxpts=50_000)
        assert abs(defaults[:, pair].prod(1).mean() - both) < 4 * np.sqrt(both / count)


def test_random_lgd_has_the_mean_and_deviation_asked_for():
    means, deviations = np.array([[0.45, 0.05, 0.9, 0.5, 1, 0], [0.25, 0.1, 0.2, 0, 0, 0]])
    scores = np.linspace(-9, 9, 2001)
    weights = stats.norm.pdf(scores) * (scores[1] - scores[0])
    shares = np.asarray(matching_lgd(means, deviations)(scores[None]))
    np.testing.assert_allclose(shares @ weights, means, atol=1e-9)
    variances = (shares - means[:, None]) ** 2 @ weights
    np.testing.assert_allclose(np.sqrt(variances), deviations, atol=1e-7)


def test_the_basel_formula():
    """A corporate loan of PD 1% and LGD 45% at 2.5 years has a risk weight of 92.32%."""
    book = Credit([100.0, 10.0, 10.0], [0.01, 0, 1], np.sqrt(0.192783679), lgd=0.45)
    parts = book.basel_var([0.99, 0.999])
    maturity = 1 / (1 - 1.5 * (0.11852 - 0.05478 * np.log(0.01)) ** 2)
    assert 12.5 * (parts[1, 0] - 0.45) * maturity == pytest.approx(92.32, abs=0.005)
    np.testing.assert_allclose(parts[:, 1:], [[0, 4.5], [0, 4.5]])
    assert book.basel_var(0.999, correlations=0).sum() == pytest.approx(book.expected_loss)
    assert book.basel_var(0.999, correlations=1)[0] == pytest.approx(45)


def test_groups_follow_their_sorted_labels():
    book = Credit([1.0, 2.0, 4.0], 1.0, 0.0)
    np.testing.assert_array_equal(book.grouped("bab").position_losses(np.zeros(4)), [2, 5])
    with pytest.raises(ValueError, match="each of the 3 obligors"):
        book.grouped("ab")
