"""Conditional integration along lines or rays, picked by a pilot."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrisk.engine.estimates import ratio, spread
from jaxrisk.engine.plan import REPLICATES, Plan, lay_out
from jaxrisk.engine.problem import Draws, Kind, Problem, Target
from jaxrisk.methods.base import Method
from jaxrisk.methods.geometries import COSTS, EXTRA, LINES, NAMES, POINTS, RAYS, Sampler
from jaxrisk.numerics.quantiles import allowance, upper_quantiles
from jaxrisk.points import point_set
from jaxrisk.tuning.crossings import STRATA
from jaxrisk.tuning.exploration import Exploration, explore
from jaxrisk.tuning.mixture import DEFENSIVE_LINES

# geometry, start, threshold, margin
_Draw = Callable[[Array, Array, Array, Array], Draws]
# A VaR's window reaches this many of the pilot's standard errors to each side.
_REACH = 3.5


@dataclasses.dataclass(frozen=True, kw_only=True)
class Conditional(Method):
    """Integrate the dominant direction exactly, and sample the rest.

    Right for any loss, however often a line crosses the threshold, and fastest for continuous
    ones. Each level or threshold gets its own tuning and an equal share of n.

    Attributes:
        along: "lines" parallel to the dominant direction, "rays" from the origin, or None to
            let a pilot decide.
        points: the point set: "sobol", "faure", "lhs", "antithetic" or "random".
    """

    along: str | None = None
    points: str = "sobol"

    _name = "conditional"
    _choices = NAMES
    _separate = True
    _least_n = 256

    def __post_init__(self) -> None:
        point_set(self.points)
        if self.along not in (None, *NAMES[:POINTS]):
            raise ValueError(f"along must be 'lines', 'rays' or None, not {self.along!r}.")

    def _objection(self, problem: Problem, kind: Kind) -> str | None:
        return (
            "integrates up to a threshold, and an expectation has none" if kind == "mean" else None
        )

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        allowed = (LINES, RAYS) if self.along is None else (NAMES.index(self.along),)
        return piloted_plan(key, problem, target, n, self.points, allowed)


def piloted_plan(
    key: Array, problem: Problem, target: Target, n: int, points: str, allowed: tuple[int, ...]
) -> Plan:
    """Explore, try each allowed geometry, and plan a fresh sample of the best."""
    explore_key, pilot_key, sample_key = jax.random.split(key, 3)
    found = explore(explore_key, problem, target.kind, target.values[0], n)
    at_origin = problem.losses(jnp.zeros(problem.dimension, problem.dtype))
    sampler = Sampler(
        problem.rotated(found.fit.frame),
        found.mixture,
        found.fit.surrogate,
        at_origin > found.threshold,
    )
    family = point_set(points)
    layout = lay_out(n // COSTS[LINES], problem.dimension, base=family.base, width=STRATA)
    blocks = [layout.blocks * COSTS[LINES] // cost for cost in COSTS]
    units = jnp.array([count * layout.block * layout.replicates for count in blocks], problem.dtype)

    block = max(found.losses.size // (4 * REPLICATES), 16)
    trial = _drawer(pilot_key, sampler, "sobol", allowed, REPLICATES, block, [4] * len(COSTS))
    unseen, blind = _blind_spots(sampler, found, units)
    geometry, threshold, margin, spent = _pilot(trial, found, target, allowed, block, units, unseen)
    draw = _drawer(sample_key, sampler, points, allowed, layout.replicates, layout.block, blocks)

    width = jnp.where(margin > 0, margin, _tail_scale(found))
    return Plan(
        lambda start: draw(geometry, start, threshold, margin),
        layout,
        cost=jnp.array(COSTS)[geometry],
        setup=found.evaluations + 1 + spent,
        randomised=family.randomised,
        extensible=family.extensible,
        blocks=jnp.array(blocks)[geometry],
        choice=geometry,
        window=(threshold[None], width[None]),
        smooth=(geometry != POINTS) & ((margin > 0) | (target.kind == "tail")),
        ceiling=jnp.where(geometry == POINTS, 1 / STRATA, 1) / DEFENSIVE_LINES,
        blind=blind[geometry],
    )


def _drawer(
    key: Array,
    sampler: Sampler,
    points: str,
    allowed: tuple[int, ...],
    replicates: int,
    block: int,
    blocks: list[int],
) -> _Draw:
    family, coordinates = point_set(points), sampler.problem.dimension + EXTRA

    def shaped(draws: Draws, arrange: Callable[[Array], Array]) -> Draws:
        return Draws(*map(arrange, draws))

    lines = family.source(key, coordinates, replicates, blocks[LINES] * block)

    def along(geometry: Array, start: Array, threshold: Array, margin: Array) -> Draws:
        bits = lines(start, block).reshape(coordinates, -1)
        rays = geometry == RAYS if {LINES, RAYS} <= set(allowed) else jnp.array(RAYS in allowed)
        draws = sampler.along(rays, bits, threshold, margin)
        return shaped(draws, lambda part: part.reshape(*part.shape[:-1], replicates, block))

    if POINTS not in allowed:
        return along
    singles = family.source(key, coordinates - 1, replicates, STRATA * blocks[POINTS] * block)

    def scattered(geometry: Array, start: Array, threshold: Array, margin: Array) -> Draws:
        draws = sampler.scattered(
            singles(STRATA * start, STRATA * block).reshape(coordinates - 1, -1)
        )
        return shaped(
            draws,
            lambda part: part.reshape(*part.shape[:-1], replicates, STRATA, block).swapaxes(-3, -2),
        )

    return lambda geometry, *rest: lax.cond(geometry == POINTS, scattered, along, geometry, *rest)


def _blind_spots(sampler: Sampler, found: Exploration, units: Array) -> tuple[Array, Array]:
    """What a pilot cannot show: hits from the exploration that a geometry would seldom draw.

    Returns, by geometry, the squared relative error that they add, and the share of the
    probability that the whole run will probably miss.
    """
    total = found.masses.sum()
    shares = ratio(found.masses, total)
    sizes = jnp.where(shares[None] > 0, ratio(sampler.contributions(found.points), total), 0)
    # Hits are classed by the decade of their contribution, from thirty times the typical one.
    decades = jnp.floor(jnp.log10(jnp.nan_to_num(sizes).clip(1, 3e10) / 30))
    classes = decades[:, None] == jnp.arange(10)[None, :, None]
    mass = classes.astype(shares.dtype) @ shares
    expected = units[:, None] * mass / (100 * 10.0 ** jnp.arange(10, dtype=shares.dtype)[None])
    return (mass**2 / jnp.maximum(expected, 1)).sum(1), jnp.where(expected < 2, mass, 0).sum(1)


def _tail_scale(found: Exploration) -> Array:
    """A positive distance between losses, for a window round an atom."""
    distances = jnp.abs(found.losses - found.threshold)
    apart = jnp.isfinite(distances) & (distances > 0)
    return jnp.exp(
        ratio(jnp.log(jnp.where(apart, distances, 1)).sum(), apart.sum().astype(distances.dtype))
    )


def _pilot(
    draw: _Draw,
    found: Exploration,
    target: Target,
    allowed: tuple[int, ...],
    block: int,
    units: Array,
    unseen: Array,
) -> tuple[Array, Array, Array, Array]:
    """The geometry of least error, the threshold and margin to run it with, and the evaluations.

    For a VaR the winner runs once more, to narrow the window: the sliver on each line has to span
    it, and its width sets the noise.
    """
    tail, count, dtype = target.values[0], REPLICATES * block, units.dtype
    is_var = target.kind == "var"

    def window(losses: Array, weights: Array, doubt: Array) -> Array:
        reach = jnp.exp(_REACH * jnp.minimum(doubt, 0.5) * jnp.array([0, 1, -1], dtype))
        centre, low, high = upper_quantiles(losses, weights, allowance(tail * reach, 1.0))
        floor = 64 * jnp.finfo(dtype).eps * jnp.abs(centre)
        half = jnp.maximum(high - centre, centre - low)
        return jnp.stack([centre, jnp.where(half > 0, jnp.maximum(half, floor), 0)])

    first = jnp.stack([found.threshold, jnp.zeros((), dtype)])
    if is_var:
        first = window(found.losses, found.weights, found.doubt)
    order = jnp.array(allowed, jnp.int32)
    typical = jnp.maximum(found.masses.sum(), jnp.finfo(dtype).tiny)

    def best(records: Array) -> Array:
        means, errors = records[: order.size, :2].T
        # A pilot that finds less than another has missed something, whatever its spread says.
        most = jnp.maximum((means - 2 * errors).max(), 1 - 3 * found.doubt)
        shortfall = jnp.maximum(most - means - 3 * errors, 0)
        squared = errors**2 * count / units[order] + unseen[order] + shortfall**2
        # Ties go to lines, which gain most from a longer sequence; without hits, to points.
        squared = jnp.where(means > 0, squared, jnp.inf) * jnp.array([0.6, 1, 1], dtype)[order]
        return (
            order.size - 1 - jnp.argmin(jnp.nan_to_num(squared, nan=jnp.inf, posinf=jnp.inf)[::-1])
        )

    def attempt(index: Array, records: Array) -> Array:
        again = index == order.size
        place = jnp.where(again, best(records), index)
        threshold, margin = jnp.where(again, records[place, 2:], first)
        draws = draw(order[place], index * block, threshold, margin)
        hits = draws.losses >= threshold if is_var else draws.losses > threshold
        means = jnp.where(hits, draws.weights, 0).sum(2).sum(0) / (block * typical)
        error, placed = spread(means), first
        if is_var:
            # Stratification can give every replicate the same count, and no spread.
            doubt = jnp.maximum(ratio(error, means.mean()), found.doubt / 256 ** (1.0 + again))
            placed = window(draws.losses, draws.weights / count, doubt)
        return records.at[index].set(jnp.concatenate([jnp.stack([means.mean(), error]), placed]))

    attempts = order.size + is_var if order.size > 1 or is_var else 0
    records = lax.fori_loop(0, attempts, attempt, jnp.zeros((order.size + 1, 4), dtype))
    geometry, costs = order[best(records)], jnp.array(COSTS, jnp.int32)
    threshold, margin = records[-1, 2:] if is_var else first
    spent = count * (costs[order].sum() + is_var * costs[geometry]) if attempts else 0
    return geometry, threshold, margin, jnp.asarray(spent)
