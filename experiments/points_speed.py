"""Time scrambled Sobol points against SciPy's: `python -m experiments.points_speed`.

Figures are nanoseconds a float64 coordinate. Our times include the set-up; SciPy's do not.
"""

import jax
import jax.numpy as jnp
from scipy.stats import qmc

import jaxrisk
from experiments.study import print_table, seconds
from jaxrisk.engine.layout import cache_limit, lay_out
from jaxrisk.points import point_set, to_uniform

KEY, REPEATS = 0, 31


def streamed(dimension: int, n: int) -> tuple[float, float]:
    """Seconds for `n` points made a block at a time, as the estimators use them."""
    replicates, blocks, block = layout = lay_out(n, cache_limit(dimension), base=2)

    @jax.jit
    def ours(key: jax.Array) -> jax.Array:
        source = point_set("sobol").source(key, dimension, replicates, layout.units)
        # Adding the blocks up keeps the compiler from skipping any.
        return jax.lax.fori_loop(
            0,
            blocks,
            lambda index, total: total + to_uniform(source(index * block, block), float),
            jnp.zeros((dimension, replicates, block)),
        )

    key, engine = jax.random.key(KEY), qmc.Sobol(dimension, seed=KEY)

    def theirs() -> None:
        engine.reset()
        for _ in range(blocks):
            engine.random(replicates * block)

    return seconds(lambda: ours(key), REPEATS), seconds(theirs, REPEATS)


def whole(dimension: int, n: int) -> tuple[float, float]:
    """Seconds for one array [n, dimension]. For a large one, this is mostly its allocation."""
    key, engine = jax.random.key(KEY), qmc.Sobol(dimension, seed=KEY)
    ours = seconds(lambda: jaxrisk.uniform_points(key, n, dimension), REPEATS)
    return ours, seconds(lambda: engine.reset().random(n), REPEATS)


def row(dimension: int, n: int) -> list[object]:
    cells: list[object] = [dimension, n]
    for ours, theirs in (streamed(dimension, n), whole(dimension, n)):
        cells += [f"{1e9 * time / (n * dimension):.2f}" for time in (ours, theirs)]
        cells.append(f"{theirs / ours:.1f}")
    return cells


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    header = ["dimension", "points", "in blocks", "SciPy", "ratio", "one array", "SciPy", "ratio"]
    sizes = [(5, 2**18), (34, 2**16), (360, 2**12), (360, 2**15), (2000, 2**13)]
    print_table(header, (row(*size) for size in sizes))


if __name__ == "__main__":
    main()
