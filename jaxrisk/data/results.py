"""Results as DataFrames."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxrisk.engine.estimates import Estimate
from jaxrisk.engine.results import ExpectationResult, RiskResult, TailResult


def to_frame(
    result: RiskResult | TailResult | ExpectationResult,
    *,
    contributions: bool = False,
    names: Iterable[str] | None = None,
) -> pd.DataFrame:
    """A result as a table, with a row for each level, threshold or entry of the mean.

    Each estimate gives four columns, such as `var`, `var_stderr`, `var_low` and `var_high`, and
    the last column is the `status`. Under `vmap` the index starts with `batch`, the position in
    the flattened batch.

    Args:
        result: From `var_es`, `tail_loss` or `expectation`.
        contributions: Give each position's part of VaR and ES, indexed by level and position.
            The result must come from `var_es(..., contributions=True)`.
        names: Labels for the positions, or for the entries of a mean. Numbers by default.
    """
    if not isinstance(result, RiskResult | TailResult | ExpectationResult):
        raise TypeError(
            f"to_frame takes a result of var_es, tail_loss or expectation, not "
            f"{type(result).__name__}."
        )
    label, targets, columns = result._columns()
    estimates = {heading.lower(): estimate for heading, estimate in columns.items()}
    if contributions:
        estimates = _contributions(result)
    status = np.asarray(result.status)
    # [batch, targets, entries], any of which may have one element.
    values = np.asarray(next(iter(estimates.values())).value)
    grid = values.reshape(
        status.size, 1 if targets is None else np.size(targets) // status.size, -1
    )
    batch, _, entry = np.indices(grid.shape).reshape(3, -1)

    index: dict[str, np.ndarray] = {"batch": batch} if status.ndim else {}
    if targets is not None:
        index[label] = np.ravel(targets).repeat(grid.shape[2])
    if contributions or targets is None:
        index["position" if contributions else "entry"] = _labels(names, grid.shape[2])[entry]
    elif names is not None:
        raise ValueError("names label positions: pass contributions=True as well.")
    table = {
        name if part == "value" else f"{name}_{part}": np.ravel(numbers)
        for name, estimate in estimates.items()
        for part, numbers in vars(estimate).items()
    }
    return pd.DataFrame(index | table | {"status": status.ravel()[batch]}).set_index(list(index))


def _contributions(result: object) -> dict[str, Estimate]:
    if isinstance(result, RiskResult) and result.var_contributions and result.es_contributions:
        return {"var": result.var_contributions, "es": result.es_contributions}
    raise ValueError("This result has no contributions. Call var_es with contributions=True.")


def _labels(names: Iterable[str] | None, count: int) -> np.ndarray:
    if names is None:
        return np.arange(count)
    labels = np.array([names] if isinstance(names, str) else list(names), dtype=object)
    if labels.shape != (count,):
        raise ValueError(f"names must hold {count} labels, one for each entry, not {len(labels)}.")
    return labels
