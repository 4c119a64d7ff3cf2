"""The proposal of `auto`: a mixture, seen as a law of points, of lines or of rays.

Everything here is in the fitted frame, whose first axis is the direction of the lines. Components
belong to the latent family: centre + spread * (a standard normal or t vector).
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special
from scipy.interpolate import CubicSpline

from jaxrisk.models.spherical import Spherical

# The share of lines drawn from the model itself, which bounds their weights by its inverse.
DEFENSIVE_LINES = 1 / 16
# From this many coordinates the length of a draw gets a low-discrepancy coordinate of its own,
# which stratifies it. With fewer, the extra dimension costs more than it gains.
_OWN_RADIUS = 7
# Directions concentrate no further than those of a normal this many deviations from the origin.
_MOST_PULL = 16.0


class Fitted(NamedTuple):
    """One component with independent coordinates, except that the first regresses on the rest."""

    centre: Array  # [D]
    scales: Array  # [D]
    regression: Array  # [D], zero in the first place
    spread: Array

    def shape(self, standard: Array) -> Array:
        scaled = standard * self.scales[:, None]
        return jnp.concatenate([(scaled[0] + self.regression @ scaled)[None], scaled[1:]])

    def unshape(self, shaped: Array) -> Array:
        first = shaped[0] - self.regression @ shaped
        return jnp.concatenate([first[None], shaped[1:]]) / self.scales[:, None]


class Mixture(NamedTuple):
    """The fitted component, and K isotropic ones: the model, wider copies of it, and modes."""

    fitted: Fitted
    centres: Array  # [D, K]
    spreads: Array  # [K]
    shares: Array  # [1 + K], the fitted component's first


def log_kernel(latent: Spherical, squares: Array, dimension: int) -> Array:
    """The log density of the spherical law at a squared length, up to a constant."""
    if latent.df is None:
        return -squares / 2
    return -(latent.df + dimension) / 2 * jnp.log1p(squares / latent.df)


def standard_draws(latent: Spherical, normals: Array, score: Array) -> Array:
    """Spherical vectors in D or D - 1 dimensions from `normals[d, M]` and one more normal `[M]`."""
    if normals.shape[0] < _OWN_RADIUS:
        return normals if latent.df is None else normals * latent.mixing(score)[None]
    radius = latent.radius if normals.shape[0] == latent.dimension else latent.cross_radius
    return normals * (radius(score) / jnp.linalg.norm(normals, axis=0))[None]


def draw_points(mixture: Mixture, selector: Array, standard: Array) -> tuple[Array, Array]:
    """Points `[D, M]` and their components `[M]`, from uniform `selector[M]`."""
    edges = jnp.cumsum(mixture.shares)
    # Scaling by the last edge keeps rounding from selecting a component of no share.
    component = (selector[None] * edges[-1] > edges[:-1, None]).sum(0, dtype=jnp.int32)
    fitted, other = mixture.fitted, jnp.maximum(component - 1, 0)
    shaped = fitted.centre[:, None] + fitted.spread * fitted.shape(standard)
    plain = mixture.centres[:, other] + mixture.spreads[other][None] * standard
    return jnp.where(component[None] == 0, shaped, plain), component


def point_log_ratios(latent: Spherical, mixture: Mixture, points: Array) -> Array:
    """The log of each component's density over the model's, `[1 + K, M]`."""
    fitted, centres, dimension = mixture.fitted, mixture.centres, points.shape[0]
    squares = (points**2).sum(0)
    shaped = (fitted.unshape(points - fitted.centre[:, None]) ** 2).sum(0)
    plain = squares[None] - 2 * centres.T @ points + (centres**2).sum(0)[:, None]
    spreads = jnp.append(fitted.spread, mixture.spreads)[:, None]
    distances = jnp.concatenate([shaped[None], jnp.maximum(plain, 0)]) / spreads**2
    volumes = (dimension * jnp.log(spreads)).at[0].add(jnp.log(fitted.scales).sum())
    own = log_kernel(latent, squares, dimension)
    return log_kernel(latent, distances, dimension) - volumes - own[None]


def weights_from(shares: Array, log_ratios: Array) -> Array:
    """The model's density over the mixture's."""
    # Capped so that a component of no share cannot make zero times infinity.
    cap = 0.9 * float(np.log(jnp.finfo(log_ratios.dtype).max))
    return 1 / (shares @ jnp.exp(jnp.minimum(log_ratios, cap)))


def draw_offsets(fitted: Fitted, selector: Array, standard: Array) -> Array:
    """Where lines along the first axis cross the plane through the origin, `[D - 1, M]`."""
    shaped = fitted.centre[1:, None] + (fitted.spread * fitted.scales[1:, None]) * standard
    return jnp.where(selector[None] < 1 - DEFENSIVE_LINES, shaped, standard)


def offset_weights(latent: Spherical, fitted: Fitted, offsets: Array) -> Array:
    scales, dimension = fitted.spread * fitted.scales[1:], offsets.shape[0]
    distances = (((offsets - fitted.centre[1:, None]) / scales[:, None]) ** 2).sum(0)
    log_ratio = log_kernel(latent, distances, dimension) - jnp.log(scales).sum()
    log_ratio -= log_kernel(latent, (offsets**2).sum(0), dimension)
    return 1 / (DEFENSIVE_LINES + (1 - DEFENSIVE_LINES) * jnp.exp(log_ratio))


def for_rays(mixture: Mixture) -> Mixture:
    """Normal components whose directions resemble the mixture's, and have a known density."""
    fitted = mixture.fitted
    centre, centres = fitted.centre / fitted.spread, mixture.centres / mixture.spreads[None]
    centre /= jnp.maximum(jnp.linalg.norm(fitted.unshape(centre[:, None])) / _MOST_PULL, 1)
    centres /= jnp.maximum(jnp.linalg.norm(centres, axis=0, keepdims=True) / _MOST_PULL, 1)
    fitted = fitted._replace(centre=centre, spread=jnp.ones_like(fitted.spread))
    return Mixture(fitted, centres, jnp.ones_like(mixture.spreads), mixture.shares)


def direction_weights(rays: Mixture, directions: Array) -> Array:
    """The uniform density on the sphere over that of the directions of `for_rays`' mixture.

    For N(m, S) the inverse is |S|^(-1/2) A^(-D/2) exp(-m'S^-1 m / 2) E exp(a * chi_D), where
    A = u'S^-1 u and a = m'S^-1 u / sqrt(A).
    """
    fitted, dimension = rays.fitted, directions.shape[0]
    unshaped, centre = fitted.unshape(directions), fitted.unshape(fitted.centre[:, None])
    stretch = (unshaped**2).sum(0)
    pulls = jnp.concatenate(
        [centre.T @ unshaped / jnp.sqrt(stretch)[None], rays.centres.T @ directions]
    )
    offsets = jnp.append((centre**2).sum(), (rays.centres**2).sum(0))[:, None] / 2
    log_ratios = _log_chi_transform(pulls, dimension) - offsets
    volume = jnp.log(fitted.scales).sum() + dimension / 2 * jnp.log(stretch)
    return weights_from(rays.shares, log_ratios.at[0].add(-volume))


def _log_chi_transform(pull: Array, dimension: int) -> Array:
    """log E exp(pull * chi), for |pull| up to _MOST_PULL, to 1e-9."""
    cubics = jnp.asarray(_chi_cubics(dimension), pull.dtype)
    cells = cubics.shape[1]
    position = (pull + _MOST_PULL) * (cells / (2 * _MOST_PULL))
    cell = jnp.clip(jnp.floor(position), 0, cells - 1)
    a, b, c, d = (row.at[cell.astype(jnp.int32)].get(mode="promise_in_bounds") for row in cubics)
    x = position - cell
    return ((a * x + b) * x + c) * x + d


@functools.cache
def _chi_cubics(dimension: int, cells: int = 1024) -> np.ndarray:
    pulls = np.linspace(-_MOST_PULL, _MOST_PULL, cells + 1)[:, None]
    # The trapezoid rule in the log of the radius, round the integrand's peak. It converges
    # geometrically, and the left tail falls like radius^dimension.
    peak = (pulls + np.sqrt(pulls**2 + 4 * dimension)) / 2
    width = 1 / np.sqrt(dimension + peak**2)
    logs = np.log(peak) + width * np.arange(-40, 12, 0.25)
    terms = dimension * logs - np.exp(2 * logs) / 2 + pulls * np.exp(logs)
    values = special.logsumexp(terms, axis=1) + np.log(width[:, 0])
    return CubicSpline(np.arange(cells + 1), values - values[cells // 2]).c
