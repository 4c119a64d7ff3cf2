"""The laws of the factors one by one, and the table that maps a copula's variates to them."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy import special

from jaxrisk.models import checks
from jaxrisk.models.families import Shape
from jaxrisk.numerics.labels import agreed_labels
from jaxrisk.numerics.pytrees import assign, is_concrete, pytree, static
from jaxrisk.numerics.tables import Table, tabulate

# The normal score at which tables end: a tail probability of 3e-14.
_REACH = 7.5
# In a tail this likely, what lies beyond the tables is one part in 10,000.
LEAST_PROBABILITY = 1e4 * float(special.ndtr(-_REACH))


@pytree
class Marginals:
    """One law per factor: `loc + scale * Z`, where Z has a fixed shape.

    Made by the functions of `jaxrisk.marginals`. `marginals[indices]` selects and reorders factors.
    Only `loc` and `scale` are leaves, so a `Marginals` can pass through `jit` and `grad`.
    """

    loc: Array
    scale: Array
    _shapes: tuple[Shape, ...] = static(repr=False)
    # False if made from plain Python numbers, which leave the precision to the correlation.
    _typed: bool = static(repr=False)

    def __len__(self) -> int:
        return len(self._shapes)

    def __getitem__(self, indices: Any) -> "Marginals":
        chosen = np.atleast_1d(np.arange(len(self))[indices])
        shapes = tuple(self._shapes[index] for index in chosen)
        return Marginals(self.loc[chosen], self.scale[chosen], shapes, self._typed)

    @property
    def mean(self) -> Array:
        """`[D]`; NaN for a Student t with one degree of freedom."""
        return self.loc + self.scale * self._moment(0)

    @property
    def volatility(self) -> Array:
        """`[D]`, the standard deviations; infinite for a Student t with df <= 2."""
        return self.scale * jnp.sqrt(self._moment(1))

    def scaled(self, factors: ArrayLike) -> "Marginals":
        """The laws of `factors * x`, for one non-negative factor or `[D]` of them."""
        labels = agreed_labels(marginals=self, factors=factors)
        factors = self._per_factor("factors", factors)
        made = dataclasses.replace(self, loc=self.loc * factors, scale=self.scale * factors)
        assign(made, _labels=labels)
        return made

    def with_volatility(self, volatility: ArrayLike) -> "Marginals":
        """The laws of c x, with c chosen to give these standard deviations over the horizon.

        As in Başoğlu (2014), equation 6.2, the mean is scaled too. For a yearly volatility and
        daily returns pass `yearly / sqrt(252)`.
        """
        agreed_labels(marginals=self, volatility=volatility)
        for index, shape in enumerate(self._shapes):
            if shape.moments[1] == np.inf:
                raise ValueError(
                    f"Marginal {index} has df <= 2, so it has no volatility to rescale. "
                    "Use `scaled` instead."
                )
        if is_concrete(self.scale):
            scale = np.asarray(self.scale)
            checks.require("scale", scale, scale > 0, "positive to be given a volatility")
        return self.scaled(self._per_factor("volatility", volatility) / self.volatility)

    def _moment(self, index: int) -> Array:
        return jnp.asarray(
            np.array([shape.moments[index] for shape in self._shapes]), self.loc.dtype
        )

    def _per_factor(self, name: str, values: Any) -> Array:
        values = checks.non_negative(name, values)
        if values.shape not in ((), (len(self),)):
            raise ValueError(
                f"{name} must be one number or one for each of the {len(self)} marginals, "
                f"not of shape {values.shape}."
            )
        return jnp.asarray(values, self.loc.dtype)


@functools.lru_cache(maxsize=8)
def link_table(shapes: tuple[Shape, ...], df: float | None) -> Table:
    """Row d maps y to G_d^-1(F(y)): F is Student t with `df` degrees, or normal for None."""
    rows = {shape: row for row, shape in enumerate(dict.fromkeys(shapes))}

    def quantiles(y: np.ndarray) -> np.ndarray:
        scores = y if df is None else -np.sign(y) * special.ndtri(special.stdtr(df, -np.abs(y)))
        return np.array([shape.quantiles(scores) for shape in rows])

    table = tabulate(
        quantiles, _REACH if df is None else -special.stdtrit(df, special.ndtr(-_REACH))
    )
    order = np.array([rows[shape] for shape in shapes])
    return dataclasses.replace(table, coefficients=table.coefficients[order])
