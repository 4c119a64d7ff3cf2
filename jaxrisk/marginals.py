"""Marginal laws for the copula models.

Every parameter has one entry per factor, or is one number shared by all. Locations and scales may
be traced and differentiated; the parameters that set a law's shape may not.
"""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrisk.models import checks
from jaxrisk.models.families import HyperbolicShape, NormalShape, Shape, StudentShape
from jaxrisk.models.margins import Marginals
from jaxrisk.models.skewed import SkewedShape
from jaxrisk.numerics.labels import Labels, agreed_labels
from jaxrisk.numerics.pytrees import assign, float_dtype

__all__ = ["Marginals", "concatenate", "generalized_hyperbolic", "normal", "skewed_t", "student_t"]


def normal(loc: ArrayLike, scale: ArrayLike) -> Marginals:
    """Normal laws with mean `loc` and standard deviation `scale`. A scale of 0 is a constant."""
    size, labels = _factors(loc=loc, scale=scale)
    return _marginals(loc, scale, [NormalShape()] * size, labels)


def student_t(loc: ArrayLike, scale: ArrayLike, df: ArrayLike) -> Marginals:
    """The laws of `loc + scale * T`, where T is Student t with `df >= 1` degrees of freedom.

    The standard deviation is `scale * sqrt(df / (df - 2))`; to set it, use `with_volatility`.
    """
    size, labels = _factors(loc=loc, scale=scale, df=df)
    each = np.broadcast_to(checks.degrees(df), size).tolist()
    return _marginals(loc, scale, map(StudentShape, each), labels)


def skewed_t(loc: ArrayLike, scale: ArrayLike, df: ArrayLike, skew: ArrayLike) -> Marginals:
    """Hansen's (1994) skewed Student t laws, with mean `loc` and standard deviation `scale`.

    `df` is above 2. `skew` lies between -1 and 1; below zero, falls are larger than rises.
    """
    size, labels = _factors(loc=loc, scale=scale, df=df, skew=skew)
    dfs = np.broadcast_to(checks.fixed("df", df), size)
    skews = np.broadcast_to(checks.fixed("skew", skew), size)
    checks.require("df", dfs, dfs > 2, "above 2")
    checks.require("skew", skews, np.abs(skews) < 1, "between -1 and 1")
    return _marginals(loc, scale, map(SkewedShape, dfs.tolist(), skews.tolist()), labels)


def generalized_hyperbolic(
    lam: ArrayLike, alpha: ArrayLike, beta: ArrayLike, delta: ArrayLike, mu: ArrayLike
) -> Marginals:
    """Generalized hyperbolic laws, with |beta| < alpha and delta > 0.

    With q = sqrt(delta^2 + (x - mu)^2), the density is proportional to
    q^(lam - 1/2) K_(lam - 1/2)(alpha q) exp(beta (x - mu)). The result has `loc = mu` and
    `scale = delta`. Only `mu` may be traced; to vary the scale use `scaled` or `with_volatility`.
    """
    given = {"lam": lam, "alpha": alpha, "beta": beta, "delta": delta}
    size, labels = _factors(**given, mu=mu)
    lams, alphas, betas, deltas = (
        np.broadcast_to(checks.fixed(name, values), size) for name, values in given.items()
    )
    checks.require("delta", deltas, deltas > 0, "positive")
    checks.require("alpha", alphas, alphas > 0, "positive")
    checks.require("beta", betas, np.abs(betas) < alphas, "smaller in size than alpha")
    rows = np.stack([lams, alphas * deltas, betas * deltas], axis=1).tolist()
    return _marginals(mu, delta, [HyperbolicShape(*row) for row in rows], labels)


def concatenate(marginals: Iterable[Marginals]) -> Marginals:
    """The factors of each of `marginals` in turn, so that one model can mix families."""
    parts = list(marginals)
    if not parts or not all(isinstance(part, Marginals) for part in parts):
        raise TypeError(
            "concatenate needs a list of marginals, such as [normal(...), student_t(...)]."
        )
    typed = [part for part in parts if part._typed]
    dtype = float_dtype(typed)
    return Marginals(
        jnp.concatenate([part.loc for part in parts], dtype=dtype),
        jnp.concatenate([part.scale for part in parts], dtype=dtype),
        tuple(shape for part in parts for shape in part._shapes),
        bool(typed),
    )


def _factors(**parameters: Any) -> tuple[int, Labels]:
    """The number of factors that the parameters agree on, and their labels."""
    labels = agreed_labels(**parameters)
    shapes = {name: checks.real(name, values).shape for name, values in parameters.items()}
    distinct = set(shapes.values()) - {()} or {(1,)}
    shape = distinct.pop()
    if distinct or len(shape) != 1 or not shape[0]:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(
            f"Parameters need one entry per factor, or one number, but the shapes are {listed}."
        )
    return shape[0], labels


def _marginals(loc: Any, scale: Any, shapes: Iterable[Shape], labels: Labels) -> Marginals:
    shapes, dtype = tuple(shapes), float_dtype(loc, scale)
    typed = any(hasattr(leaf, "dtype") for leaf in jax.tree.leaves((loc, scale)))
    loc, scale = (
        jnp.broadcast_to(jnp.asarray(values, dtype), len(shapes))
        for values in (checks.real("loc", loc), checks.non_negative("scale", scale))
    )
    made = Marginals(loc, scale, shapes, typed)
    assign(made, _labels=labels)
    return made
