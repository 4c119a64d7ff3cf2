"""The one block loop: running sums in constant memory, shared between devices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike


class Sums(NamedTuple):
    """What blocks contribute: a tree that is added up, and a tree of which the least is kept."""

    total: Any
    least: Any = ()


class Folded(NamedTuple):
    sums: Sums
    context: Any
    blocks: Array  # how many were drawn


class Running(NamedTuple):
    sums: Sums
    lost: Any  # what rounding has dropped from the totals (Kahan)
    context: Any


def fold(
    draw: Callable[[Array], Any],
    summarise: Callable[[Any, Any], Sums],
    blocks: ArrayLike,
    block: int,
    axes: tuple[str, ...] = (),
    *,
    prepare: Callable[[Any], Any] | None = None,
    until: Callable[[Folded], tuple[Array, Array]] | None = None,
) -> Folded:
    """Accumulate `summarise(draw(start), context)` for start = 0, block, 2 * block, ...

    Args:
        draw: makes the block that starts at a traced index.
        summarise: reduces a block to `Sums`.
        blocks: how many blocks; may be traced.
        block: units in a block.
        axes: mesh axes whose devices take turns at the blocks. Only sums cross between them.
        prepare: makes the context from the first block, which every device then draws.
            Without it the context is None.
        until: is asked each time the sample has doubled, and answers whether the sums are good
            enough and whether they nearly are. The loop stops at a good answer that follows a
            nearly good one: a single lucky underestimate of the error cannot stop it.
    """
    blocks = jnp.asarray(blocks, jnp.int32)
    # The block is traced once, though both the shapes and the loop ask for it.
    draw, summarise = jax.jit(draw), jax.jit(summarise)
    zero = jnp.zeros((), jnp.int32)
    drawn = jax.eval_shape(draw, zero)
    prepare = None if prepare is None else jax.jit(prepare)
    context = None if prepare is None else _full(jax.eval_shape(prepare, drawn), 0)
    shapes = jax.eval_shape(summarise, drawn, context)
    empty = Sums(_full(shapes.total, 0), _full(shapes.least, jnp.inf))
    device, devices = (lax.axis_index(axes), lax.axis_size(axes)) if axes else (0, 1)

    def step(index: Array, running: Running) -> Running:
        draws, context = draw(jnp.maximum(index, 0) * block), running.context
        if prepare is not None:
            context = lax.cond(index <= 0, prepare, lambda _: context, draws)
        sums = summarise(draws, context)
        if axes:
            sums = jax.tree.map(lambda a, b: jnp.where(index < 0, a, b), empty, sums)
        return add(running._replace(context=context), sums)

    def advance(running: Running, first: Array, last: Array) -> Running:
        # This device's blocks are device + turn * devices; turn -1 is a look at the first block.
        turns = [(bound - device + devices - 1) // devices for bound in (first, last)]
        if axes and prepare is not None:
            turns[0] -= (first == 0) & (device > 0)
        return lax.fori_loop(
            turns[0], turns[1], lambda turn, state: step(device + turn * devices, state), running
        )

    def gather(running: Running, done: Array) -> Folded:
        total, least = running.sums
        if axes:
            total, least = lax.psum(total, axes), lax.pmin(least, axes)
        return Folded(Sums(total, least), running.context, done)

    start = Running(empty, empty.total, context)
    if until is None:
        return gather(advance(start, zero, blocks), blocks)

    def double(state: tuple[Running, Array, Array, Array]) -> tuple[Running, Array, Array, Array]:
        running, done, was_near, _ = state
        last = done + jnp.clip(done, 1, blocks - done)
        running = advance(running, done, last)
        good, near = until(gather(running, last))
        return running, last, near, (good & was_near) | (last >= blocks)

    no = jnp.zeros((), bool)
    running, done, _, _ = lax.while_loop(lambda state: ~state[3], double, (start, zero, no, no))
    return gather(running, done)


def fold_on_host(
    draw: Callable[[Any], Any],
    summarise: Callable[[Any, Running | None], Running],
    blocks: int,
    block: int,
    *,
    until: Callable[[Folded], tuple[Array, Array]] | None = None,
) -> Folded:
    """`fold` on one device and without a context, as a loop in Python over compiled steps.

    Here `summarise` also adds the block to the running sums, by `add`.
    """
    running, check, was_near = None, 1, False
    for done in range(1, blocks + 1):
        running = summarise(draw(np.int32((done - 1) * block)), running)
        folded = Folded(running.sums, None, np.int32(done))  # type: ignore[arg-type]
        if until is not None and done == check < blocks:
            good, near = until(folded)
            if good and was_near:
                break
            check, was_near = 2 * check, bool(near)
    return folded


def _full(shapes: Any, value: float) -> Any:
    return jax.tree.map(lambda shape: jnp.full(shape.shape, value, shape.dtype), shapes)


def add(running: Running | None, sums: Sums) -> Running:
    """Compensated addition, which keeps float32 totals right over any number of blocks."""
    if running is None:
        return Running(sums, jax.tree.map(jnp.zeros_like, sums.total), None)
    before = running.sums.total
    terms = jax.tree.map(jnp.add, sums.total, running.lost)
    after = jax.tree.map(jnp.add, before, terms)

    def dropped(old: Array, term: Array, new: Array) -> Array:
        return jnp.where(jnp.isfinite(new), term - (new - old), 0)

    least = jax.tree.map(jnp.minimum, running.sums.least, sums.least)
    lost = jax.tree.map(dropped, before, terms, after)
    return Running(Sums(after, least), lost, running.context)
