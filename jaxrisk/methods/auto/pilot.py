"""Choose the integration rule by a short run of each, and then run the best on fresh points.

Every rule draws from the same components, whose weights are bounded. So the choice sets the speed,
and a wrong one does not make the error bar false.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.engine.compiling import compiled
from jaxrisk.engine.estimates import ratio
from jaxrisk.engine.layout import block_limit, lay_out
from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Kind, Problem, Target
from jaxrisk.engine.run import Run, Trials
from jaxrisk.methods.auto import crossings, exploration
from jaxrisk.methods.auto.candidates import Candidates, Rule, candidates
from jaxrisk.methods.auto.exploration import Exploration
from jaxrisk.methods.auto.region import WINDOW_REACH, Region
from jaxrisk.methods.auto.sampler import PARTS, SCENARIOS, Design, Proposal, Sampler
from jaxrisk.models.spherical import Spherical
from jaxrisk.points import branch, point_set

RULE_NAMES = ("lines", "rays", "mixture")
_NAME_OF_RULE = np.array([0, 1, 1, 2], np.int32)
_LINE_COST = crossings.SEARCH_STEPS + SCENARIOS

# A trial is one block, and at least this many make the real run. A GPU wants fewer and larger.
_BLOCKS = {"cpu": 16, "gpu": 4}
# No other rule is tried once lines or rays have this relative variance for one evaluation. Plain
# importance sampling seldom gets below 2.
_GOOD_ENOUGH = 0.4
# Surprises that weigh this share of the tail show a jump, and not just a search that fell short.
_SURPRISING = 0.01
# If plain importance sampling has this relative variance, the fitted law does not fit the region,
# and more trials with the smooth shares would be wasted.
_POOR = 20.0


class Progress(NamedTuple):
    """What the trials so far have shown, and what is to be run next."""

    rule: Array
    smooth: Array  # whether the smooth shares are in use, or the rough ones
    region: Region  # its threshold follows the best estimate of a VaR
    runs: Array  # so far
    waiting: Array  # [rules], whether each is still to be tried
    trusted: Array  # [rules], whether each one's trial met no jump
    variances: Array  # [rules], infinite until tried


class Pilot(NamedTuple):
    """The progress, and the parts of the next `Plan`."""

    progress: Progress
    proposal: Proposal
    final: Array
    scattered: Array  # whether the rule is `POINTS`
    blocks: Array
    cost: Array
    choice: Array
    window: tuple[Array, Array]
    sliver: Array
    rare: Array


def piloted(
    key: Array, problem: Problem, target: Target, n: int, points: str, rules: tuple[Rule, ...]
) -> Trials:
    """Explore, and plan a trial of each of the `rules` and then the real run."""
    family = point_set(points)
    layout = lay_out(
        n // (_LINE_COST * PARTS),
        block_limit(problem),
        base=family.base,
        width=SCENARIOS * PARTS,
        least_blocks=_BLOCKS.get(jax.default_backend(), _BLOCKS["gpu"]),
    )
    layout = layout._replace(block=PARTS * layout.block)
    found = exploration.explore(key, problem, target, n)
    allowed, blocks = np.isin(list(Rule), rules), np.int32(layout.blocks)
    first, options, factor = begin(
        None, key, problem.latent, problem.factor, found, allowed, blocks
    )
    problem = dataclasses.replace(problem, factor=factor, rotation=found.fit.frame)
    design = Design.of(family, layout)

    def plan(pilot: Pilot) -> Plan:
        scattered = pilot.scattered if Rule.POINTS in rules else None
        return Plan(
            Sampler(problem, pilot.proposal, scattered, design),
            layout,
            cost=pilot.cost,
            setup=found.evaluations,
            randomised=family.randomised,
            extensible=family.extensible,
            blocks=pilot.blocks,
            choice=pilot.choice,
            window=pilot.window,
            sliver=pilot.sliver,
            rare=pilot.rare,
            tolerated=options.tolerated,
            ceiling=options.ceiling,
        )

    return Trials(
        first,
        plan,
        final=lambda pilot: pilot.final,
        revise=lambda pilot, run: revise(target.kind, options, pilot.progress, run, blocks),
    )


@compiled
def begin(
    _: None,
    key: Array,
    latent: Spherical,
    factor: Array,
    found: Exploration,
    allowed: Array,
    blocks: Array,
) -> tuple[Pilot, Candidates, Array]:
    """The first trial, the candidates, and the model's factor in the coordinates that they use."""
    options = candidates(branch(key, -1), latent, found, allowed)
    progress = Progress(
        # Points go first: they need no window round a VaR, and they narrow it for the others.
        rule=jnp.where(allowed[Rule.POINTS], Rule.POINTS, options.rules.argmax()).astype(jnp.int32),
        smooth=options.allocation.promising,
        region=found.region,
        runs=jnp.zeros((), jnp.int32),
        waiting=options.rules,
        trusted=jnp.zeros(len(Rule), bool),
        variances=jnp.full(len(Rule), jnp.inf, factor.dtype),
    )
    return _scheduled(options, progress, blocks), options, factor @ found.fit.frame


@compiled
def revise(kind: Kind, options: Candidates, progress: Progress, run: Run, blocks: Array) -> Pilot:
    """Record a trial, and plan the next one or the real run."""
    variance = relative_variance(kind, progress.region, run)
    if kind == "var":
        progress = progress._replace(region=narrowed(progress.region, run, progress.runs == 0))
    # Under heavy tails a remote part may hold much of the excess, and no short trial can vouch.
    continuous = (run.contrary < _SURPRISING * options.probability) & options.light_tails
    progress = advance(kind, options.rules, progress, variance, continuous)
    return _scheduled(options, progress, blocks)


def advance(
    kind: Kind, rules: Array, progress: Progress, variance: Array, continuous: Array
) -> Progress:
    """The progress after a trial of this variance, among the `rules` that apply.

    `continuous` is whether the trial showed the loss to have no jump that matters.
    """
    integrated = progress.rule != Rule.POINTS
    # Lines that had a VaR's first, wide window are tried again.
    counts = ~(integrated & (progress.runs == 0) & (kind == "var"))
    tried = (np.arange(len(Rule)) == progress.rule) & counts
    # A trial without hits ranks last, and of such the last rule wins, which assumes least.
    hopeless = 1e20 * (len(Rule) - progress.rule).astype(variance.dtype)
    variances = jnp.where(tried, jnp.where(variance < 1e20, variance, hopeless), progress.variances)
    excellent = integrated & counts & (variance < _GOOD_ENOUGH)
    waiting = progress.waiting & ~tried & ~excellent
    trusted = jnp.where(tried, integrated & continuous, progress.trusted)
    # Unless the best rule can be trusted with the smooth shares, all start again with the rough.
    again = progress.smooth & ~waiting.any() & ~trusted[variances.argmin()] & ~excellent
    plain = variances[Rule.POINTS]
    again |= progress.smooth & integrated & ~excellent & (plain > _POOR) & jnp.isfinite(plain)
    waiting = jnp.where(again, rules, waiting)
    return progress._replace(
        rule=jnp.where(waiting.any(), waiting.argmax(), variances.argmin()).astype(jnp.int32),
        smooth=progress.smooth & ~again,
        runs=progress.runs + 1,
        waiting=waiting,
        trusted=trusted,
        variances=jnp.where(again, jnp.inf, variances),
    )


def relative_variance(kind: Kind, region: Region, run: Run) -> Array:
    """Of a run's tail probability and mean excess together, for one evaluation."""
    assert run.outcome.tail_error is not None
    first, second = run.outcome.estimates
    start = first.value[0] if kind == "var" else region.threshold
    # The mean excess is usually the smaller part of the figure that it goes into.
    excess_error = ratio(second.stderr[0], second.value[0] - start) / 2
    return (run.outcome.tail_error**2 + excess_error**2) * run.evaluations.astype(start.dtype)


def narrowed(region: Region, run: Run, first: Array) -> Region:
    """The region at a trial's VaR, if that is better known. Each bracket spans its margin."""
    var = run.outcome.estimates[0]
    # On an atom the margin is zero: the error is all rounding, which no bracket could resolve.
    margin = jnp.where(region.margin > 0, WINDOW_REACH * var.stderr[0], 0)
    better = (first | (margin < region.margin)) & jnp.isfinite(var.value[0] + var.high[0])
    return region._replace(
        threshold=jnp.where(better, var.value[0], region.threshold),
        margin=jnp.where(better, margin, region.margin),
    )


def _scheduled(options: Candidates, progress: Progress, blocks: Array) -> Pilot:
    """`blocks` are those of a whole run of lines."""
    region, final = progress.region, ~progress.waiting.any()
    scattered = progress.rule == Rule.POINTS
    cost = jnp.where(scattered, SCENARIOS, _LINE_COST).astype(jnp.int32)
    scale = jnp.where(region.mean_excess > 0, region.mean_excess, 1)
    return Pilot(
        progress,
        options.proposal(progress.rule, progress.smooth, region, progress.runs),
        final,
        scattered,
        blocks=jnp.where(final, blocks * _LINE_COST // cost, 1),
        cost=cost,
        choice=jnp.asarray(_NAME_OF_RULE)[progress.rule],
        window=(region.threshold[None], jnp.where(region.margin > 0, region.margin, scale)[None]),
        sliver=~scattered & (region.margin > 0),
        rare=jnp.where(progress.smooth, options.edge_weights[0], options.edge_weights[1]),
    )
