"""Entries are matched by position, so pandas labels in another order are refused."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxrisk
from jaxrisk import marginals

KEY = jax.random.key(0)
MATRIX = pd.DataFrame([[1, 0.5], [0.5, 1]], ["A", "B"], ["A", "B"])
RIGHT, WRONG = pd.Series({"A": 1.0, "B": 2.0}), pd.Series({"B": 2.0, "A": 1.0})
TERMS = {"spot": 1, "strike": 1, "expiry": 1, "volatility": 0.2, "horizon": 0.1}


def estimate(model, loss):
    return jaxrisk.var_es(KEY, model, loss, 0.9, n=1024, method="naive")


@pytest.mark.parametrize(
    "build",
    [
        lambda x: jaxrisk.StudentT(x, MATRIX, 5),
        lambda x: jaxrisk.GaussianCopula(MATRIX, marginals.normal(0.0, x).scaled(2.0)),
        lambda x: marginals.normal(0.0, RIGHT).with_volatility(x),
        lambda x: jaxrisk.Stocks(RIGHT) + jaxrisk.Options(calls=x, **TERMS),
        lambda x: jaxrisk.Quadratic(x, MATRIX),
        lambda x: jaxrisk.delta_normal(jaxrisk.Normal(0.0, MATRIX), jaxrisk.Quadratic(x)),
        lambda x: estimate(jaxrisk.Normal(0.0, MATRIX), jaxrisk.Stocks(x)),
    ],
)
def test_labels_must_agree(build):
    build(RIGHT)
    build(WRONG.to_numpy())
    with pytest.raises(ValueError, match="different order"):
        build(WRONG)


def test_labels_change_neither_the_answer_nor_the_program(compilations):
    plain = estimate(jaxrisk.Normal(0.0, MATRIX.to_numpy()), jaxrisk.Stocks(RIGHT.to_numpy()))
    compilations.clear()
    named = estimate(jaxrisk.Normal(0.0, MATRIX), jaxrisk.Stocks(RIGHT))
    assert not compilations
    np.testing.assert_array_equal(named.es.value, plain.es.value)
