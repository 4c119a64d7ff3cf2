"""What `conditional` and `auto` share: explore, try each way of sampling, and run the best."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.engine.averages import Outcome
from jaxrisk.engine.estimates import ratio, spread
from jaxrisk.engine.layout import block_limit, lay_out
from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Problem, Target
from jaxrisk.engine.run import Run, Trials
from jaxrisk.engine.status import Status, flag
from jaxrisk.points import branch, point_set
from jaxrisk.tuning.bases import defensive
from jaxrisk.tuning.components import DEFENSIVE
from jaxrisk.tuning.crossings import SEARCH_STEPS, STRATA
from jaxrisk.tuning.exploration import REACH, Exploration, explore
from jaxrisk.tuning.geometry import EXTRA, arrange, ray_row
from jaxrisk.tuning.ways import Way, draw

# The ways, in the order of their trials: rays are in the wide directions, or in all.
LINES, WIDE_RAYS, ALL_RAYS, POINTS = range(4)
NAMES = ("lines", "rays", "mixture")
_NAME_OF = (0, 1, 1, 2)
# Loss evaluations a unit. A unit of points is as many as a line has scenarios.
_COSTS = (*3 * [SEARCH_STEPS + STRATA], STRATA)
# How the variance of each way falls with the length of a Sobol sequence: smoother is faster.
_RATES = (1.4, 1.3, 1.3, 1.1)
# A trial is one block, and this many of them make the real run.
_BLOCKS = 32
# Other ways seldom beat a unit whose relative variance is this low, so their trials are skipped.
_EXCELLENT = 0.06
# The relative error that is added where the exploration is unsure: weights are then so uneven that
# the spread usually understates it.
_UNSURE = 0.3
# Outsized hits are classed by the decade of their weight, from ten times the typical one.
_FLOORS = 10.0 ** np.arange(1, 11)
# After the trials the winner may run once more, to narrow a VaR's window, and then for real.
_AGAIN, _FINAL = 4, 5


class _State(NamedTuple):
    stage: Array  # a way on trial, _AGAIN or _FINAL
    way: Array
    window: Array  # threshold and margin
    records: Array  # [ways, 5]: mean, error, squared error foreseen, and a window
    outsized: Array  # [ways, 2, classes], from `_outsized`
    audits: Array


def piloted(
    key: Array, problem: Problem, target: Target, n: int, points: str, ways: tuple[int, ...]
) -> Trials:
    """Trials of the allowed `ways`, each on points of its own, and then the real run."""
    family, dtype, is_var = point_set(points), problem.dtype, target.kind == "var"
    layout = lay_out(
        n // _COSTS[LINES],
        block_limit(problem),
        base=family.base,
        width=STRATA,
        least_blocks=_BLOCKS,
    )
    replicates, block, count = layout.replicates, layout.block, layout.replicates * layout.block
    found = explore(branch(key, _FINAL + 1), problem, target.kind, target.values[0], n, count)
    problem, latent = problem.rotated(found.fit.frame), problem.latent
    blocks = np.array([layout.blocks * _COSTS[LINES] // cost for cost in _COSTS], np.int32)
    size = STRATA * int(blocks[POINTS]) * block if POINTS in ways else layout.units
    wide, every = ray_row(latent, found.fit), len(latent.sizes)
    rows = jnp.stack([0, wide, every, 0]).astype(jnp.int32)
    allowed = np.isin(range(4), ways) & ((np.arange(4) != WIDE_RAYS) | (wide % every > 0))

    if POINTS in ways:
        # Trials cannot rank ways that the exploration is unsure of, and no search finds a step.
        allowed &= ~(found.unsure | found.stepped) | (np.arange(4) == POINTS)

    def audited(state: _State) -> Array:
        return (state.stage < _AGAIN) & (state.way != POINTS)

    def plan(state: _State) -> Plan:
        (threshold, margin), integrated = state.window, state.way != POINTS
        geometry = arrange(latent, found.fit, found.parts, target.kind, rows[state.way], threshold)
        way = Way(geometry, state.window, POINTS in ways and ~integrated, audited(state))
        source = family.source(
            branch(key, state.stage), problem.dimension + EXTRA, replicates, size
        )
        spare = jnp.where(way.audited, found.shares.size // count, 0).astype(jnp.int32)
        return Plan(
            functools.partial(draw, problem, found, way, source, layout),
            layout,
            cost=jnp.array(_COSTS, jnp.int32)[state.way],
            setup=found.evaluations + state.audits * (SEARCH_STEPS * found.shares.size),
            randomised=family.randomised,
            extensible=family.extensible,
            blocks=jnp.where(state.stage == _FINAL, jnp.asarray(blocks)[state.way], 1 + spare),
            spare=spare,
            choice=jnp.array(_NAME_OF, jnp.int32)[state.way],
            window=(threshold[None], jnp.where(margin > 0, margin, found.scale)[None]),
            smooth=integrated & ((margin > 0) | (not is_var)),
            ceiling=jnp.where(integrated, 1 / defensive(latent), 1 / (DEFENSIVE * STRATA)),
            blind=lambda units: (
                (_blind(state.outsized[state.way], units) + _UNSURE * found.unsure)
                * (state.stage == _FINAL)
            ),
            status=flag(found.unsure, Status.FEW_DRAWS),
        )

    def revise(state: _State, run: Run) -> _State:
        assert run.outcome.masses is not None
        masses = ratio(run.outcome.masses, found.probability)
        sizes = jnp.where(audited(state), run.notes, found.weights / STRATA)
        growth = jnp.asarray(blocks, dtype)[state.way]
        outsized = _outsized(found, sizes)
        error = spread(masses)[0]
        foreseen = error**2 * growth ** -jnp.array(_RATES, dtype)[state.way]
        foreseen += _unseen(outsized, growth * count)
        window = _narrowed(state.window, run.outcome) if is_var else state.window
        record = jnp.stack([masses.mean(), error, foreseen, *window])
        on_trial = state.stage < _AGAIN
        # A second run narrows the window and leaves the comparison as it was.
        this = (state.way == np.arange(4))[:, None]
        changed = this & (on_trial | (np.arange(5) >= 3))[None]
        outsized = jnp.where((this & on_trial)[:, None], outsized[None], state.outsized)
        records = jnp.where(changed, record[None], state.records)

        best, score = _best(records, found.doubt)
        excellent = score * count * growth ** _RATES[LINES] < _EXCELLENT
        left = allowed & (np.arange(4) > state.stage) & ~excellent
        over = jnp.where(on_trial & is_var, _AGAIN, _FINAL)
        stage = jnp.where(left, np.arange(4), over).min().astype(jnp.int32)
        way = jnp.where(stage < _AGAIN, stage, best)
        window = jnp.where(stage < _AGAIN, state.window, records[best, 3:])
        return _State(stage, way, window, records, outsized, state.audits + audited(state))

    first = jnp.argmax(allowed).astype(jnp.int32)
    window = jnp.stack([found.threshold, found.margin])
    state = _State(
        first,
        first,
        window,
        jnp.full((4, 5), -1, dtype),
        jnp.zeros((4, 2, _FLOORS.size), dtype),
        jnp.zeros((), jnp.int32),
    )
    return Trials(state, plan, lambda state: state.stage == _FINAL, revise)


def _outsized(found: Exploration, weights: Array) -> Array:
    """What a trial cannot show: hits from the exploration that a way would seldom draw.

    Given the `weights` that it would give them, the shares `[2, classes]` of the probability and of
    the mean excess that lie in each class.
    """
    sizes, floors = ratio(weights, found.probability), _FLOORS.astype(weights.dtype)[None, :, None]
    # A large loss at an ordinary weight is no fault of the way.
    stakes = jnp.stack([jnp.ones_like(sizes), jnp.where(sizes > 3, found.excesses, 0)])
    sizes = jnp.minimum(stakes * sizes[None], floors.max())[:, None]
    return jnp.where((sizes >= floors) & (sizes < 10 * floors), stakes[:, None], 0) @ found.shares


def _expected(outsized: Array, units: Array) -> Array:
    """How many hits of each class a run of so many units draws."""
    return units * outsized / (3 * _FLOORS.astype(outsized.dtype)[None])


def _unseen(outsized: Array, units: Array) -> Array:
    """The squared relative error that outsized hits add."""
    expected = _expected(outsized, units)
    # An outlier in under one run in a hundred is priced as if it came that often. Those that come
    # in every run are partly evened out by the points.
    squares = outsized**2 / jnp.where(expected < 3, jnp.maximum(expected, 0.01), 4 * expected)
    # A trial measures the probability alone, so the mean excess gets a lesser say.
    return (squares * np.array([[1], [1 / 4]], squares.dtype)).sum()


def _blind(outsized: Array, units: Array) -> Array:
    """The shares that a run will probably miss; rounded up, as they rest on few hits."""
    return jnp.where(_expected(outsized, units) < 3, 1.5 * outsized, 0).sum(1)


def _narrowed(window: Array, outcome: Outcome) -> Array:
    """The window round a trial's VaR. The sliver on each line spans it, so it sets the noise."""
    var = outcome.estimates[0]
    centre, margin = var.value[0], REACH * var.stderr[0]
    # On an atom the error is all rounding, and no sliver could resolve it.
    margin = jnp.where(window[1] > 0, margin, 0)
    return jnp.where(jnp.isfinite(centre + margin), jnp.stack([centre, margin]), window)


def _best(records: Array, doubt: Array) -> tuple[Array, Array]:
    """The way of least squared error among those tried, and that error."""
    means, errors, foreseen = records[:, :3].T
    tried, finite = ~(errors < 0), jnp.isfinite(means)
    # A trial that finds less than another has missed something, whatever its spread says.
    most = jnp.maximum(jnp.where(tried & finite, means - 3 * errors, 0).max(), 1 - 4 * doubt)
    squared = foreseen + jnp.maximum(most - means - 4 * errors, 0) ** 2
    # Where a search fails now and then, a trial flatters lines and rays more than points.
    squared *= np.array([2, 2, 2, 1], squared.dtype)
    # Without hits, the last way wins, which assumes least.
    hopeless = 1e20 * (
        jnp.where(finite, 4, 8).astype(means.dtype) - np.arange(4, dtype=means.dtype)
    )
    squared = jnp.where(
        tried, jnp.where((means > 0) & (squared < 1e20), squared, hopeless), jnp.inf
    )
    best = jnp.argmin(squared).astype(jnp.int32)
    return best, squared[best]
