"""Square roots of covariance matrices, singular ones included."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular


def entry_tolerance(dtype: np.dtype) -> float:
    """How far rounding may move an entry of a correlation matrix."""
    return max(64 * float(jnp.finfo(dtype).eps), 1e-9)


def eigenvalue_tolerance(dtype: np.dtype) -> float:
    """How far below zero rounding may push an eigenvalue, as a share of the largest."""
    return max(16 * float(jnp.finfo(dtype).eps), 1e-12)


@jax.custom_jvp
def square_root(covariance: Array) -> Array:
    """A with A A' = `covariance[D, D]`; NaN unless that is symmetric and positive semi-definite.

    The derivative is that of some root, not of this one, which serves wherever A multiplies a
    spherical vector. Unlike that of an eigen-decomposition it exists at repeated eigenvalues.
    """
    return _decompose(covariance, False)[0]


@square_root.defjvp
def _square_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """dA = (I - A G / 2) dS G' for a generalised inverse G, which is dS A^-T / 2 at full rank."""
    root, inverse = _decompose(primals[0], True)
    with jax.default_matmul_precision("highest"):
        change = (tangents[0] + tangents[0].T) / 2 @ inverse.T
        return root, change - root @ (inverse @ change) / 2


@jax.jit(static_argnums=1)
def _decompose(covariance: Array, invert: bool) -> tuple[Array, ...]:
    """The root and, if asked, its inverse. Working on correlations makes units irrelevant."""
    dtype, size = covariance.dtype, covariance.shape[0]
    eps, identity = float(jnp.finfo(dtype).eps), jnp.eye(size, dtype=dtype)
    deviations = jnp.sqrt(jnp.diagonal(covariance))
    weights = jnp.where(deviations > 0, 1 / deviations, 0)
    scaled = jnp.where(identity > 0, 1, covariance * weights[:, None] * weights[None, :])
    valid = jnp.abs(scaled - scaled.T) <= 2 * entry_tolerance(dtype)
    valid &= (deviations[:, None] > 0) | (covariance == 0)
    lower = jnp.linalg.cholesky(scaled)

    def regular() -> tuple[Array, ...]:
        return (lower, solve_triangular(lower, identity, lower=True)) if invert else (lower,)

    def singular() -> tuple[Array, ...]:
        values, vectors = jnp.linalg.eigh(scaled)
        values, vectors = values[None, ::-1], vectors[:, ::-1]
        # The root of an eigenvalue that is only rounding would leave a perfect hedge at risk.
        kept = values > 4 * eps * values[0, 0]
        roots = jnp.sqrt(jnp.where(kept, values, 0))
        roots = jnp.where(values < -2 * eigenvalue_tolerance(dtype) * values[0, 0], jnp.nan, roots)
        inverse = (vectors * jnp.where(kept, 1 / roots, 0)).T
        # A duplicate gets its original's very row, so that a hedge between them cancels exactly.
        original = jnp.argmax(jnp.abs(scaled) >= 1 - 4 * eps, axis=1)[:, None]
        root = (vectors * roots)[original[:, 0]] * jnp.sign(
            jnp.take_along_axis(scaled, original, 1)
        )
        return (root, inverse) if invert else (root,)

    clear = jnp.all(jnp.diagonal(lower) ** 2 > 16 * eps * size**0.5)
    root, *inverse = lax.cond(clear, regular, singular)
    root = jnp.where(valid.all(), deviations[:, None] * root, jnp.nan)
    return root, *(part * weights[None, :] for part in inverse)
