"""Run an estimator over many keys, and judge it by the spread."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np


def over_keys(estimate: Callable[[jax.Array], Any], keys: int, seed: int = 0) -> Any:
    """The results of `estimate(key)` for independent keys, stacked as NumPy arrays."""
    results = [estimate(key) for key in jax.random.split(jax.random.key(seed), keys)]
    return jax.tree.map(lambda *parts: np.stack(parts), *results)


def coverage(estimate: Any, truth: Any) -> np.ndarray:
    """The share of stacked intervals that hold the truth."""
    return np.mean((estimate.low <= truth) & (truth <= estimate.high), axis=0)


def variance_ratio(result: Any, probability: Any) -> np.ndarray:
    """Naive variance over the spread of stacked probabilities, at equal evaluations, all counted."""
    naive = probability * (1 - probability) / np.mean(result.evaluations)
    return naive / np.var(result.probability.value, axis=0, ddof=1)


def seconds(call: Callable[[], Any], repeats: int = 1) -> float:
    """The median wall time of `call`, waiting for its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(call())
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print("| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def output_path(name: str) -> Path:
    """Where an experiment writes a plot or a table."""
    folder = Path(__file__).parent / "output"
    folder.mkdir(exist_ok=True)
    return folder / name
