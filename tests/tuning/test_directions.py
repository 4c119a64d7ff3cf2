"""Directions against their closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrisk.tuning import directions

RNG = np.random.default_rng(1)
FACTOR = np.tril(RNG.normal(size=(8, 8))) * 0.3
WEIGHTS = RNG.normal(size=8)


def basket(t):
    return WEIGHTS.astype(t.dtype) @ jnp.exp(FACTOR.astype(t.dtype) @ t)


def projected_gradients(count):
    columns = np.zeros((8, 0))
    for _ in range(count):
        gradient = FACTOR.T @ (WEIGHTS * np.exp(FACTOR @ columns.sum(1)))
        free = gradient - columns @ (columns.T @ gradient)
        columns = np.column_stack([columns, free / np.linalg.norm(free)])
    return columns


def assert_orthonormal(vectors, tolerance=1e-12):
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(vectors.shape[1]), atol=tolerance)


def test_principal_components_are_the_right_singular_vectors():
    vectors, evaluations = directions.principal_components(jnp.asarray(FACTOR), 3)
    np.testing.assert_allclose(np.abs(np.linalg.svd(FACTOR)[2][:3] @ vectors), np.eye(3), atol=1e-9)
    assert evaluations == 0


def test_the_gradient_direction_is_imai_and_tans_first_column():
    vectors, evaluations = directions.gradient_direction(basket, jnp.asarray(FACTOR), 3)
    np.testing.assert_allclose(vectors[:, :1], projected_gradients(1), atol=1e-12)
    assert_orthonormal(vectors)
    assert evaluations == 2


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 1e-4)])
def test_imai_tan_matches_the_closed_form_projection(dtype, tolerance):
    vectors, evaluations = directions.imai_tan(basket, jnp.asarray(FACTOR, dtype), 5)
    assert vectors.dtype == dtype and evaluations == 10
    np.testing.assert_allclose(vectors, projected_gradients(5), atol=tolerance)


def test_imai_tan_converges_from_a_poor_start_at_any_scale():
    vectors = directions.imai_tan(lambda t: 1e-200 * t.sum(), jnp.eye(600), 2).vectors
    np.testing.assert_allclose(vectors[:, 0], 600**-0.5, atol=1e-12)
    assert_orthonormal(vectors)


@pytest.mark.parametrize("find", [directions.gradient_direction, directions.imai_tan])
def test_principal_components_stand_in_for_missing_gradients(find):
    found = jax.jit(lambda scale: find(lambda t: scale * t.sum(), jnp.asarray(FACTOR), 8).vectors)
    components = directions.principal_components(jnp.asarray(FACTOR), 8).vectors
    for scale in (0.0, np.nan, np.inf):
        np.testing.assert_allclose(found(scale), components, atol=1e-10)
    assert_orthonormal(found(1.0))  # every gradient after the first adds nothing


def test_completion_keeps_the_columns_even_with_zero_entries():
    vectors = jnp.array([[0, 0, 1, 0], [-0.6, 0.8, 0, 0]]).T
    rotation = directions.complete(vectors)
    np.testing.assert_array_equal(rotation[:, :2], vectors)
    assert rotation.shape == (4, 4)
    assert_orthonormal(rotation)


def test_more_directions_than_factors_are_refused():
    with pytest.raises(ValueError, match="between 1 and the number of factors, 8"):
        directions.imai_tan(basket, jnp.asarray(FACTOR), 9)
