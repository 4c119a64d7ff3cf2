"""What `vmap` makes of an estimate: a loop on a CPU, and on a GPU one batch within the budget."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap

from jaxrisk.engine import devices
from jaxrisk.engine.memory import LEAST_BUDGET


def sharing_memory(function: Callable[[int, Any], Any], budget: int, inputs: Any) -> Any:
    """`function(budget, inputs)`. Under `vmap`, the runs that go together divide the budget.

    On a CPU they go one at a time: one run's blocks fill the cache already, and a batch would take
    both sides of every branch.
    """

    @custom_vmap
    def run(inputs: Any) -> Any:
        return function(budget, inputs)

    @run.def_vmap
    def run_many(count: int, batched: list[Any], inputs: Any) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(inputs)
        mapped = {at: leaves[at] for at, flag in enumerate(jax.tree.leaves(batched)) if flag}
        together = 1 if jax.default_backend() == "cpu" else max(budget // LEAST_BUDGET, 1)
        groups = -(-count // together)
        size = -(-count // groups)

        def one(own: dict[int, Any]) -> Any:
            merged = dict(enumerate(leaves)) | own
            given = jax.tree.unflatten(structure, merged.values())
            return run(given) if size == 1 else function(budget // size, given)

        def all_of(mapped: dict[int, Any]) -> Any:
            if size == 1:
                return lax.map(one, mapped)
            if groups == 1:
                return jax.vmap(one)(mapped)
            # The last group is filled up with copies, so that one program serves all.
            index = jnp.minimum(jnp.arange(groups * size), count - 1).reshape(groups, size)
            grouped = jax.tree.map(lambda leaf: leaf[index], mapped)
            found = lax.map(jax.vmap(one), grouped)
            return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], found)

        results = devices.as_if_alone(all_of, mapped)
        return results, jax.tree.map(lambda _: True, results)

    return run(inputs)
