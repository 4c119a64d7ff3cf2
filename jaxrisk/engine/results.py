"""The results that users hold, and how they print."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.engine.estimates import Estimate
from jaxrisk.engine.problem import Kind
from jaxrisk.engine.status import Status, describe, flag
from jaxrisk.numerics.pytrees import is_concrete, pytree, static


@pytree
class _Result:
    """What every result has.

    Attributes:
        evaluations: all loss evaluations spent, tuning included; a gradient counts as two.
        status: `Status` bits, zero when all is well; one entry per element under `vmap`.
    """

    evaluations: Array
    status: Array
    _choice: Array = dataclasses.field(repr=False)
    _choices: tuple[str, ...] = static(repr=False)

    @property
    def ok(self) -> Array:
        """Whether the status is clear. Usable under `jit` and `vmap`."""
        return self.status == 0

    @property
    def message(self) -> str:
        """The cause and remedy of everything in `status`, or "ok"."""
        return describe(int(np.bitwise_or.reduce(np.ravel(self.status))), self._choices[0])

    @property
    def method(self) -> str:
        """The method that ran, and for `auto` what it chose, such as "auto (lines)"."""
        name, *choices = self._choices
        picked = [choices[index] for index in np.unique(self._choice)] if choices else []
        return f"{name} ({', '.join(picked)})" if picked else name

    def _columns(self) -> tuple[str, Array | None, dict[str, Estimate]]:
        """The heading and values of the first column, and the estimates by heading."""
        raise NotImplementedError

    def __str__(self) -> str:
        if not is_concrete(self) or not hasattr(self.status, "ndim"):
            return repr(self)
        rows = list(self._rows())
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        lines.append(f"{self.method}, {int(np.sum(self.evaluations)):,} loss evaluations")
        if np.any(self.status):
            lines.append(self.message)
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """What a notebook shows."""
        printer.text(str(self))

    def _rows(self) -> Iterator[list[str]]:
        label, targets, columns = self._columns()
        shape = np.shape(next(iter(columns.values())).value)
        indexed = bool(np.ndim(self.status) or (targets is None and shape))
        heads = [text for name in columns for text in (name, "stderr", "95% interval")]
        yield ["index"] * indexed + [label] * (targets is not None) + heads
        for index in np.ndindex(shape):
            row = [",".join(map(str, index))] * indexed
            if targets is not None:
                row.append(str(np.asarray(targets)[index]))
            for estimate in columns.values():
                row += _cells(*(float(np.asarray(p)[index]) for p in vars(estimate).values()))
            yield row


def _cells(value: float, stderr: float, low: float, high: float) -> list[str]:
    """The value to as many digits as its error supports, the error, and the interval."""
    digits = 6
    if 0 < stderr < math.inf and 0 < abs(value) < math.inf:
        digits = min(
            max(math.floor(math.log10(abs(value))) - math.floor(math.log10(stderr)) + 2, 3), 10
        )
    if 1 <= abs(value) < 1e15:
        digits = max(digits, math.floor(math.log10(abs(value))) + 2)
    return [f"{value:.{digits}g}", f"{stderr:.2g}", f"[{low:.{digits}g}, {high:.{digits}g}]"]


@pytree
class RiskResult(_Result):
    """Value-at-risk and expected shortfall, each shaped like `levels`.

    The contributions, when asked for, have one more axis, over the positions.
    """

    levels: Array
    var: Estimate
    es: Estimate
    var_contributions: Estimate | None = None
    es_contributions: Estimate | None = None

    def _columns(self) -> tuple[str, Array | None, dict[str, Estimate]]:
        return "level", self.levels, {"VaR": self.var, "ES": self.es}


@pytree
class TailResult(_Result):
    """P(L > x) and E[L | L > x], each shaped like `thresholds`."""

    thresholds: Array
    probability: Estimate
    excess: Estimate

    def _columns(self) -> tuple[str, Array | None, dict[str, Estimate]]:
        return (
            "threshold",
            self.thresholds,
            {"probability": self.probability, "excess": self.excess},
        )


@pytree
class ExpectationResult(_Result):
    """The mean of a function, shaped like its output."""

    mean: Estimate

    def _columns(self) -> tuple[str, Array | None, dict[str, Estimate]]:
        return "", None, {"mean": self.mean}


def targeted(
    kind: Kind, shown: Array, targets: Array, estimate: Callable[[Array], tuple[Any, tuple]]
) -> RiskResult | TailResult:
    """The result for levels or thresholds of any shape, NaN where one is traced and invalid.

    `estimate(targets[K])` gives the estimates, and the fields that every result has.
    """
    valid = (targets > 0) & (targets <= 1) & (shown > 0) if kind == "var" else jnp.isfinite(targets)
    found, (evaluations, status, *rest) = estimate(jnp.where(valid, targets, 0.5).ravel())

    def shaped(part: Array) -> Array:
        kept = jnp.expand_dims(valid.ravel(), range(1, part.ndim))
        return jnp.where(kept, part, jnp.nan).reshape(targets.shape + part.shape[1:])

    status |= flag(~valid, Status.INVALID_TARGET)
    result: Any = RiskResult if kind == "var" else TailResult
    return result(evaluations, status, *rest, shown, *jax.tree.map(shaped, found))
