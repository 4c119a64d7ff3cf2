"""Fit a proposal to a weighted sample of the loss region and the gradients there.

Three candidates compete on likelihood: the exponential twist of a quadratic fitted to the
gradients; the same without curvature along the mean gradient, for losses that bend on the way to
the threshold but not across it; and the sample's own moments, for losses with no useful gradient.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.estimates import ratio
from jaxrisk.models.spherical import Spherical
from jaxrisk.tuning.mixture import Fitted, log_kernel
from jaxrisk.tuning.modes import unit

# Up to this dimension curvature is fitted in full. Above it, in the _RANK directions in which the
# gradients vary most, and as one number for all the rest.
_FULL, _RANK = 128, 48
_LEAST_SCALE = 0.15
# Moments must beat a twist by this many nats a draw, since they give lines a noisier direction.
_HANDICAP = 0.25


class Surrogate(NamedTuple):
    """A quadratic near the edge of the region: level + linear @ t + t @ curvature @ t.

    The coordinates past the first R have the curvature `rest`.
    """

    level: Array
    linear: Array  # [R]
    curvature: Array  # [R, R]
    rest: Array


class Fit(NamedTuple):
    frame: Array  # [D, D]; the other fields are in its coordinates
    law: Fitted
    surrogate: Surrogate


class _Law(NamedTuple):
    """A component in the leading R coordinates, by its principal axes."""

    axes: Array
    centre: Array  # along the axes
    variances: Array  # [R + 1], the last for all other coordinates
    spread: Array


def fit(
    latent: Spherical,
    points: Array,
    losses: Array,
    gradients: Array,
    elite: Array,
    nearby: Array,
    threshold: Array,
) -> Fit:
    """Fit to `points[D, M]`.

    Args:
        elite: weights `[M]`, summing to one, of the draws past `threshold`.
        nearby: marks draws that straddle the edge; they help to determine the curvature.
    """
    dimension = points.shape[0]
    squares = (points**2).sum(0)
    # E[chi-square / df | t]: with it, weighted moments estimate the t family's parameters.
    calm = (
        jnp.ones_like(elite)
        if latent.df is None
        else (latent.df + dimension) / (latent.df + squares)
    )
    tame, size = _tame(gradients, elite)
    gradients = jnp.where(tame[None] > 0, gradients / size, 0)
    excess = jnp.where(tame > 0, (losses - threshold) / size, 0)
    trusted = _normalised(
        0.7 * _normalised(elite * calm * tame) + 0.3 * _normalised(nearby * calm * tame)
    )
    moment = _normalised(elite * calm)

    basis = _subspace(points, gradients, trusted, moment)
    inner, slopes = (
        (points, gradients)
        if basis is None
        else (basis[:, :_RANK].T @ x for x in (points, gradients))
    )
    rank = inner.shape[0]
    others = jnp.maximum(squares - (inner**2).sum(0), 0)

    both = jnp.stack([trusted, moment])
    means = both @ inner.T
    centred = inner[None] - means[:, :, None]
    variances, axes = jnp.linalg.eigh((centred * both[:, None]) @ centred.swapaxes(1, 2))
    mean_slope = slopes @ trusted
    curvature = _curvature((slopes * trusted[None]) @ centred[0].T, variances[0], axes[0])
    rest = jnp.zeros_like(size)
    if basis is not None:
        rest = ratio(
            ((gradients * points).sum(0) - (slopes * inner).sum(0)) @ trusted, 2 * others @ trusted
        )

    along = unit(mean_slope)
    straightened = curvature - (along @ curvature @ along) * jnp.outer(along, along)
    edge = _normalised(moment * tame / (1 + (3 * excess) ** 2) ** 2)

    def twisted(curvature: Array) -> tuple[Surrogate, _Law]:
        linear = mean_slope - 2 * curvature @ means[0]
        heights = linear @ inner + (inner * (curvature @ inner)).sum(0) + rest * others
        surrogate = Surrogate((excess - heights) @ edge, linear, curvature, rest)
        return surrogate, _twist(latent, surrogate, dimension)

    surrogates, laws = jax.vmap(twisted)(jnp.stack([curvature, straightened]))
    effective = 1 / (moment**2).sum().clip(1 / moment.size)
    scale = jnp.maximum(elite @ calm, 1e-30)
    own, parameters = _moments(
        means[1],
        variances[1] * scale,
        axes[1],
        (others @ moment) * scale,
        scale,
        effective,
        dimension,
    )
    laws = jax.tree.map(lambda first, last: jnp.concatenate([first, last[None]]), laws, own)

    def likelihood(law: _Law) -> Array:
        offsets = law.axes.T @ inner - law.centre[:, None]
        distances = (1 / law.variances[:-1]) @ offsets**2 + others / law.variances[-1]
        volume = jnp.log(law.variances) @ _multiplicity(rank, dimension, size.dtype) / 2
        kernel = log_kernel(latent, distances / law.spread**2, dimension)
        return kernel @ elite - volume - dimension * jnp.log(law.spread)

    scores = jax.vmap(likelihood)(laws).at[2].add(-_HANDICAP - parameters / effective)
    scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores)
    law = jax.tree.map(lambda part: part[jnp.argmax(scores)], laws)
    surrogate = jax.tree.map(lambda part: part[jnp.argmax(scores[:2])], surrogates)
    frame, fitted = _frame(law, surrogate, dimension)
    surrogate = Surrogate(
        threshold + size * surrogate.level,
        size * surrogate.linear @ frame,
        size * frame.T @ surrogate.curvature @ frame,
        size * rest,
    )
    if basis is not None:
        frame = jnp.concatenate([basis[:, :rank] @ frame, basis[:, rank:]], axis=1)
    return Fit(frame, fitted, surrogate)


def blank_fit(dimension: int, dtype: jnp.dtype) -> Fit:
    """The model itself."""
    rank = dimension if dimension <= _FULL else _RANK
    zeros, zero = jnp.zeros(dimension, dtype), jnp.zeros((), dtype)
    surrogate = Surrogate(zero, zeros[:rank], jnp.zeros((rank, rank), dtype), zero)
    return Fit(
        jnp.eye(dimension, dtype=dtype), Fitted(zeros, zeros + 1, zeros, zero + 1), surrogate
    )


def _normalised(weights: Array) -> Array:
    return ratio(weights, weights.sum())


def _multiplicity(rank: int, dimension: int, dtype: jnp.dtype) -> Array:
    return jnp.ones(rank + 1, dtype).at[rank].set(dimension - rank)


def _tame(gradients: Array, elite: Array) -> tuple[Array, Array]:
    """Weights that discount outsized gradients and drop zero ones, and the typical size."""
    sizes = (gradients * unit(gradients)).sum(0)
    useful = (sizes > 0) & (sizes < jnp.inf)
    size = jnp.exp(_normalised(elite * useful) @ jnp.log(jnp.where(useful, sizes, 1)))
    return jnp.where(useful, 1 / (1 + (sizes / (3 * size)) ** 4), 0), size


def _subspace(points: Array, gradients: Array, trusted: Array, moment: Array) -> Array | None:
    """A basis that starts with the mean gradient, the mean point and the gradients' main axes."""
    if points.shape[0] <= _FULL:
        return None
    mean = gradients @ trusted
    varying = (gradients - mean[:, None]) * jnp.sqrt(trusted)[None]
    # One power step from sums of draws, which serve as random vectors.
    sketch = varying.reshape(points.shape[0], -1, 64).sum(1)[:, : _RANK - 2]
    sketch = varying @ (varying.T @ sketch)
    leading = jnp.concatenate([mean[:, None], (points @ moment)[:, None], sketch], axis=1)
    return jnp.linalg.qr(unit(leading), mode="complete")[0]


def _curvature(cross: Array, variances: Array, axes: Array) -> Array:
    """The symmetric least-squares C in gradient = constant + 2 C t, from Cov(gradient, t).

    Unlike a Hessian it averages over the region and sees kinks. Directions that the sample
    hardly spans are drawn towards the mean curvature.
    """
    cross = axes.T @ (cross + cross.T) @ axes / 2
    variances = jnp.maximum(variances, 0)
    ridge = 0.02 * variances.mean()
    prior = (
        ridge
        * ratio(jnp.trace(cross), variances.sum())
        * jnp.eye(variances.size, dtype=cross.dtype)
    )
    return axes @ ratio(cross + prior, variances[:, None] + variances[None] + 2 * ridge) @ axes.T


def _twist(latent: Spherical, surrogate: Surrogate, dimension: int) -> _Law:
    """The exponential twist under which the surrogate is typically zero.

    Glasserman, Heidelberger and Shahabuddin (2000), equations 9 and 13; for the t family the twist
    of chi-square * surrogate, which is again a t law. The surrogate is only local, so the twist
    stops short of collapsing onto its maximum.
    """
    values, axes = jnp.linalg.eigh(surrogate.curvature)
    counts = _multiplicity(values.size, dimension, values.dtype)
    values, linear = jnp.append(values, surrogate.rest), jnp.append(surrogate.linear @ axes, 0)

    def at(strength: Array) -> tuple[Array, _Law]:
        # The map keeps theta below the pole at 1 / (2 * largest eigenvalue).
        theta = strength / (1 + 2 * jnp.maximum(values.max(), 0) * strength)
        variances = 1 / (1 - 2 * theta * values)
        centre = theta * linear * variances
        squared = jnp.ones_like(theta)
        if latent.df is not None:
            squared -= theta * (2 * surrogate.level + linear @ centre) / latent.df
        typical = surrogate.level + (linear + values * centre) @ centre
        typical += squared * (counts * values) @ variances
        allowed = (variances.min() > _LEAST_SCALE**2) & (squared > 0.1) & jnp.isfinite(typical)
        law = _Law(axes, centre[:-1], variances, jnp.sqrt(jnp.maximum(squared, 0.1)))
        return jnp.where(allowed, typical, jnp.inf), law

    deviation = jnp.sqrt(linear @ linear + 2 * (counts * values) @ values)
    strengths = ratio(jnp.geomspace(0.05, 2e4, 96, dtype=values.dtype).at[0].set(0), deviation)
    typical = jax.vmap(lambda strength: at(strength)[0])(strengths)
    above = jnp.argmax((typical >= 0).at[-1].set(True))
    below = jnp.maximum(above - 1, 0)
    part = jnp.clip(ratio(-typical[below], typical[above] - typical[below]), 0, 1)
    return at(strengths[below] + jnp.nan_to_num(part) * (strengths[above] - strengths[below]))[1]


def _moments(
    mean: Array,
    variances: Array,
    axes: Array,
    others: Array,
    scale: Array,
    effective: Array,
    dimension: int,
) -> tuple[_Law, Array]:
    """The cross-entropy fit, with what noise could explain removed, and its number of parameters.

    No variance goes below the model's, since a narrow proposal has unbounded weights.
    """
    rank = variances.size
    bulk = jnp.maximum((variances.sum() - variances[-1] + others) / max(dimension - 1, 1), 1)
    # Marchenko and Pastur's edge: the largest eigenvalue that an isotropic law would show.
    signal = variances > bulk * (1 + jnp.sqrt(dimension / effective)) ** 2
    variances = jnp.where(signal, variances, bulk)
    noise = (variances.sum() + (dimension - rank) * bulk) / (effective * scale)
    kept = jnp.clip(1 - ratio(noise, mean @ mean), 0, 1)
    law = _Law(axes, kept * mean @ axes, jnp.append(variances, bulk), 1 / jnp.sqrt(scale))
    return law, 2 + dimension * (kept + signal.sum())


def _frame(law: _Law, surrogate: Surrogate, dimension: int) -> tuple[Array, Fitted]:
    """Axes `[R, R]`: the direction of the lines, then the principal axes across it, most bent first."""
    variances, rank = law.variances[:-1], law.centre.size
    centre, covariance = law.axes @ law.centre, (law.axes * variances[None]) @ law.axes.T
    sloped = jnp.linalg.norm(surrogate.linear) > 2 * jnp.abs(surrogate.curvature).max()
    direction = jnp.where(sloped, surrogate.linear, law.axes[:, jnp.argmax(variances)])
    direction = unit(jnp.where(jnp.linalg.norm(centre) > 0.3 * law.spread, centre, direction))
    outer = jnp.outer(direction, direction)
    across = jnp.eye(rank, dtype=outer.dtype) - outer
    # The direction gets the only negative eigenvalue, so it comes first.
    values, axes = jnp.linalg.eigh(across @ covariance @ across - outer)
    order = jnp.argsort(-jnp.abs(jnp.log(jnp.abs(values))).at[0].set(jnp.inf))
    frame = axes[:, order].at[:, 0].set(direction)
    covariance = frame.T @ covariance @ frame
    diagonal = jnp.diagonal(covariance)
    regression = (covariance[0] / diagonal).at[0].set(0)
    scales = jnp.sqrt(diagonal.at[0].add(-regression @ covariance[0]).clip(_LEAST_SCALE**2))

    def padded(leading: Array, rest: Array | float) -> Array:
        return jnp.concatenate([leading, jnp.full(dimension - rank, rest, leading.dtype)])

    rest = jnp.sqrt(law.variances[-1])
    return frame, Fitted(
        padded(centre @ frame, 0), padded(scales, rest), padded(regression, 0), law.spread
    )
