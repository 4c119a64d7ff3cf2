"""Importance sampling by the exponential twist of the delta-gamma approximation."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.engine.layout import REPLICATES, Layout, block_limit, lay_out
from jaxrisk.engine.plan import Plan, ceiling_of
from jaxrisk.engine.problem import Draws, Kind, Problem, Target
from jaxrisk.engine.status import Status, flag
from jaxrisk.methods.base import check_defensive
from jaxrisk.methods.guided import Guided
from jaxrisk.numerics.pytrees import assign
from jaxrisk.points import point_set, to_normal, to_uniform
from jaxrisk.tuning import twisting
from jaxrisk.tuning.laws import Law, standard_draws
from jaxrisk.tuning.strata import checked_intervals, widths

# With this many candidates expected in a stratum, it is empty once in 500 million blocks.
_LEAST_CANDIDATES = 20


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Twisted(Guided):
    defensive: float = 1 / 64

    _separate = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_defensive(self.defensive)

    def _objection(self, problem: Problem, kind: Kind) -> str | None:
        if kind == "mean":
            return "aims at a tail, and an expectation has none"
        return super()._objection(problem, kind)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Twist(_Twisted):
    """Glasserman, Heidelberger and Shahabuddin's importance sampling, for every model.

    Each level or threshold gets its own twist and an equal share of n.

    Attributes:
        greeks: the approximation. By default it comes from the loss by autodiff.
        defensive: the share drawn from the model itself, which bounds weights by its inverse.
            Zero gives the paper's method.
        points: the point set: "random", "antithetic", "lhs", "sobol" or "faure".
    """

    points: str = "random"

    _name = "twist"

    def __post_init__(self) -> None:
        super().__post_init__()
        point_set(self.points)

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        problem, form, setup = twisting.diagonalised(problem)
        law, points = twisting.twisted_law(form, target), point_set(self.points)
        layout = lay_out(n, block_limit(problem), base=points.base)
        source = points.source(key, problem.dimension + 2, layout.replicates, layout.units)

        def draw(start: Array) -> Draws:
            bits = source(start, layout.block)
            twisted = to_uniform(bits[0], problem.dtype) >= self.defensive
            standard = standard_draws(problem.latent, to_normal(bits[1:], problem.dtype))
            return problem.evaluate(*_weighted(problem, law, standard, twisted, self.defensive))

        return Plan(
            draw,
            layout,
            setup=setup,
            randomised=points.randomised,
            extensible=points.extensible,
            ceiling=ceiling_of(self.defensive),
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class TwistStratified(_Twisted):
    """`Twist`, stratified on the approximation Q: the paper's ISS-Q.

    Strata are filled by rejection, which looks at Q alone: only accepted draws are revalued.

    Attributes:
        greeks, defensive: as for `Twist`.
        strata: a number of equally likely strata of Q under the twisted law, or their
            probabilities from the lowest Q up.
        allocation: each stratum's share of the draws. By default, its probability.
    """

    strata: Any = 40
    allocation: Any = None

    _name = "twist_stratified"

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, strata=checked_intervals(self.strata, "strata"))
        if self.allocation is not None:
            assign(self, allocation=checked_intervals(self.allocation, "allocation"))
            if (given := widths(self.allocation).size) != (count := widths(self.strata).size):
                raise ValueError(f"allocation has {given} shares, but there are {count} strata.")

    @property
    def _least_n(self) -> int:  # type: ignore[override]
        return REPLICATES * math.ceil((widths(self.strata).size + 1) / (1 - self.defensive))

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        nominal, dtype = widths(self.strata), problem.dtype
        # Each block is a whole stratified sample. Short ones would reject nearly every candidate.
        length = max(block_limit(problem) // REPLICATES, 16 * nominal.size)
        blocks = max(n // REPLICATES // length, 1)
        layout = Layout(REPLICATES, blocks, n // REPLICATES // blocks)
        plain = math.ceil(self.defensive * layout.block)
        quotas = _quotas(widths(self.allocation or self.strata), layout.block - plain)
        wanted = np.maximum(quotas + 3 * np.sqrt(quotas), _LEAST_CANDIDATES)
        tossed = math.ceil((wanted / nominal).max())
        if tossed * nominal.size >= 2**31 or tossed > 1000 * max(layout.block, 1000):
            raise ValueError(
                f"Filling these strata takes {tossed:,} candidates for {layout.block:,} draws. "
                "Make the smallest stratum more likely, or give it less of the allocation."
            )
        problem, form, setup = twisting.diagonalised(problem)
        law = twisting.twisted_law(form, target)
        form = twisting.under(law, form)
        edges, beyond = twisting.cuts(form, jnp.asarray(1 - nominal.cumsum()[:-1], dtype), 1e-3)
        probabilities = -jnp.diff(beyond, prepend=dtype.type(1), append=dtype.type(0))
        each = tossed + plain
        source = point_set("random").source(key, problem.dimension + 1, REPLICATES, blocks * each)
        stratum = np.repeat(np.arange(nominal.size), quotas)
        place = np.arange(stratum.size) - (quotas.cumsum() - quotas)[stratum]

        def draw(start: Array) -> Draws:
            normals = to_normal(source(start // layout.block * each, each), dtype)
            standard = standard_draws(problem.latent, normals)
            above = form(standard[..., :tossed])[None] > edges[:, None, None]
            ranked = jnp.sort(
                above.sum(0, dtype=jnp.int32) * tossed + jnp.arange(tossed)[None], stable=False
            )
            ends = jnp.pad(tossed - above.sum(2).T, ((0, 0), (1, 1)), constant_values=(0, tossed))
            filled = jnp.minimum(jnp.diff(ends), quotas[None])
            picked = jnp.take_along_axis(ranked, ends[:, stratum] + place[None], 1, mode="clip")
            # Equation 12 of Nguyen (2021): a stratum's probability over its share of the draws.
            shares = (probabilities[None] * stratum.size / jnp.maximum(filled, 1))[:, stratum]
            shares = jnp.where(place[None] < filled[:, stratum], shares, 0)
            chosen = jnp.take_along_axis(standard, picked[None] % tossed, 2, mode="clip")
            standard = jnp.concatenate([chosen, standard[..., tossed:]], axis=2)
            twisted = (np.arange(layout.block) < stratum.size)[None]
            points, weights = _weighted(problem, law, standard, twisted, plain / layout.block)
            shares = jnp.pad(shares.astype(dtype), ((0, 0), (0, plain)), constant_values=1)
            return problem.evaluate(points, weights * shares)

        return Plan(
            draw,
            layout,
            setup=setup,
            status=flag(~(probabilities > 0.7 * nominal), Status.TUNING_FAILED),
            ceiling=ceiling_of(self.defensive),
        )


def _quotas(shares: np.ndarray, total: int) -> np.ndarray:
    """Whole numbers that add up to `total`, each at least one, in about these shares."""
    spare = np.maximum(shares * total - 1, 1e-9)
    ends = np.round(spare.cumsum() / spare.sum() * (total - shares.size))
    return np.diff(ends, prepend=0).astype(np.int32) + 1


def _weighted(
    problem: Problem, law: Law, standard: Array, twisted: Any, defensive: float
) -> tuple[Array, Array]:
    """Points `[D, R, block]` from the law where `twisted`, else from the model, and weights.

    Without a defensive share a normal model's weight is exp(psi - theta Q), equation 11. For the t
    family it is the mean of Nguyen's equation 20 given the point, which has less variance.
    """
    scales = (law.spread * law.scales)[:, None, None]
    points = jnp.where(twisted[None], law.centre[:, None, None] + scales * standard, standard)
    ratios = jnp.exp(law.log_ratio(problem.latent, points.reshape(len(points), -1)))
    density = defensive + (1 - defensive) * ratios
    return points, 1 / density.reshape(points.shape[1:])
