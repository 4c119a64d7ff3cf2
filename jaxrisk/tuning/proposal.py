"""Fit a proposal to a weighted sample of the loss region and the gradients there.

Two candidates compete on likelihood. One is the exponential twist of a quadratic fitted to the
gradients' directions, which stands for the signed distance from the region's edge and so is the
same for any increasing function of the loss. The other is the sample's own moments, for losses
with no useful gradient.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.engine.estimates import ratio
from jaxrisk.models.spherical import Spherical
from jaxrisk.tuning.mixture import Law
from jaxrisk.tuning.modes import polar, unit

# Up to this dimension curvature is fitted in full. Above it, in the _RANK directions in which the
# gradients vary most, and as one number for all the rest.
_FULL, _RANK = 128, 48
_LEAST_SCALE = 0.15
# Moments must beat the twist by this many nats a draw, since they give lines a noisier direction.
_HANDICAP = 0.25
_RETAINED = 0.7
# Cross terms with less than this share of the curvature's sum of squares are dropped.
_SLIGHT = 0.15


class Surrogate(NamedTuple):
    """The loss near the edge of the region: level + linear @ t + curvature @ t^2."""

    level: Array
    linear: Array  # [D]
    curvature: Array  # [D]


class Fit(NamedTuple):
    frame: Array  # [D, D], widest axis first; the other fields are in its coordinates
    law: Law
    surrogate: Surrogate


class _Candidate(NamedTuple):
    """A law by its principal axes in the leading R coordinates, and one variance for the rest."""

    axes: Array  # [R, R]
    centre: Array  # [R], along the axes
    variances: Array  # [R + 1]
    spread: Array


def blank_fit(dimension: int, dtype: np.dtype) -> Fit:
    """The model itself."""
    zeros, zero = np.zeros(dimension, dtype), np.zeros((), dtype)
    law, surrogate = Law(zeros, zeros + 1, zero + 1), Surrogate(zero, zeros, zeros)  # type: ignore[arg-type]
    return Fit(jnp.eye(dimension, dtype=dtype), law, surrogate)


def fit(
    latent: Spherical,
    points: Array,
    losses: Array,
    gradients: Array,
    elite: Array,
    nearby: Array,
    threshold: Array,
    memory: Array,
) -> tuple[Fit, Array]:
    """Fit to `points[D, M]`.

    Args:
        elite: weights `[M]`, summing to one, of the draws past `threshold`.
        nearby: weights, summing to about one, of draws on both sides of the edge. They help to
            determine the curvature.
        memory: `[D + 1]`, the sum of earlier elite points and their effective number. Without
            gradients one sample is too few to place the centre in many dimensions. The memory for
            the next fit is returned too.
    """
    dimension = points.shape[0]
    squares = (points**2).sum(0)
    # E[chi-square / df | t]: with it, weighted moments estimate the t family's parameters.
    calm = jnp.ones_like(elite)
    if latent.df is not None:
        calm = (latent.df + dimension) / (latent.df + squares)
    normals, sizes = polar(gradients)
    useful = (sizes > 0) & jnp.isfinite(losses)
    distance = jnp.clip(jnp.where(useful, (losses - threshold) / sizes, 0), -1e6, 1e6)
    trusted = useful * calm * (elite + 0.2 * nearby)
    edge = trusted / (1 + 9 * calm * distance**2) ** 2
    weights = jnp.stack([trusted, elite * calm, edge])

    basis = _subspace(points, normals, trusted, weights[1]) if dimension > _FULL else None
    inner, slopes = (x if basis is None else basis[:, :_RANK].T @ x for x in (points, normals))
    rank = inner.shape[0]
    others, outward = 0 * squares, 0 * squares
    if basis is not None:
        others = jnp.maximum(squares - (inner**2).sum(0), 0)
        outward = (normals * points).sum(0) - (slopes * inner).sum(0)

    # One product gives every moment that is needed, under each of the three sets of weights.
    extras = [others, outward, distance, jnp.log(jnp.where(useful, sizes, 1)), trusted, weights[1]]
    rows = jnp.concatenate([jnp.ones_like(squares)[None], inner, slopes, jnp.stack(extras)])
    gram = (weights[:, None] * rows[None, : 1 + rank]) @ rows.T
    totals = gram[:, 0, 0]
    gram = ratio(gram, totals[:, None, None])
    t, g = slice(1, 1 + rank), slice(1 + rank, 1 + 2 * rank)
    means, (mean_others, mean_outward, mean_distance, log_size) = gram[:, 0], gram[:, 0, -6:-2].T
    noise = ratio(jnp.stack([means[0, -2], means[1, -1]]), totals[:2])  # 1 / effective draws
    covariances = gram[:, t] - means[:, t, None] * means[:, None]
    variances, axes = _principal(covariances[:2, :, t])

    curvature = _curvature(covariances[0, :, g], variances[0], axes[0], means[0, g], noise[0])
    rest = ratio(mean_outward[0], 2 * mean_others[0])
    linear = means[0, g] - 2 * (curvature * means[0, t][None]).sum(1)
    heights = jnp.concatenate([linear[None], curvature]) * gram[2, :, t]
    level = mean_distance[2] - heights.sum() - rest * mean_others[2]

    counts = np.append(np.ones(rank), dimension - rank).astype(points.dtype)
    twisted = _twist(latent, level, linear, curvature, rest, counts)
    fresh = ratio(jnp.append(points @ weights[1], totals[1]), totals[1] * noise[1])
    memory = _RETAINED * memory + fresh
    centre = (memory[:-1] if basis is None else memory[:-1] @ basis[:, :rank]) / memory[-1]
    own, parameters = _moments(
        centre,
        variances[1],
        axes[1],
        mean_others[1],
        totals[1],
        noise[1],
        1 / memory[-1],
        dimension,
    )
    both = jax.tree.map(lambda first, second: jnp.stack([first, second]), twisted, own)

    def likelihood(law: _Candidate) -> Array:
        offsets = law.axes.T @ inner - law.centre[:, None]
        distances = (1 / law.variances[:-1]) @ offsets**2 + others / law.variances[-1]
        kernel = latent.log_kernel(distances / law.spread**2, dimension)
        return kernel @ elite - (jnp.log(law.variances * law.spread**2) * counts).sum() / 2

    scores = jax.vmap(likelihood)(both)
    use_own = ~(scores[0] >= scores[1] - _HANDICAP - parameters * noise[1])
    best = jax.tree.map(lambda pair: jnp.where(use_own, pair[1], pair[0]), both)

    def padded(leading: Array, last: Array | float) -> Array:
        return jnp.concatenate([leading, jnp.full(dimension - rank, last, leading.dtype)])

    scales, size = jnp.sqrt(best.variances), jnp.exp(log_size[2])
    turned = jnp.concatenate([linear[None], curvature]) @ best.axes
    bends = (best.axes * turned[1:]).sum(0)
    frame = best.axes
    if basis is not None:
        frame = jnp.concatenate([basis[:, :rank] @ frame, basis[:, rank:]], axis=1)
    fitted = Fit(
        frame,
        Law(padded(best.centre, 0), padded(scales[:-1], scales[-1]), best.spread),
        Surrogate(
            threshold + size * level, size * padded(turned[0], 0), size * padded(bends, rest)
        ),
    )
    return fitted, memory


def _principal(matrices: Array) -> tuple[Array, Array]:
    """Eigenvalues from the largest down, and their vectors."""
    vectors, values = jax.lax.linalg.eigh(-matrices, symmetrize_input=False)
    return -values, vectors


def _subspace(points: Array, normals: Array, trusted: Array, moment: Array) -> Array:
    """A basis that starts with the mean normal, the mean point and the normals' main axes."""
    trusted = ratio(trusted, trusted.sum())
    mean = normals @ trusted
    varying = (normals - mean[:, None]) * jnp.sqrt(trusted)[None]
    # One power step from sums of draws, which serve as random vectors.
    sketch = varying.reshape(points.shape[0], -1, 64).sum(1)[:, : _RANK - 2]
    sketch = varying @ (varying.T @ sketch)
    leading = jnp.concatenate([mean[:, None], (points @ moment)[:, None], sketch], axis=1)
    return jnp.linalg.qr(unit(leading), mode="complete")[0]


def _curvature(cross: Array, variances: Array, axes: Array, mean: Array, noise: Array) -> Array:
    """The symmetric least-squares C in normal = constant + 2 C t, from Cov(t, normal).

    Unlike a Hessian it averages over the region and sees kinks. Directions that the sample
    hardly spans are drawn towards the mean curvature. A nearly diagonal C is made diagonal: its
    eigenvectors would be noise, and Sobol points do far better on the axes of an additive loss.
    """
    both, identity = (cross + cross.T) / 2, np.eye(variances.size, dtype=cross.dtype)
    variances = jnp.maximum(variances, 0)
    total, trace, explained = jnp.stack([variances, (both * identity).sum(1), mean**2]).sum(1)
    ridge = 0.02 * total / variances.size
    turned = axes.T @ both @ axes + ridge * ratio(trace, total) * identity
    curvature = axes @ ratio(turned, variances[:, None] + variances[None] + 2 * ridge) @ axes.T
    terms = [curvature**2, curvature**2 * identity, curvature * both]
    energy, diagonal, fitted = jnp.stack(terms).sum((1, 2))
    chance = (1 - explained - 2 * fitted) * noise * ratio(variances.size**2 / 8, total)
    slight = energy - diagonal < _SLIGHT * energy + 1.5 * chance
    return jnp.where(slight, curvature * identity, curvature)


def _twist(
    latent: Spherical,
    level: Array,
    linear: Array,
    curvature: Array,
    rest: Array,
    counts: np.ndarray,
) -> _Candidate:
    """The exponential twist under which the quadratic is typically zero.

    Glasserman, Heidelberger and Shahabuddin (2000), equations 9 and 13; for the t family the twist
    of chi-square * quadratic, which is again a t law. The quadratic is only local, so the twist
    stops short of collapsing onto its maximum.
    """
    values, axes = _principal(curvature)
    top, bottom = jnp.maximum(jnp.maximum(values[0], rest), 0), jnp.minimum(values[-1], rest)
    values, linear = jnp.append(values, rest), jnp.append(linear @ axes, 0)

    def at(strength: Array) -> tuple[Array, _Candidate]:
        # The map keeps theta below the pole at 1 / (2 * largest eigenvalue).
        theta = strength / (1 + 2 * top * strength)
        variances = 1 / (1 - 2 * theta * values)
        centre = theta * linear * variances
        terms = [linear * centre, values * centre**2, values * variances * counts]
        first, second, third = jnp.stack(terms).sum(1)
        squared = jnp.ones_like(theta)
        if latent.df is not None:
            squared -= theta * (2 * level + first) / latent.df
        allowed = (1 - 2 * theta * bottom < _LEAST_SCALE**-2) & (squared > 0.1)
        law = _Candidate(axes, centre[:-1], variances, jnp.sqrt(jnp.maximum(squared, 0.1)))
        return jnp.where(allowed, level + first + second + squared * third, jnp.inf), law

    # The normals have length one, so a strength is about a distance in latent space.
    strengths = np.append(0, np.geomspace(0.05, 1e4, 95)).astype(values.dtype)
    typical = jax.vmap(lambda strength: at(strength)[0])(strengths)
    part = jnp.clip(typical[:-1] / (typical[:-1] - typical[1:]), 0, 1)
    steps = jnp.where(typical[:-1] < 0, jnp.where(typical[1:] < 0, 1, part), 0)
    return at(steps @ np.diff(strengths))[1]


def _moments(
    mean: Array,
    variances: Array,
    axes: Array,
    others: Array,
    scale: Array,
    noise: Array,
    mean_noise: Array,
    dimension: int,
) -> tuple[_Candidate, Array]:
    """The cross-entropy fit, with what noise could explain removed, and its number of parameters.

    No variance goes below the model's, since a narrow proposal has unbounded weights.
    """
    variances, mean = variances * scale, mean @ axes
    total, length = jnp.stack([variances, mean**2]).sum(1)
    total += others * scale
    bulk = jnp.maximum((total - variances[0]) / max(dimension - 1, 1), 1)
    # Marchenko and Pastur's edge: the largest eigenvalue that an isotropic law would show. Uneven
    # weights push it out.
    signal = variances > bulk * (1 + jnp.sqrt(2 * dimension * noise)) ** 2
    kept = jnp.clip(1 - ratio(total * mean_noise, scale * length), 0, 1)
    variances = jnp.append(jnp.where(signal, variances, bulk), bulk)
    law = _Candidate(axes, kept * mean, variances, jax.lax.rsqrt(scale))
    return law, 2 + dimension * (kept + signal.sum(dtype=kept.dtype))
