"""Find the loss region and a mixture that covers it, in rounds of sampling and refitting."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp, ndtri

from jaxrisk.engine.estimates import ratio
from jaxrisk.engine.problem import Kind, Problem
from jaxrisk.numerics.quantiles import upper_quantiles
from jaxrisk.points import point_set, to_normal, to_uniform
from jaxrisk.tuning import mixture as mixtures
from jaxrisk.tuning.catalogue import Catalogue, empty_catalogue, list_modes
from jaxrisk.tuning.fitting import Fit, blank_fit, fit
from jaxrisk.tuning.mixture import Mixture
from jaxrisk.tuning.modes import inflation, log_tail

_MOST_ROUNDS = 7
# The effective number of draws past a threshold that a fit needs.
_ENOUGH = 16
# Shares of the groups of components: the fitted law, the model itself, the model widened to match
# the target, two much wider copies that look for what has been missed, and the modes.
_EXPLORING = (8 / 16, 1 / 16, 2 / 16, 1 / 16, 1 / 16, 3 / 16)
_LEAST = (0, 1 / 16, 1 / 32, 1 / 64, 1 / 64, 0)


class Exploration(NamedTuple):
    """The mixture, and the last round's sample as evidence against it. All in the fit's frame."""

    fit: Fit
    mixture: Mixture
    threshold: Array  # as given, or a rough VaR
    probability: Array
    doubt: Array  # the relative standard error of the probability
    points: Array  # [D, M]
    losses: Array
    masses: Array  # each draw's part of the probability; zero for misses
    weights: Array  # likelihood ratios, divided by M
    evaluations: Array


class _Round(NamedTuple):
    index: Array
    done: Array
    fit: Fit
    catalogue: Catalogue
    threshold: Array
    probability: Array
    points: Array
    losses: Array
    weights: Array


def sample_size(dimension: int, n: int) -> int:
    """Draws a round: a power of two that grows with the dimension, and slowly with the budget."""
    wanted = min(max(16 * dimension, n // 256, 1024), n // 16, 4096)
    return max(1 << (wanted + wanted // 2).bit_length() - 1, 512)


def explore(key: Array, problem: Problem, kind: Kind, value: Array, n: int) -> Exploration:
    """Explore for a threshold ("tail") or a tail probability ("var").

    Each round aims at the threshold, or as far towards it as its sample can support. Once it is
    reached the modes are listed, and at least one more round samples them all.
    """
    dimension, dtype, latent = problem.dimension, problem.dtype, problem.latent
    size = sample_size(dimension, n)
    sample_key, search_key = jax.random.split(key)
    source = point_set("random").source(sample_key, dimension + 2, 1, size * _MOST_ROUNDS)

    def advance(state: _Round) -> _Round:
        bits = source(state.index * size, size)[:, 0]
        normals = to_normal(bits[1:], dtype)
        mixture = _mixture(problem, state, jnp.asarray(_EXPLORING, dtype))
        standard = mixtures.standard_draws(latent, normals[1:], normals[0])
        framed, component = mixtures.draw_points(mixture, to_uniform(bits[0], dtype), standard)
        log_ratios = mixtures.point_log_ratios(latent, mixture, framed)
        log_weights = -logsumexp(log_ratios + jnp.log(mixture.shares * size)[:, None], axis=0)
        weights, points = jnp.exp(log_weights), state.fit.frame @ framed
        losses, gradients = problem.gradients(points)
        losses = jnp.where(jnp.isnan(losses), -jnp.inf, losses)

        # The top of the fitted component's own draws is always within reach of the next fit.
        own = (component == 0).astype(dtype)
        reachable = upper_quantiles(losses, own, jnp.full(1, 1.5 * _ENOUGH, dtype))[0]
        threshold = value if kind == "tail" else upper_quantiles(losses, weights, value[None])[0]
        masses = _masses(losses, weights, threshold, kind)
        effective = _effective(masses)
        arrived = (effective >= _ENOUGH) | (reachable >= threshold)
        level = jnp.where(arrived, threshold, reachable)
        elite = _elite(losses, log_weights, level, max(_ENOUGH, min(dimension, size // 8)))
        fitted = fit(latent, points, losses, gradients, elite, own, level)
        sound = (
            elite.any() & jnp.stack([jnp.isfinite(x).all() for x in jax.tree.leaves(fitted)]).all()
        )
        fitted = jax.tree.map(lambda new, old: jnp.where(sound, new, old), fitted, state.fit)

        searched = state.catalogue.evaluations > 0
        catalogue = lax.cond(
            ~searched & (arrived | (state.index >= _MOST_ROUNDS - 2)),
            lambda: list_modes(search_key, problem, threshold, points, losses > threshold, n // 4),
            lambda: state.catalogue,
        )
        done = (searched & (effective >= size / 16)) | (state.index >= _MOST_ROUNDS - 1)
        probability = masses.sum() if kind == "tail" else value
        return _Round(
            state.index + 1,
            done,
            fitted,
            catalogue,
            threshold,
            probability,
            points,
            losses,
            weights,
        )

    blank = jnp.zeros(size, dtype)
    start = _Round(
        jnp.zeros((), jnp.int32),
        jnp.zeros((), bool),
        blank_fit(dimension, dtype),
        empty_catalogue(dimension, dtype),
        value,
        value if kind == "var" else jnp.full_like(value, 1e-3),
        jnp.zeros((dimension, size), dtype),
        blank,
        blank,
    )
    last = lax.while_loop(lambda state: ~state.done, advance, start)
    points, masses = (
        last.fit.frame.T @ last.points,
        _masses(last.losses, last.weights, last.threshold, kind),
    )
    return Exploration(
        last.fit,
        _final_mixture(problem, last, points, masses),
        last.threshold,
        last.probability,
        1 / jnp.sqrt(jnp.maximum(_effective(masses), 1)),
        points,
        last.losses,
        masses,
        last.weights,
        last.index * size * (1 + problem.differentiable) + last.catalogue.evaluations,
    )


def _masses(losses: Array, weights: Array, threshold: Array, kind: Kind) -> Array:
    """The weights of the hits. Draws at a VaR count, for the tail may be an atom."""
    return jnp.where(losses > threshold if kind == "tail" else losses >= threshold, weights, 0)


def _effective(weights: Array) -> Array:
    """Kish's effective sample size along the last axis."""
    scaled = ratio(weights, weights.max(-1, keepdims=True))
    return ratio(scaled.sum(-1) ** 2, (scaled**2).sum(-1))


def _elite(losses: Array, log_weights: Array, level: Array, wanted: int) -> Array:
    """Weights, summing to one, for the draws past `level`: flattened until enough of them count."""

    def tempered(chosen: Array) -> Array:
        logs = log_weights - jnp.where(chosen, log_weights, -jnp.inf).max()
        powers = 0.6 ** jnp.arange(12, dtype=logs.dtype)
        options = jnp.where(chosen[None], jnp.exp(powers[:, None] * logs[None]), 0)
        enough = _effective(options) >= jnp.minimum(wanted, chosen.sum() / 4)
        best = options[jnp.argmax(enough.at[-1].set(True))]
        return ratio(best, best.sum())

    # A VaR on a rare atom needs draws on the atom too. A common one is left to the model's share.
    onward = losses >= level
    rare = jnp.where(onward, jnp.exp(log_weights), 0).sum() < 0.3
    elite = jax.vmap(tempered)(jnp.stack([losses > level, onward & rare])).sum(0)
    return ratio(elite, elite.sum())


def _mixture(problem: Problem, state: _Round, groups: Array) -> Mixture:
    """The mixture with these shares for its groups, in the frame of the state's fit."""
    latent, catalogue, dtype = problem.latent, state.catalogue, problem.dtype
    radii = jnp.linalg.norm(catalogue.points, axis=0)
    listed = jnp.arange(radii.size) < catalogue.count
    likely = jax.nn.softmax(jnp.where(listed, log_tail(problem, radii), -1e30))
    within = jnp.where(listed, 0.8 * likely + 0.2 / jnp.maximum(catalogue.count, 1), 0)
    shares = jnp.concatenate([groups[:-1], groups[-1] * within])

    # The scale at which a half-space of the target's probability is best served.
    reach = latent.marginal(-ndtri(jnp.clip(state.probability, 1e-12, 0.3)))
    room = problem.dimension if latent.df is None else jnp.minimum(latent.df, problem.dimension)
    matched = jnp.sqrt(1 + reach**2 / room)
    wide = inflation(problem, jnp.array([2, 4, 7], dtype))
    at_modes = jnp.ones_like(radii) if latent.df is None else jnp.sqrt(1 + radii**2 / latent.df)
    return Mixture(
        state.fit.law,
        jnp.pad(state.fit.frame.T @ catalogue.points, ((0, 0), (4, 0))),
        jnp.concatenate([wide[:1], matched[None], wide[1:], at_modes]),
        shares / shares.sum(),
    )


def _final_mixture(problem: Problem, state: _Round, points: Array, masses: Array) -> Mixture:
    """The mixture whose shares minimise the second moment on the last sample, above their floors."""
    catalogue, dtype = state.catalogue, problem.dtype
    mixture = _mixture(problem, state, jnp.ones(len(_LEAST), dtype))
    size, modes = masses.size, mixture.centres[:, 4:]
    log_ratios = mixtures.point_log_ratios(
        problem.latent, mixture, jnp.concatenate([points, modes], axis=1)
    )
    within = ratio(mixture.shares[5:], mixture.shares[5:].sum())
    ratios = jnp.exp(jnp.minimum(log_ratios[:, :size], 60))
    ratios = jnp.concatenate([ratios[:5], (within @ ratios[5:])[None]])

    # Sampling some of the modes well would make the rest look absent: the error bar would lie.
    # That holds for an unfinished catalogue, and for a fitted law that misses most of it.
    listed = jnp.arange(modes.shape[1]) < catalogue.count
    missed = listed & (log_ratios[0, size:] < -jnp.log(300 * state.probability))
    lopsided = ~catalogue.complete & (2 * missed.sum() > catalogue.count)
    allowed = jnp.ones(len(_LEAST), bool).at[0].set(~lopsided)
    allowed = allowed.at[-1].set(catalogue.complete & (catalogue.count > 0))
    least = jnp.asarray(_LEAST, dtype)

    def with_floors(free: Array) -> Array:
        return least + (1 - least.sum()) * free / free.sum()

    def improve(_: int, free: Array) -> Array:
        density = with_floors(free) @ ratios
        merit = (ratios / density[None]) @ (masses / density)
        return free / free.sum() * jnp.sqrt(ratio(merit, merit.max()) + 1e-6)

    prior = jnp.where(allowed, jnp.asarray(_EXPLORING, dtype), 0)
    free = lax.fori_loop(0, 12, improve, prior)
    groups = with_floors(jnp.where(_effective(masses) >= _ENOUGH, free, prior))
    return mixture._replace(shares=jnp.concatenate([groups[:-1], groups[-1] * within]))
