"""A dense search of the few directions that a loss depends on, for parts that the rounds missed.

Each pass tries three kinds of point at once: the draws of a few climbs, scouts at every radius, and
the neighbours of the *leads*, which are the likeliest hits that no component serves.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.engine import steps
from jaxrisk.engine.compiling import compiled
from jaxrisk.engine.problem import Kind, Problem, Target
from jaxrisk.methods.auto import climbing, cover, fitted_law
from jaxrisk.methods.auto.climbing import Climb
from jaxrisk.methods.auto.cover import Centres
from jaxrisk.methods.auto.descent import FRESH_STARTS, merit
from jaxrisk.methods.auto.fitted_law import Fit
from jaxrisk.methods.auto.region import FAINTEST, Region
from jaxrisk.methods.auto.sampling import losses_at, normal_scores
from jaxrisk.methods.auto.weighting import ENOUGH
from jaxrisk.models.spherical import Spherical
from jaxrisk.numerics.normal import tail_score
from jaxrisk.points import branch
from jaxrisk.tuning.modes import unit

# In more directions than this, a few thousand points are no longer dense.
MOST_AXES = 8
# The points of a pass. Half are shared by the climbs, so that each is refitted to its top eighth.
_SIZE, _CLIMBS = 2048, 4
# The first pass finds a lead, and two more bring it to its corner. A climb gains a factor of about
# four a pass, so the most reach an island of 1e-9 of its hill.
_LEAST_PASSES, _MOST_PASSES = 3, 20
# At the edge of a half-space of probability 1e-9, a draw weighs this many times that probability.
_EDGE_WEIGHT = 16
# The draws that a small component gets in the real run, over the run's evaluations. A sweep tries
# at least as many points, so that it sees what such a component could stumble on.
_COMPONENT_SHARE = 1 / 64


class Findings(NamedTuple):
    """What the sweeps have added to an exploration, in the model's own coordinates."""

    axes: Array  # [D, A], all that the loss depends on; zero unless that is known
    leads: Array  # [D, FRESH_STARTS]
    losses: Array  # at the leads; minus infinity in empty slots
    thin: Array  # whether the fitted law is that of an island
    neglected: Array  # one hit's part of the probability, on any other island
    swept: Array


class Ground(NamedTuple):
    """What is searched, in the model's own coordinates."""

    key: Array
    axes: Array  # [D, A], orthonormal or zero
    region: Region
    fit: Fit
    modes: Centres
    likeliest: Array  # [D], of all the modes
    run: Array  # the evaluations of the real run


class Sweep(NamedTuple):
    """Leads and climbs are in the coordinates of the ground's axes."""

    leads: Centres
    losses: Array  # at the leads
    climbs: Climb  # with a first axis of C
    scores: Array  # [C, A, M / 2C], of their draws
    trials: Array  # [D, M], the points to try next, in the model's own coordinates
    passes: Array
    done: Array


def no_findings(dimension: int, dtype: np.dtype) -> Findings:
    def zeros(*shape: int) -> Any:
        return np.zeros(shape, dtype)

    axes, leads = zeros(dimension, min(dimension, MOST_AXES)), zeros(dimension, FRESH_STARTS)
    no = zeros().astype(bool)
    return Findings(axes, leads, leads[0] - np.inf, no, zeros(), no)


def sweep(problem: Problem, target: Target, ground: Ground) -> Sweep:
    """Search until every climb has ended, and the least number of passes is made."""

    def zeros(*shape: int) -> Any:
        return np.zeros(shape, problem.dtype)

    each = functools.partial(zeros, _CLIMBS)

    def step(state: Sweep, losses: Array) -> Sweep:
        return advance(target.kind, problem.latent, target.values, ground, state, losses)

    # A pass before the first, which found nothing. To take it in makes the first trials.
    count, no, none = ground.axes.shape[1], zeros().astype(bool), zeros().astype(np.int32)
    blank = Sweep(
        leads=Centres(zeros(count, FRESH_STARTS), zeros(FRESH_STARTS).astype(bool)),
        losses=zeros(FRESH_STARTS) - np.inf,
        climbs=Climb(
            each(count),
            each(count, count),
            each(count),
            each(),
            each(),
            each(),
            each().astype(np.int32),
            each().astype(bool),
        ),
        scores=each(count, _SIZE // 2 // _CLIMBS),
        trials=zeros(problem.dimension, _SIZE),
        passes=none - 1,
        done=no,
    )
    return steps.until(
        lambda state: state.done,
        lambda state: step(state, losses_at(None, problem, state.trials)),
        step(blank, zeros(_SIZE) - np.inf),
    )


@compiled
def advance(
    kind: Kind, latent: Spherical, values: Array, ground: Ground, state: Sweep, losses: Array
) -> Sweep:
    """Take in the `losses` at the trials, and choose the next."""
    axes, size = ground.axes, losses.size
    used, passes, half = axes.any(0), state.passes + 1, size // 2
    points = axes.T @ state.trials

    unserved = jnp.where(served(latent, ground, points), -jnp.inf, losses)
    known = ground.region
    if kind == "var":  # the climbs share the highest bound on it that they or the rounds have seen
        level = jnp.where(known.effective >= ENOUGH, known.threshold - known.margin, -jnp.inf)
        known = known._replace(threshold=jnp.maximum(level, state.climbs.level.max()))
    onward = jax.vmap(functools.partial(climbing.advance, kind, latent, values[0], known))
    climbs = lax.cond(
        passes == 1,
        lambda: first_climbs(latent, ground, points, losses, unserved),
        lambda: onward(state.climbs, state.scores, losses[:half].reshape(_CLIMBS, -1)),
    )

    points = jnp.concatenate([state.leads.points, points], axis=1)
    unserved = jnp.concatenate([state.losses, unserved])
    merits = merit(latent, ground.region, points, unserved)
    leads, places = cover.dominating(latent, points, merits, FRESH_STARTS)

    scores = normal_scores(branch(ground.key, passes), used.size, size, losses.dtype)
    scores = jnp.where(used[:, None], scores, 0)
    of_climbs = scores[:, :half].reshape(used.size, _CLIMBS, -1).swapaxes(0, 1)
    # The first pass draws from the model itself, so that no hill near the origin goes unseen.
    climbed = jnp.where(
        passes == 0, scores[:, :half], jnp.hstack(jax.vmap(climbing.place)(climbs, of_climbs))
    )
    ahead = [climbed, scouts(latent, ground.region, leads, scores[:, half:])]
    enough = (passes >= _LEAST_PASSES) & (passes >= _COMPONENT_SHARE * ground.run / size)
    return Sweep(
        leads=leads,
        losses=jnp.where(leads.filled, unserved[places], -jnp.inf),
        climbs=climbs,
        scores=of_climbs,
        trials=axes @ jnp.concatenate(ahead, axis=1),
        passes=passes,
        done=(climbs.done.all() & enough) | (passes >= _MOST_PASSES),
    )


def first_climbs(
    latent: Spherical, ground: Ground, points: Array, losses: Array, unserved: Array
) -> Climb:
    """One from the likeliest mode, which may lie in a thin part, and the others from summits."""
    tops = climbing.summits(
        points, losses, (unserved > -jnp.inf) | ~ground.region.holds(losses), _CLIMBS - 1
    )
    centres = jnp.concatenate([(ground.likeliest @ ground.axes)[None], points[:, tops].T])
    # Half the model's width keeps a climb on its own hill.
    scales = jnp.where(
        ground.axes.any(0)[None], latent.stretch((centres**2).sum(1))[:, None] / 2, 0
    )
    return jax.vmap(climbing.begin)(centres, scales)


def islands(latent: Spherical, ground: Ground, climbs: Climb) -> tuple[Climb, Array, Array]:
    """The likeliest thin part, whether it needs the fitted law, and `Findings.neglected`.

    Under a component of the model's width, a part adds its squared probability over its hit rate to
    the second moment. It needs the fitted law if that is far more than the whole region should add.
    """
    masses = jnp.where(climbs.thin, climbs.probability, 0)
    first = jax.tree.map(lambda part: part[masses.argmax()], climbs)
    share = jnp.minimum(masses.max() / ground.region.probability, 1)
    adopted = first.hit_rate < share**2 / ENOUGH

    distances = jnp.linalg.norm(climbs.centre - first.centre[None], axis=1)
    same = adopted & (distances < climbs.scales[:, 0] + first.scales[0])
    others = ~same & ~served(latent, ground, climbs.centre.T)
    hits = jnp.maximum(climbs.hit_rate * ground.run * _COMPONENT_SHARE, 1)
    return first, adopted, jnp.where(others, masses / hits, 0).max()


def served(latent: Spherical, ground: Ground, points: Array) -> Array:
    """Whether a mode covers each of `points[A, M]`, or the fitted law keeps its weight light.

    That is under twice the weight of the likeliest mode, if the fitted law serves that at all.
    """

    def log_weights(points: Array) -> Array:
        in_frame = (ground.fit.frame.T @ ground.axes) @ points
        model = latent.log_kernel((points**2).sum(0), latent.dimension)
        return model - fitted_law.log_density(latent, ground.fit.law, in_frame)

    usual = log_weights((ground.likeliest @ ground.axes)[:, None])
    usual = jnp.minimum(usual, jnp.log(_EDGE_WEIGHT * ground.region.probability))
    modes = ground.modes._replace(points=ground.axes.T @ ground.modes.points)
    return (log_weights(points) < usual + np.log(2).item()) | cover.covered(latent, modes, points)


def scouts(latent: Spherical, region: Region, leads: Centres, scores: Array) -> Array:
    """Points `[A, M]` whose radii are evenly spread in score, but for those round the leads."""
    size, dtype = scores.shape[1], scores.dtype
    reach = tail_score(region.probability * FAINTEST**2)
    radii = latent.marginal(reach * np.linspace(0, 1, size, dtype=dtype))
    # Every other point belongs to a lead, if it has one, at two deviations down to a tenth.
    owner = np.arange(size) // 2 % leads.filled.size
    local = leads.filled[owner] & (np.arange(size) % 2 == 0)
    scales = latent.stretch((leads.points**2).sum(0))[owner]
    scales *= np.geomspace(2, 0.1, size, dtype=dtype)
    near = leads.points[:, owner] + scales[None] * scores
    return jnp.where(local[None], near, radii[None] * unit(scores))
