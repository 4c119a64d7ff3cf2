"""Factor changes with their own marginals, joined by a Gaussian or Student t copula."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrisk.models import checks
from jaxrisk.models.base import Model, by_factor
from jaxrisk.models.margins import LEAST_PROBABILITY, Marginals, link_table
from jaxrisk.models.spherical import Spherical
from jaxrisk.numerics.factors import entry_tolerance, square_root
from jaxrisk.numerics.labels import agreed_labels
from jaxrisk.numerics.pytrees import assign, float_dtype, pytree
from jaxrisk.numerics.tables import Table


@pytree
class _Copula(Model):
    """x_d = loc_d + scale_d G_d^-1(F(y_d)), where y has the given correlation.

    The marginals' shapes survive only as numbers, so that every copula of one size has one tree
    structure: new data never recompile, and models stack.
    """

    correlation: Array
    loc: Array
    scale: Array
    _spherical: Spherical
    _table: Table
    _decay: Array  # [D]: the upper tail of (x - loc) / scale falls as exp(-decay z)
    _is_linear = False
    _least_probability = LEAST_PROBABILITY

    def __init__(self, correlation: Any, df: float | None, marginals: Marginals) -> None:
        if not isinstance(marginals, Marginals):
            raise TypeError(
                "marginals must come from jaxrisk.marginals, such as student_t(loc, scale, df), "
                f"not be a {type(marginals).__name__}. Join several with marginals.concatenate."
            )
        dtype = float_dtype(correlation, marginals if marginals._typed else None)
        labels = agreed_labels(correlation=correlation, marginals=marginals)
        correlation = checks.correlation(correlation, dtype)
        if marginals.loc.shape != correlation.shape[:1]:
            raise ValueError(
                f"correlation has {len(correlation)} rows, but marginals have shape "
                f"{marginals.loc.shape}. Give their parameters one entry per factor."
            )
        assign(
            self,
            _labels=labels,
            correlation=jnp.asarray(correlation, dtype),
            loc=jnp.asarray(marginals.loc, dtype),
            scale=jnp.asarray(marginals.scale, dtype),
            _spherical=Spherical(len(marginals), df, dtype),
            _table=link_table(marginals._shapes, df).astype(dtype),
            _decay=jnp.asarray(np.array([shape.decay for shape in marginals._shapes]), dtype),
        )

    def __repr__(self) -> str:
        df = "" if self._spherical.df is None else f", df={self._spherical.df}"
        return f"<{type(self).__name__} of {self._spherical.dimension} factors{df}>"

    @property
    def _matrix(self) -> Array:
        return self.correlation

    @property
    def _latent(self) -> Spherical:
        return self._spherical

    @property
    def _heavy_tails(self) -> Array:
        return self.scale > self._decay

    def _factor(self) -> Array:
        unit = jnp.abs(jnp.diagonal(self.correlation) - 1) <= 2 * entry_tolerance(self.dtype)
        # The diagonal is no parameter: its gradient is zero, so a gradient step leaves it alone.
        root = square_root(jnp.where(jnp.eye(self.dimension, dtype=bool), 1, self.correlation))
        return jnp.where(jnp.all(unit & (self.scale >= 0)), root, jnp.nan)

    def _link(self, y: Array) -> Array:
        rows = by_factor(jnp.arange(self.dimension, dtype=jnp.int32), y)
        return by_factor(self.loc, y) + by_factor(self.scale, y) * self._table(y, rows)

    def _fixed(self) -> Any:
        return self._spherical, self._table, self._decay


@pytree
class GaussianCopula(_Copula):
    """Factor changes with the given marginals and the dependence of a normal vector.

    Args:
        correlation: `[D, D]`, of the normal vector. It may be singular.
        marginals: `D` laws from `jaxrisk.marginals`.
    """

    def __init__(self, correlation: ArrayLike, marginals: Marginals) -> None:
        super().__init__(correlation, None, marginals)

    __repr__ = _Copula.__repr__


@pytree
class TCopula(_Copula):
    """Factor changes with the given marginals and the dependence of a Student t vector.

    Args:
        correlation: `[D, D]`, the scale matrix of the t vector. It may be singular.
        df: its degrees of freedom, at least 1. It must not be traced, and has no derivative.
        marginals: `D` laws from `jaxrisk.marginals`.
    """

    def __init__(self, correlation: ArrayLike, df: ArrayLike, marginals: Marginals) -> None:
        super().__init__(correlation, checks.one_df(df), marginals)

    __repr__ = _Copula.__repr__

    @property
    def df(self) -> Array:
        assert self._spherical.df is not None
        return self._spherical.df
