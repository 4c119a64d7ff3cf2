"""A copula model of one period's log returns, with the names of its assets."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

import jaxrisk.marginals
from jaxrisk.data.errors import DataError, listing
from jaxrisk.models import GaussianCopula, TCopula
from jaxrisk.portfolios import Stocks

# The parameters of each function in `jaxrisk.marginals`.
FAMILIES = {
    "student_t": ("loc", "scale", "df"),
    "normal": ("loc", "scale"),
    "generalized_hyperbolic": ("lam", "alpha", "beta", "delta", "mu"),
}
COPULAS = ("t", "gaussian")
VOLATILITIES = ("sample", "ewma")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel:
    """What `fit` and `load_model` return.

    Attributes:
        marginals: For each asset, its "family" and the arguments of that function in
            `jaxrisk.marginals`.
        correlation: [names, names], the copula's.
        df: The t copula's degrees of freedom; None for a Gaussian copula.
        last_prices, last_dates: [names], NaN and NaT where unknown.
        mean_returns: [names] the sample's mean log returns, which set the drift over a horizon.
            Where one is NaN, the marginal's mean does.
        periods_per_year: 252 for trading days. Options need it to turn a horizon into years.
        start, end, observations: The dates and the number of returns fitted, where known.
        volatility: "sample" or "ewma".
        unconverged: The assets whose fit did not converge; all of them if the copula's did not.
        notes: What was skipped, assumed or odd.
    """

    marginals: dict[str, dict[str, Any]]
    correlation: pd.DataFrame = dataclasses.field(repr=False)
    df: float | None
    last_prices: pd.Series = dataclasses.field(repr=False)
    last_dates: pd.Series = dataclasses.field(repr=False)
    mean_returns: pd.Series = dataclasses.field(repr=False)
    periods_per_year: float = 252
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None
    observations: int | None = None
    volatility: str = "sample"
    unconverged: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """The assets, in the order of the model's factors."""
        return list(self.marginals)

    @property
    def converged(self) -> bool:
        """Whether every search reached its optimum."""
        return not self.unconverged

    def model(self, horizon: float = 1, dtype: DTypeLike = float) -> GaussianCopula | TCopula:
        """The law of the log returns over `horizon` periods.

        Mean returns grow as the horizon, and deviations from them as its square root. The shapes
        and the copula stay, although sums of independent returns would be closer to normal.
        """
        if not 0 < horizon < math.inf:
            raise DataError(f"horizon must be a positive number of periods, not {horizon!r}.")
        parts = []
        for family, run in itertools.groupby(self.marginals.values(), lambda m: m["family"]):
            columns = np.array([[row[key] for key in FAMILIES[family]] for row in run], float).T
            parts.append(getattr(jaxrisk.marginals, family)(*columns))
        single = jaxrisk.marginals.concatenate(parts)
        loc, scale = np.asarray(single.loc), np.asarray(single.scale)
        # A Student t with one degree of freedom has no mean, but is symmetric about its location.
        mean = loc + scale * np.nan_to_num([shape.moments[0] for shape in single._shapes])
        # On skewed data a fitted location is far from the mean, and a horizon would multiply that.
        mean = np.where(self.mean_returns.isna(), mean, self.mean_returns)
        root = math.sqrt(horizon)
        loc, scale = (
            (horizon * mean + root * (loc - mean)).astype(dtype),
            (root * scale).astype(dtype),
        )
        marginals = dataclasses.replace(single, loc=jnp.asarray(loc), scale=jnp.asarray(scale))
        correlation = self.correlation.to_numpy(dtype)
        if self.df is None:
            return GaussianCopula(correlation, marginals)
        return TCopula(correlation, self.df, marginals)

    def select(self, names: Iterable[str]) -> "FittedModel":
        """The model of these assets, in this order. Letter case counts only where it must."""
        names = list(dict.fromkeys(names))
        own = self._matches(names)
        return dataclasses.replace(
            self,
            marginals={name: self.marginals[match] for name, match in zip(names, own, strict=True)},
            correlation=pd.DataFrame(self.correlation.loc[own, own].to_numpy(), names, names),
            last_prices=self.last_prices[own].set_axis(names),
            last_dates=self.last_dates[own].set_axis(names),
            mean_returns=self.mean_returns[own].set_axis(names),
            unconverged=tuple(n for n, m in zip(names, own, strict=True) if m in self.unconverged),
        )

    def stocks(self, exposures: Mapping[str, float] | pd.Series, **options: Any) -> Stocks:
        """`Stocks` with money by name, in the model's order. Assets not named are not held."""
        names, amounts = [str(name) for name, _ in exposures.items()], np.zeros(len(self.names))
        places = self.correlation.index.get_indexer(self._matches(names))
        np.add.at(amounts, places, [amount for _, amount in exposures.items()])
        return Stocks(amounts, **options)

    def summary(self) -> pd.DataFrame:
        """One row per asset: its family, parameters and last price."""
        table = pd.DataFrame.from_dict(self.marginals, orient="index")
        return table.assign(last_price=self.last_prices).rename_axis("name")

    def _matches(self, names: list[str]) -> list[str]:
        folded: dict[str, list[str]] = {}
        for name in self.marginals:
            folded.setdefault(name.casefold(), []).append(name)
        found = [[n] if n in self.marginals else folded.get(n.casefold(), []) for n in names]
        if unknown := [n for n, options in zip(names, found, strict=True) if len(options) != 1]:
            raise DataError(
                f"The model has no asset named {listing(unknown)}; it has {listing(self.names)}. "
                "Correct the name, or fit a model that includes it."
            )
        return [options[0] for options in found]
