"""Carry out a plan: draw its blocks and turn the sums into estimates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.engine import averages, histogram
from jaxrisk.engine.averages import Outcome
from jaxrisk.engine.blocks import Folded, Sums, fold
from jaxrisk.engine.estimates import Estimate, Sample
from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Draws, Problem, Target
from jaxrisk.engine.status import Status, flag

# Errors of low-discrepancy points fall by up to 2^1.5 as the sample doubles.
_NEARLY = 3.0


class Run(NamedTuple):
    outcome: Outcome
    sample: Sample
    blocks: Array
    evaluations: Array  # by the blocks
    setup: Array  # evaluations by tuning and by trials
    choice: Array
    notes: Any  # the sum of `Draws.notes`


class Trials(NamedTuple):
    """A plan that is settled by trial runs, which share their compiled code with the final one.

    Attributes:
        state: what the first plan is made from.
        plan: makes the plan of a state.
        final: whether the plan of a state is the real one rather than a trial.
        revise: the state to follow a trial.
    """

    state: Any
    plan: Callable[[Any], Plan]
    final: Callable[[Any], Array]
    revise: Callable[[Any, Run], Any]


def carry_out(
    plan: Plan | Trials, problem: Problem, target: Target, rtol: Array | None
) -> tuple[Callable[[], Plan], Run]:
    """Run a plan, after its trials if it has any. Also returns a way to make the plan again."""
    if isinstance(plan, Plan):
        return lambda: plan, _run(plan, problem, target, rtol)
    attempt = jax.jit(lambda state: _run(plan.plan(state), problem, target, rtol))

    def advance(carry: tuple[Any, Run, Array, Array]) -> tuple[Any, Run, Array, Array]:
        state, before, spent, _ = carry
        done, final = attempt(state), plan.final(state)
        revised = plan.revise(state, done)
        state = jax.tree.map(lambda old, new: jnp.where(final, old, new), state, revised)
        return state, done, spent + before.evaluations, final

    shapes = jax.eval_shape(attempt, plan.state)
    nothing = jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), shapes)
    start = plan.state, nothing, nothing.evaluations, jnp.zeros((), bool)
    state, done, spent, _ = lax.while_loop(lambda carry: ~carry[3], advance, start)
    return lambda: plan.plan(state), done._replace(setup=done.setup + spent)


def summarise(draws: Draws, target: Target, window: Any) -> Sums:
    """The running sums of one block; `window` is for VaR only."""
    if target.kind == "var":
        return histogram.histogram_sums(draws, window)
    if target.kind == "tail":
        return averages.tail_sums(draws, target.values)
    return averages.mean_sums(draws)


def conclude(sums: Sums, target: Target, window: Any, sample: Sample) -> Outcome:
    """The estimates that `summarise` was collecting for."""
    if target.kind == "var":
        return histogram.risk_outcome(sums, window, target.values, sample)
    if target.kind == "tail":
        return averages.tail_outcome(sums, target.values, sample)
    return averages.mean_outcome(sums, sample)


def _run(plan: Plan, problem: Problem, target: Target, rtol: Array | None) -> Run:
    """Draw all the plan's blocks, or until every 95% interval is within `rtol` of its value."""
    layout = plan.layout
    has_errors = plan.randomised and layout.replicates > 1
    if rtol is not None and not (plan.extensible and has_errors):
        raise ValueError(
            "rtol needs a method that can stop early and estimate its error, such as 'auto', "
            "'conditional', 'shift', 'sobol' or 'naive'. Use one of them, or give n alone."
        )
    needs_window = target.kind == "var" and plan.window is None

    def add_up(draws: Draws, window: Any) -> Sums:
        total, least = summarise(draws, target, window if needs_window else plan.window)
        return Sums((total, draws.notes), least)

    def finish(folded: Folded) -> tuple[Outcome, Sample]:
        units = (folded.blocks - plan.spare).astype(problem.dtype) * layout.block
        blind = (0.0, 0.0) if plan.blind is None else plan.blind(units * layout.replicates)
        sample = Sample(
            units, layout.replicates, problem.dimension, plan.smooth, plan.ceiling, blind
        )
        window = folded.context if needs_window else plan.window
        sums = folded.sums._replace(total=folded.sums.total[0])
        return conclude(sums, target, window, sample), sample

    def until(folded: Folded) -> tuple[Array, Array]:
        assert rtol is not None
        outcome = finish(folded)[0]
        sound, spoiled = outcome.status == 0, (outcome.status & Status.NOT_FINITE) != 0
        if target.kind == "mean":
            # A function that has been zero so far may only be rarely otherwise.
            sound &= jnp.any(outcome.estimates[0].stderr > 0)
        good, near = (_within(outcome, factor * rtol) for factor in (1, _NEARLY))
        return ((sound & good) | spoiled) & (plan.spare == 0), near | spoiled

    folded = fold(
        plan.draw,
        add_up,
        layout.blocks if plan.blocks is None else plan.blocks,
        layout.block,
        problem.axes,
        prepare=(lambda d: histogram.first_window(d, target.values)) if needs_window else None,
        until=None if rtol is None else until,
    )
    outcome, sample = finish(folded)
    status = outcome.status | jnp.asarray(plan.status, jnp.int32)
    if rtol is not None:
        status |= flag(~_within(outcome, rtol), Status.PRECISION_NOT_REACHED)
    outcome = outcome._replace(status=status)
    units = (folded.blocks - plan.spare).astype(int) * (layout.block * layout.replicates)
    return Run(
        outcome if has_errors else _without_errors(outcome),
        sample,
        folded.blocks,
        units * jnp.asarray(plan.cost).astype(int),
        jnp.asarray(plan.setup).astype(int),
        jnp.asarray(plan.choice, jnp.int32),
        folded.sums.total[1],
    )


def _without_errors(outcome: Outcome) -> Outcome:
    """The values alone, for a sample that has no independent replicates."""
    found = tuple(
        Estimate(estimate.value, *3 * [jnp.full_like(estimate.value, jnp.nan)])
        for estimate in outcome.estimates
    )
    return outcome._replace(estimates=found, status=outcome.status | int(Status.NO_ERROR_ESTIMATE))


def _within(outcome: Outcome, rtol: Array) -> Array:
    return jnp.stack(
        [jnp.all(e.high - e.low <= 2 * rtol * jnp.abs(e.value)) for e in outcome.estimates]
    ).all()
