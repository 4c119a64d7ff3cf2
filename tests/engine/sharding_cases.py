"""Calls under JAX's ways of using two devices. As a script it prints their figures as JSON.

The number of devices is fixed when JAX starts, so this needs a process of its own.
"""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding
from jax.sharding import PartitionSpec as P

import jaxrisk

BOOKS = np.array([[1.0, 2.0], [-3.0, 0.5]])
WITHOUT_CONTEXT = ("mesh", "split_positions", "split_batch")


def cases(method):
    """By name: a function, the same on one device, their arguments, and how those are split."""
    mesh = jax.make_mesh((2,), ("devices",))
    split, whole = P("devices"), P()

    def es(weights, seed=0, stocks=False, **options):
        def loss(x):
            return jax.nn.softplus(jnp.where(x > -9, weights * x, 0).sum())

        model = jaxrisk.Normal(0, np.eye(2))
        held = jaxrisk.Stocks(weights) if stocks else loss
        key = jax.random.key(seed)
        return jaxrisk.var_es(key, model, held, 0.9, n=2**15, method=method, **options).es.value

    def by_device(function, *specs):
        def local(*parts):
            own = (x[0] if spec == split else x for x, spec in zip(parts, specs, strict=True))
            return function(*own)[None]

        return jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=split)

    def total(function):
        return jax.value_and_grad(lambda *arguments: (function(*arguments) ** 2).sum())

    seeds = np.arange(2)
    table = {
        "mesh": (
            jax.value_and_grad(lambda w: es(w, mesh=mesh)),
            jax.value_and_grad(es),
            [(BOOKS[0], whole)],
        ),
        "split_positions": (
            lambda w: es(w, stocks=True, mesh=mesh),
            lambda w: es(w, stocks=True),
            [(BOOKS[0], split)],
        ),
        "split_closure": (es, es, [(BOOKS[0], split)]),
        "split_batch": (jax.vmap(es), jax.vmap(es), [(BOOKS, split)]),
        "own_books": (total(by_device(es, split)), total(jax.vmap(es)), [(BOOKS, split)]),
        "own_keys": (
            total(by_device(es, whole, split)),
            total(jax.vmap(es, (None, 0))),
            [(BOOKS[0], whole), (seeds, split)],
        ),
    }
    return mesh, table


def main(action, method, *names):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2)
    mesh, table = cases(method)
    figures = {}
    for name in names or table:
        function, alone, arguments = table[name]
        plain = [x for x, _ in arguments]
        placed = [jax.device_put(x, NamedSharding(mesh, spec)) for x, spec in arguments]

        def outcome(*given, function=function):
            if action == "lower":
                return len(jax.jit(function).lower(*given).as_text())
            return flat(function(*given))

        with jax.set_mesh(mesh):
            figures[name] = [outcome(*placed)]
        # Outside `jax.set_mesh`, JAX cannot differentiate any function of an array on the mesh.
        if name in WITHOUT_CONTEXT:
            figures[name].append(outcome(*(plain if name == "mesh" else placed)))
        if action != "lower":
            figures[name].append(flat(alone(*plain)))
    print(json.dumps(figures))


def flat(tree):
    return np.concatenate(
        [np.ravel(leaf) for leaf in jax.device_get(jax.tree.leaves(tree))]
    ).tolist()


if __name__ == "__main__":
    main(*sys.argv[1:])
