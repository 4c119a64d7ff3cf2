"""The three ways to sample an explored region: along lines, along rays, or by points."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr

from jaxrisk.engine.problem import Draws, Problem
from jaxrisk.points import to_normal, to_uniform
from jaxrisk.tuning import crossings
from jaxrisk.tuning import mixture as mixtures
from jaxrisk.tuning.crossings import SEARCH_STEPS, STRATA, Parabola
from jaxrisk.tuning.fitting import Surrogate
from jaxrisk.tuning.mixture import Mixture

NAMES = ("lines", "rays", "points")
LINES, RAYS, POINTS = range(3)
# Loss evaluations a unit. A unit of points is as many as a line has scenarios.
COSTS = (SEARCH_STEPS + STRATA, SEARCH_STEPS + STRATA, STRATA)
# Low-discrepancy coordinates besides the factors': component, place on the line, length.
EXTRA = 3


class Sampler(NamedTuple):
    """What the geometries share, in the frame of the mixture."""

    problem: Problem
    mixture: Mixture
    surrogate: Surrogate
    inward: Array  # whether the origin is in the loss region, so that rays leave it

    def along(self, rays: Array, bits: Array, threshold: Array, margin: Array) -> Draws:
        """`STRATA` scenarios on each line or ray, from `bits[D + EXTRA, M]`.

        The latent point is base + position * direction. On a line the direction is the first axis;
        given the base s, the position is normal, or t with df + D - 1 degrees and scale
        sqrt((df + |s|^2) / (df + D - 1)), so the mixing variable is integrated too. On a ray the
        base is the origin, and the position is the length of a spherical vector.
        """
        problem, dtype = self.problem, self.problem.dtype
        selector, place = to_uniform(bits[:2], dtype)
        normals = to_normal(bits[2:], dtype)
        vectors, weights, stretch = lax.cond(rays, self._rays, self._lines, selector, normals)
        correlated = problem.correlate(vectors)

        def at(vectors: Array, axis: Array, positions: Array) -> Array:
            length = (positions * stretch[None])[None]
            on_line = vectors[:, None] + axis[:, None, None] * length
            return jnp.where(rays, vectors[:, None] * length, on_line)

        def losses(positions: Array) -> Array:
            return problem.correlated_losses(at(correlated, problem.factor[:, 0], positions))

        scale = functools.partial(self._scale, rays)
        guess = self._guess(rays, vectors, stretch, threshold)
        found = crossings.find_crossings(
            lambda r: losses(r[None])[0] - threshold, guess, scale, margin
        )
        scores, masses = crossings.stratify(*found, place)
        positions = scale(scores)
        points = at(vectors, jnp.zeros(problem.dimension, dtype).at[0].set(1), positions)
        return Draws(problem.unrotate(points), masses * weights[None], losses(positions))

    def scattered(self, bits: Array) -> Draws:
        """Points of the mixture, from `bits[D + EXTRA - 1, M]`."""
        latent, dtype = self.problem.latent, self.problem.dtype
        normals = to_normal(bits[1:], dtype)
        standard = mixtures.standard_draws(latent, normals[1:], normals[0])
        points, _ = mixtures.draw_points(self.mixture, to_uniform(bits[0], dtype), standard)
        return self.problem.evaluate(points, self._point_weights(points) / STRATA)

    def contributions(self, points: Array) -> Array:
        """Roughly what a unit through each of these hits would add up to, `[geometry, M]`.

        A line through a hit holds at least the probability beyond the hit.
        """
        latent, radii = self.problem.latent, jnp.linalg.norm(points, axis=0)
        positions = points[0] / self._stretch(points[1:]), jnp.where(self.inward, -radii, radii)
        scores = [
            crossings.rough_scores(functools.partial(self._scale, jnp.array(rays)), position)[0]
            for rays, position in zip((False, True), positions, strict=True)
        ]
        weights = [
            mixtures.offset_weights(latent, self.mixture.fitted, points[1:]),
            mixtures.direction_weights(mixtures.for_rays(self.mixture), points / radii[None]),
        ]
        integrated = 2 * ndtr(-jnp.stack(scores)) * jnp.stack(weights)
        return jnp.concatenate([integrated, self._point_weights(points)[None] / STRATA])

    def _point_weights(self, points: Array) -> Array:
        log_ratios = mixtures.point_log_ratios(self.problem.latent, self.mixture, points)
        return mixtures.weights_from(self.mixture.shares, log_ratios)

    def _lines(self, selector: Array, normals: Array) -> tuple[Array, Array, Array]:
        latent, fitted = self.problem.latent, self.mixture.fitted
        standard = mixtures.standard_draws(latent, normals[1:-1], normals[0])
        offsets = mixtures.draw_offsets(fitted, selector, standard)
        weights = mixtures.offset_weights(latent, fitted, offsets)
        return jnp.pad(offsets, ((1, 0), (0, 0))), weights, self._stretch(offsets)

    def _rays(self, selector: Array, normals: Array) -> tuple[Array, Array, Array]:
        rays = mixtures.for_rays(self.mixture)
        points, _ = mixtures.draw_points(rays, selector, normals[:-1])
        directions = points / jnp.linalg.norm(points, axis=0, keepdims=True)
        # Inward positions are minus the length, so that the loss still rises with them.
        stretch = jnp.where(self.inward, -1, jnp.ones_like(selector))
        return directions, mixtures.direction_weights(rays, directions), stretch

    def _stretch(self, offsets: Array) -> Array:
        df, squares = self.problem.latent.df, (offsets**2).sum(0)
        if df is None:
            return jnp.ones_like(squares)
        return jnp.sqrt((df + squares) / (df + offsets.shape[0]))

    def _scale(self, rays: Array, scores: Array) -> Array:
        latent, sign = self.problem.latent, jnp.where(self.inward, -1, 1).astype(scores.dtype)
        return jnp.where(rays, sign * latent.radius(sign * scores), latent.line(scores))

    def _guess(self, rays: Array, vectors: Array, stretch: Array, threshold: Array) -> Parabola:
        level, linear, curvature, rest = self.surrogate
        inner, outer = vectors[: linear.size], vectors[linear.size :]
        bent = curvature @ inner
        first, second = linear @ inner, (inner * bent).sum(0) + rest * (outer**2).sum(0)
        return Parabola(
            level - threshold + jnp.where(rays, 0, first + second),
            stretch * jnp.where(rays, first, linear[0] + 2 * bent[0]),
            stretch**2 * jnp.where(rays, second, curvature[0, 0]),
        )
