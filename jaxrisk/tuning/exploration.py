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
from jaxrisk.tuning.catalogue import Catalogue, empty_catalogue, list_modes
from jaxrisk.tuning.hidden import SLOTS, THIN, Hidden, nothing_hidden
from jaxrisk.tuning.mixture import Mixture, mix, standard_draws
from jaxrisk.tuning.modes import inflation, log_tail
from jaxrisk.tuning.proposal import Fit, blank_fit, fit

_MOST_ROUNDS = 12
# The effective number of draws past a threshold that a fit needs.
_ENOUGH = 16
# Shares of the components: the fitted law; the model itself; the model moved half way to the fit,
# which bounds the weights between the two; the model widened to match the target; and two much
# wider copies that look for what has been missed. After them come the hidden parts and the modes.
_EXPLORING = (8 / 16, 1 / 16, 1 / 16, 2 / 16, 1 / 16, 1 / 16)
# The shares to run with if the exploration saw too little to go by.
_CAUTIOUS = (4 / 16, 1 / 16, 8 / 16, 2 / 16, 1 / 32, 1 / 32)
_FOR_MODES = 3 / 16
_FIRST_MODE = len(_EXPLORING) + SLOTS
_LEAST = (0, 1 / 16, 1 / 64, 1 / 32, 1 / 64, 1 / 64)
# A VaR's window reaches this many standard errors to each side.
REACH = 3.5


class Exploration(NamedTuple):
    """The mixture, and the last round's sample as evidence against it. All in the fit's frame."""

    fit: Fit
    mixture: Mixture
    threshold: Array  # as given, or a rough VaR
    margin: Array  # how far from it the VaR may lie
    scale: Array  # a typical distance of a loss from it
    probability: Array  # of the hits
    doubt: Array  # its relative standard error
    unsure: Array  # whether there were hits, but too few counted to show what the region is like
    stepped: Array  # whether the loss is flat throughout the region, so that it jumps at the edge
    points: Array  # [D, M]
    shares: Array  # each draw's part of the probability; zero for misses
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


class _Round(NamedTuple):
    number: Array
    done: Array
    ready: Array  # whether the fit came from a good sample, and the modes are listed
    fit: Fit
    catalogue: Catalogue
    hidden: Hidden
    memory: Array  # for `fit`
    draws: _Draws


def _sample_size(dimension: int, n: int) -> int:
    """Draws a round: a power of two that grows with the dimension, and slowly with the budget."""
    wanted = min(max(16 * dimension, n // 512, 1024), n // 16, 4096)
    return max(1 << (wanted + wanted // 2).bit_length() - 1, 512)


def explore(key: Array, problem: Problem, kind: Kind, value: Array, n: int) -> Exploration:
    """Explore for a threshold ("tail") or a tail probability ("var").

    Each round aims at the threshold, or as far towards it as its sample can support. Once it is
    reached the modes are listed. The last round tests the mixture and leaves it as it is.
    """
    dimension, dtype, latent = problem.dimension, problem.dtype, problem.latent
    size = _sample_size(dimension, n)
    source = point_set("random").source(key, dimension + 2, 1, size * _MOST_ROUNDS)
    widths = inflation(problem, jnp.array([4, 7], dtype))

    def advance(state: _Round) -> _Round:
        bits = source(state.number * size, size)[:, 0]
        selector = to_uniform(bits[0], dtype)
        standard = standard_draws(latent, to_normal(bits[1:], dtype))
        aimed = value if kind == "var" else state.draws.probability
        mixture = _mixture(problem, state, aimed, widths)
        framed = mixture.points(selector, standard)
        ratios = mixture.ratios(latent, framed)
        weights, points = 1 / (size * (mixture.shares @ ratios)), state.fit.frame @ framed
        losses, gradients = problem.gradients(points)
        losses = jnp.where(jnp.isnan(losses), -jnp.inf, losses)

        # The top of the fitted law's own draws is always within reach of the next fit.
        own = (selector < mixture.shares[0]) / (size * mixture.shares[0])
        goals, scales = [jnp.asarray(3 * _ENOUGH / size, dtype)], [own]
        if kind == "var":
            goals, scales = [*goals, value, 1.25 * value, 0.8 * value], scales + 3 * [weights]
        found = upper_quantiles(losses, jnp.stack(scales), jnp.stack(goals))
        reachable, quantiles = found[0], found[1:] if kind == "var" else value[None]
        # Draws at a VaR count, for the tail may be an atom.
        hits = losses >= quantiles[0] if kind == "var" else losses > quantiles[0]
        masses = jnp.where(hits, weights, 0)
        probability, effective = _total_and_effective(masses)
        good = effective >= size / 16
        index = np.arange(len(ratios))
        known = (index == 0) | (index >= _FIRST_MODE)
        known |= (index >= len(_EXPLORING)) & (index < len(_EXPLORING) + state.hidden.settled)
        cover = (known * mixture.shares) @ ratios
        # Where the tangent plane puts the origin in the region, the gradient shows no edge.
        outward = (gradients * points).sum(0)
        edgeless = losses - quantiles[0] >= outward
        kinds = jnp.stack([edgeless, outward == 0])
        rough, flat = jnp.where(kinds, masses[None], 0).sum(1) / probability
        summary = quantiles, probability, effective, flat
        draws = _Draws(mixture, framed, ratios, losses, masses, *summary)
        affordable = state.number < n // (4 * size)
        strays = hits & edgeless & (cover < THIN) & (state.catalogue.starts > 0) & affordable
        pending = strays.any() & (state.hidden.settled < SLOTS)
        # A fit without gradients needs more rounds to settle.
        settling = (rough > 0.3) & (probability < 0.05) & affordable & (state.number < 4)
        done = state.ready & good & ~pending & ~settling
        done |= state.number >= _MOST_ROUNDS - 1

        def learn() -> tuple[Fit, Catalogue, Hidden, Array]:
            arrived = (effective >= _ENOUGH) | (reachable >= quantiles[0])
            level = jnp.where(arrived, quantiles[0], reachable)
            # A rare atom is a step on the way, or the VaR itself. A common one is no tail.
            rare = jnp.where(losses >= level, weights, 0).sum() < 0.3
            chosen = jnp.where(
                rare & ~(arrived & (kind == "tail")), losses >= level, losses > level
            )
            # If the gradient explains a fair part of the region, the fit keeps to that part.
            smooth = chosen & ~edgeless
            kept, total = jnp.where(jnp.stack([smooth, chosen]), weights[None], 0).sum(1)
            chosen = jnp.where((kept > 0.05 * total) & (smooth.sum() >= _ENOUGH), smooth, chosen)
            wanted = np.array([max(_ENOUGH, min(dimension, size // 8)), _ENOUGH], dtype)
            selected = jnp.where(jnp.stack([chosen, strays]), weights[None], 0)
            (elite, followed), (_, weighed) = jax.vmap(_elite)(selected, wanted)
            hidden = state.hidden.moved(points @ followed, pending, weighed)
            # Draws from before the threshold was reached describe another region.
            memory = jnp.where(arrived & (state.catalogue.starts > 0), state.memory, 0)
            new, memory = fit(latent, points, losses, gradients, elite, own, level, memory)
            sound = jnp.isfinite(jnp.hstack([*new.law, *new.surrogate, new.frame[0]])).all()
            catalogue = lax.cond(
                (state.catalogue.starts == 0) & (arrived | (state.number >= _MOST_ROUNDS - 5)),
                lambda: list_modes(problem, quantiles[0], points, hits, standard, n // 4),
                lambda: state.catalogue,
            )
            return lax.cond(sound, lambda: new, lambda: state.fit), catalogue, hidden, memory

        learnt = lax.cond(
            done, lambda: (state.fit, state.catalogue, state.hidden, state.memory), learn
        )
        return _Round(state.number + 1, done, good, *learnt, draws)

    blank, empty = blank_fit(dimension, dtype), empty_catalogue(dimension, dtype)
    count, no = _FIRST_MODE + empty.radii.size, np.zeros((), bool)

    def zeros(*shape: int) -> Array:
        return jnp.zeros(shape, dtype)

    nothing = _Draws(
        Mixture(
            zeros(count), zeros(2, dimension, count), zeros(count, 2 * dimension + 1), zeros(count)
        ),
        *(zeros(dimension, size), zeros(count, size), zeros(size), zeros(size)),
        *(zeros(3 if kind == "var" else 1), zeros() + 1e-3, zeros(), zeros()),
    )
    start = _Round(
        jnp.zeros((), jnp.int32),
        no,
        no,
        blank,
        empty,
        nothing_hidden(dimension, dtype),
        zeros(dimension + 1),
        nothing,
    )  # type: ignore[arg-type]
    last = lax.while_loop(lambda state: ~state.done, advance, start)
    return _conclude(problem, last, last.number * size * (1 + problem.differentiable))


def _total_and_effective(weights: Array) -> tuple[Array, Array]:
    """The sum along the last axis, and Kish's effective sample size."""
    # Raised, so that the squares of the weights of a rare event do not underflow in float32.
    total, squares = jnp.stack([weights, (1e12 * weights) ** 2]).sum(-1)
    return total, ratio((1e12 * total) ** 2, squares)


def _elite(weights: Array, wanted: Array) -> tuple[Array, Array]:
    """The weights raised to the highest power at which enough of them count, and normalised.

    Also whether enough of them count as they are.
    """
    powers = np.append(0.6 ** np.arange(11), 0).astype(weights.dtype)[:, None]
    logs = jnp.where(weights > 0, jnp.log(weights), 0)[None]
    options = jnp.where(weights[None] > 0, jnp.exp(powers * logs), 0)
    totals, effective = _total_and_effective(options)
    index = (effective < jnp.minimum(wanted, totals[-1] / 4)).sum(dtype=jnp.int32)
    return ratio(options[index], totals[index]), effective[0] >= wanted


def _mixture(problem: Problem, state: _Round, probability: Array, widths: Array) -> Mixture:
    """The mixture to explore with, in the frame of the fit."""
    catalogue, hidden, latent, dtype = state.catalogue, state.hidden, problem.latent, problem.dtype
    radii = catalogue.radii
    listed = np.arange(radii.size) < catalogue.count
    likely = jnp.where(listed, jnp.exp(jnp.maximum(log_tail(problem, radii), -70)), 0)
    within = 0.8 * ratio(likely, likely.sum()) + 0.2 * listed / jnp.maximum(catalogue.count, 1)
    shares = [np.asarray(_EXPLORING, dtype), hidden.shares, _FOR_MODES * within.astype(dtype)]
    shares = jnp.concatenate(shares)

    # About the scale at which a half-space of the target's probability is best served.
    depth = -2 * jnp.log(3 * jnp.clip(probability, 1e-12, 0.3))
    reach, room = depth, problem.dimension
    if latent.df is not None:
        reach, room = latent.df * jnp.expm1(depth / latent.df) / 1.5, jnp.minimum(latent.df, room)
    matched = jnp.sqrt(1 + reach / room)
    centres = jnp.concatenate([hidden.centres, catalogue.directions * radii[None]], axis=1)
    law = state.fit.law
    centres = jnp.concatenate([law.centre[:, None] / 2, state.fit.frame.T @ centres], axis=1)
    spreads = latent.stretch((centres**2).sum(0))
    following = hidden.widths * spreads[1 : 1 + SLOTS]
    return mix(
        shares / shares.sum(),
        law,
        jnp.concatenate([centres[:, :1], jnp.zeros((len(centres), 3), dtype), centres[:, 1:]], 1),
        jnp.concatenate([spreads[:1], matched[None], widths, following, spreads[1 + SLOTS :]]),
    )


def _conclude(problem: Problem, last: _Round, evaluations: Array) -> Exploration:
    """Move the mixture's shares to the components that would cut the last sample's variance."""
    draws, catalogue, plain = last.draws, last.catalogue, _FIRST_MODE
    mixture, shares = draws.mixture, ratio(draws.masses, draws.probability)
    density = mixture.shares @ draws.ratios
    merit = (draws.ratios / density[None]) @ shares**2 * draws.effective
    # The modes keep their shares among themselves, as one sample says little about each.
    modes = np.arange(merit.size) >= plain
    of_modes, all_modes = jnp.stack([mixture.shares * merit * modes, mixture.shares * modes]).sum(1)
    merit = jnp.where(modes, ratio(of_modes, all_modes), merit)

    # Sampling some of the modes well would make the rest look absent: the error bar would lie.
    # That holds for an unfinished catalogue, and for a fitted law that misses most of it.
    at_modes = mixture.ratios(problem.latent, mixture.laws[0, :, plain:])[0]
    missed = (mixture.shares[plain:] > 0) & (300 * draws.probability * at_modes < 1)
    lopsided = ~catalogue.complete & (2 * missed.sum() > catalogue.count)
    allowed = jnp.where(modes, catalogue.complete, (np.arange(merit.size) > 0) | ~lopsided)
    cautious = jnp.concatenate(
        [np.asarray(_CAUTIOUS, merit.dtype), mixture.shares[len(_CAUTIOUS) :]]
    )
    free = allowed * jnp.where(
        draws.effective >= _ENOUGH / 2, mixture.shares * (merit + 0.1), cautious
    )
    least = np.pad(_LEAST, (0, merit.size - len(_LEAST))).astype(free.dtype)
    mixture = mixture._replace(shares=least + (1 - sum(_LEAST)) * free / free.sum())

    threshold, doubt = draws.quantiles[0], lax.rsqrt(jnp.maximum(draws.effective, 1))
    # The outer quantiles lie 0.22 to each side in the log of the tail probability.
    margin = jnp.abs(draws.quantiles - threshold).max() * (REACH / 0.22) * jnp.minimum(doubt, 0.5)
    distances = jnp.abs(draws.losses - threshold)
    apart = jnp.isfinite(distances) & (distances > 0)
    logs, counted = jnp.stack([jnp.log(jnp.where(apart, distances, 1)), apart]).sum(1)
    return Exploration(
        last.fit,
        mixture,
        threshold,
        margin,
        jnp.exp(ratio(logs, counted)),
        draws.probability,
        doubt,
        (draws.effective > 0) & (draws.effective < _ENOUGH / 2),
        (draws.flat > 0.999) & problem.differentiable,
        draws.points,
        shares,
        1 / (mixture.shares @ draws.ratios),
        evaluations + catalogue.evaluations,
    )
