"""Find the loss region and a mixture that covers it, in rounds of sampling and refitting."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.engine.estimates import ratio
from jaxrisk.engine.problem import Kind, Problem
from jaxrisk.numerics.quantiles import upper_quantiles
from jaxrisk.points import point_set, to_normal, to_uniform
from jaxrisk.tuning import components, elite
from jaxrisk.tuning.catalogue import Catalogue, empty_catalogue, list_modes
from jaxrisk.tuning.elite import ENOUGH
from jaxrisk.tuning.hidden import SLOTS, THIN, Hidden, nothing_hidden
from jaxrisk.tuning.mixture import Mixture, Parts, standard_draws
from jaxrisk.tuning.modes import unit
from jaxrisk.tuning.proposal import Fit, blank_fit, fit

_MOST_ROUNDS = 12
_WITNESSES = 512  # at least
# A mode lies on the edge of the region; this many times as far out, it is inside.
_INSIDE = 1.04
# A VaR's window reaches this many standard errors to each side.
REACH = 3.5


class Exploration(NamedTuple):
    """The mixture, and what the last round showed. All in the fit's frame."""

    fit: Fit
    mixture: Mixture
    parts: Parts
    threshold: Array  # as given, or a rough VaR
    margin: Array  # how far from it the VaR may lie
    scale: Array  # a typical distance of a loss from it
    probability: Array  # of the hits
    doubt: Array  # its relative standard error
    unsure: Array  # whether there were hits, but too few counted to show what the region is like
    stepped: Array  # whether the loss is flat throughout the region, so that it jumps at the edge
    # Witnesses of the region, to test a way of sampling on: the modes, draws, and padding.
    points: Array  # [D, M]
    shares: Array  # each one's part of the probability; zero for misses
    excesses: Array  # each one's loss beyond the threshold, over the mean of that
    weights: Array  # likelihood ratios under the mixture
    evaluations: Array


class _Draws(NamedTuple):
    mixture: Mixture
    points: Array  # in the fit's frame
    ratios: Array  # of each component's density to the model's
    losses: Array
    masses: Array  # each draw's part of the probability
    quantiles: Array  # the threshold, then for a VaR a lower and a higher loss
    probability: Array
    effective: Array
    flat: Array  # the share of the probability that has no gradient


class _Knowledge(NamedTuple):
    fit: Fit
    catalogue: Catalogue
    hidden: Hidden
    memory: Array  # for `fit`
    spent: Array  # loss evaluations on listing modes


class _Round(NamedTuple):
    number: Array
    done: Array
    ready: Array  # whether the fit came from a good sample, and the modes are listed
    known: _Knowledge
    draws: _Draws


def _sample_size(dimension: int, n: int) -> int:
    """Draws a round: a power of two that grows with the dimension, and slowly with the budget."""
    wanted = min(max(16 * dimension, n // 512, 1024), n // 16, 4096)
    return max(1 << (wanted + wanted // 2).bit_length() - 1, 512)


def explore(
    key: Array, problem: Problem, kind: Kind, value: Array, n: int, block: int
) -> Exploration:
    """Explore for a threshold ("tail") or a tail probability ("var").

    Each round aims at the threshold, or as far towards it as its sample can support. Once it is
    reached the modes are listed. The last round tests the mixture and leaves it as it is.
    The number of witnesses is a multiple of `block`.
    """
    dimension, dtype, latent = problem.dimension, problem.dtype, problem.latent
    size = _sample_size(dimension, n)
    source = point_set("random").source(key, dimension + 2, 1, size * _MOST_ROUNDS)

    def advance(state: _Round) -> _Round:
        known, bits = state.known, source(state.number * size, size)[:, 0]
        selector = to_uniform(bits[0], dtype)
        standard = standard_draws(latent, to_normal(bits[1:], dtype))
        aimed = value if kind == "var" else state.draws.probability
        mixture = components.exploring(problem, known.fit, known.catalogue, known.hidden, aimed)
        framed = mixture.points(selector, standard)
        ratios = mixture.ratios(latent, framed)
        weights, points = 1 / (size * (mixture.shares @ ratios)), known.fit.frame @ framed
        losses, gradients = problem.gradients(points)
        losses = jnp.where(jnp.isnan(losses), -jnp.inf, losses)

        own = (selector < mixture.shares[0]) / (size * mixture.shares[0])
        reachable, quantiles = _levels(losses, own, weights, kind, value)
        threshold = quantiles[0]
        # Draws at a VaR count, for the tail may be an atom.
        hits = losses >= threshold if kind == "var" else losses > threshold
        masses = jnp.where(hits, weights, 0)
        probability, effective = elite.total_and_effective(masses)
        # Where the tangent plane puts the origin in the region, the gradient shows no edge.
        outward = (gradients * points).sum(0)
        edgeless = losses - threshold >= outward
        kinds = jnp.stack([edgeless, outward == 0])
        rough, flat = jnp.where(kinds, masses[None], 0).sum(1) / probability

        listed, affordable = known.catalogue.starts > 0, state.number < n // (4 * size)
        if kind == "var":
            # An early guess at the VaR can be so far out that its modes are of no use.
            near = known.catalogue.threshold - threshold <= 8 * (quantiles[2] - quantiles[1])
            listed &= near | (known.spent > n // 4)
        thin = components.cover(mixture, known.hidden, ratios) < THIN
        strays = hits & edgeless & thin & listed & affordable
        pending = strays.any() & (known.hidden.settled < SLOTS)
        # A fit without gradients needs more rounds to settle.
        settling = (rough > 0.3) & (probability < 0.05) & affordable & (state.number < 4)
        good = effective >= size / 16
        done = (state.ready & listed & good & ~pending & ~settling) | (
            state.number >= _MOST_ROUNDS - 1
        )

        def learn() -> _Knowledge:
            arrived = (effective >= ENOUGH) | (reachable >= threshold)
            level = jnp.where(arrived, threshold, reachable)
            chosen = elite.choose(losses, weights, level, arrived & (kind == "tail"), edgeless)
            wanted = jnp.array([max(ENOUGH, min(dimension, size // 8)), ENOUGH], dtype)
            selected = jnp.where(jnp.stack([chosen, strays]), weights[None], 0)
            (best, followed), (_, weighed) = jax.vmap(elite.temper)(selected, wanted)
            # Draws from before the threshold was reached describe another region.
            memory = jnp.where(arrived & listed, known.memory, 0)
            new, memory = fit(latent, points, losses, gradients, best, own, level, memory)
            sound = jnp.isfinite(jnp.hstack([*new.law, *new.surrogate, new.frame[0]])).all()

            def oddness() -> Array:
                normals = unit(gradients)
                return jnp.where(hits, -(normals @ best) @ normals, -jnp.inf)

            due = ~listed & (arrived | (state.number >= _MOST_ROUNDS - 5))
            catalogue = lax.cond(
                due,
                lambda: list_modes(problem, threshold, points, oddness(), standard, n // 4),
                lambda: known.catalogue,
            )
            hidden = known.hidden.moved(points @ followed, pending, weighed)
            new = lax.cond(sound, lambda: new, lambda: known.fit)
            spent = known.spent + due * catalogue.evaluations
            return _Knowledge(new, catalogue, hidden, memory, spent)

        summary = quantiles, probability, effective, flat
        draws = _Draws(mixture, framed, ratios, losses, masses, *summary)
        return _Round(state.number + 1, done, good, lax.cond(done, lambda: known, learn), draws)

    last = lax.while_loop(lambda state: ~state.done, advance, _start(dimension, dtype, size, kind))
    return _conclude(problem, last, last.number * size * (1 + problem.differentiable), block)


def _start(dimension: int, dtype: np.dtype, size: int, kind: Kind) -> _Round:
    """The model itself, and a sample that has only its shapes and a guess at the probability."""

    def zeros(*shape: int) -> Array:
        return jnp.zeros(shape, dtype)

    known = _Knowledge(
        blank_fit(dimension, dtype),
        empty_catalogue(dimension, dtype),
        nothing_hidden(dimension, dtype),
        zeros(dimension + 1),
        jnp.zeros((), jnp.int32),
    )
    count, no = components.FIRST_MODE + known.catalogue.radii.size, jnp.zeros((), bool)
    laws = zeros(2, dimension, count), zeros(count, 2 * dimension + 1), zeros(count)
    each = zeros(dimension, size), zeros(count, size), zeros(size), zeros(size)
    summary = zeros(3 if kind == "var" else 1), zeros() + 1e-3, zeros(), zeros()
    draws = _Draws(Mixture(zeros(count), *laws), *each, *summary)
    return _Round(jnp.zeros((), jnp.int32), no, no, known, draws)


def _levels(
    losses: Array, own: Array, weights: Array, kind: Kind, value: Array
) -> tuple[Array, Array]:
    """The top of the fitted law's `own` draws, which the next fit can reach, and `quantiles`."""
    goals, scales = [jnp.asarray(3 * ENOUGH / losses.size, losses.dtype)], [own]
    if kind == "var":
        goals, scales = [*goals, value, 1.25 * value, 0.8 * value], scales + 3 * [weights]
    found = upper_quantiles(losses, jnp.stack(scales), jnp.stack(goals))
    return found[0], found[1:] if kind == "var" else value[None]


def _conclude(problem: Problem, last: _Round, evaluations: Array, block: int) -> Exploration:
    draws, catalogue = last.draws, last.known.catalogue
    few, shares = draws.effective < ENOUGH / 2, ratio(draws.masses, draws.probability)
    threshold, doubt = draws.quantiles[0], lax.rsqrt(jnp.maximum(draws.effective, 1))
    # The outer quantiles lie 0.22 to each side in the log of the tail probability.
    margin = jnp.abs(draws.quantiles - threshold).max() * (REACH / 0.22) * jnp.minimum(doubt, 0.5)
    distances = jnp.abs(draws.losses - threshold)
    apart = jnp.isfinite(distances) & (distances > 0)
    logs, counted = jnp.stack([jnp.log(jnp.where(apart, distances, 1)), apart]).sum(1)
    excesses = jnp.where(apart & (draws.masses > 0), distances, 0)
    excesses = ratio(excesses, excesses @ shares)

    # The modes testify in person, since a faint one may have no hit among the draws.
    modes, count = draws.mixture.laws[0, :, components.FIRST_MODE :], catalogue.radii.size
    room = -(-(_WITNESSES + count) // block) * block - count
    used = min(room, shares.size)
    # What only fills the last block is the origin, and has no share.
    points = jnp.pad(draws.points[:, :used], ((0, 0), (0, room - used)))
    points = jnp.concatenate([_INSIDE * modes, points], axis=1)
    ratios = draws.mixture.ratios(problem.latent, points)
    mixture = components.reshared(
        draws.mixture, catalogue, draws.ratios, draws.masses, ratios[0, :count], few
    )
    testified = jnp.concatenate([catalogue.likelihoods, shares[:used] * (shares.size / used)])
    return Exploration(
        fit=last.known.fit,
        mixture=mixture,
        parts=components.parts(mixture, draws.ratios, shares * (1 + excesses) / 2),
        threshold=threshold,
        margin=margin,
        scale=jnp.exp(ratio(logs, counted)),
        probability=draws.probability,
        doubt=doubt,
        unsure=few & (draws.effective > 0),
        stepped=(draws.flat > 0.999) & problem.differentiable,
        points=points,
        shares=jnp.pad(testified, (0, room - used)),
        excesses=jnp.pad(excesses[:used], (count, room - used)),
        weights=1 / (mixture.shares @ ratios),
        evaluations=evaluations + last.known.spent,
    )
