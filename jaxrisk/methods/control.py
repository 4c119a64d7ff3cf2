"""The delta-gamma approximation as a control variate."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.blocks import Sums, fold
from jaxrisk.engine.layout import REPLICATES, block_limit, lay_out
from jaxrisk.engine.plan import Plan
from jaxrisk.engine.problem import Draws, Kind, Problem, Target
from jaxrisk.methods.guided import Guided
from jaxrisk.numerics import quadratic_form
from jaxrisk.numerics.quadratic_form import Form
from jaxrisk.points import point_set, to_normal
from jaxrisk.tuning import twisting
from jaxrisk.tuning.laws import standard_draws

# An indicator is dropped if half a replicate expects fewer draws than this on either side of it, or
# between it and the next: a coefficient fitted to so few is mostly noise.
_LEAST_DRAWS = 10


@dataclasses.dataclass(frozen=True, kw_only=True)
class Control(Guided):
    """Plain scenarios, weighted so that the approximation Q gets its known answer.

    This is the regression estimator in the weighted form of Nguyen (2021), equation 6, so it serves
    VaR and ES too. A first pass over Q alone, which costs no loss evaluation, finds the weights.
    Each half of a replicate fits the coefficient for the other, which makes the estimate unbiased.

    Attributes:
        greeks: the approximation. By default it comes from the loss by autodiff.
        variate: "indicator" for 1{Q > x} at each threshold or at Q's own VaR, or "quadratic" for Q
            itself. An expectation always uses Q itself.
    """

    variate: str = "indicator"

    _name = "control"
    _least_n = 1024

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variate not in ("indicator", "quadratic"):
            raise ValueError(f"variate must be 'indicator' or 'quadratic', not {self.variate!r}.")

    def _plan(self, key: Array, problem: Problem, target: Target, n: int) -> Plan:
        problem, form, setup = twisting.diagonalised(problem)
        layout = lay_out(n // 2, block_limit(problem), replicates=REPLICATES, width=2)
        source = point_set("random").source(
            key, problem.dimension + 1, 2 * REPLICATES, layout.units
        )
        indicators = self.variate == "indicator" and target.kind != "mean"
        if indicators:
            levels, means, used = _indicators(form, target.kind, target.values, layout.units)

        def sample(start: Array) -> tuple[Array, Array]:
            """Points, and controls `[2 R, K, block]` less their known means."""
            normals = to_normal(source(start, layout.block), problem.dtype)
            points = standard_draws(problem.latent, normals)
            values = form(points)[:, None]
            if not indicators:
                return points, _standardised(form, values)
            errors = (values > levels[None, :, None]) - means[None, :, None]
            return points, errors * used[None, :, None]

        def summarise(controls: Array, _: None) -> Sums:
            return Sums((controls.sum(2), controls @ controls.swapaxes(1, 2)))

        folded = fold(
            lambda at: sample(at)[1], summarise, layout.blocks, layout.block, problem.axes
        )
        errors, squares = (total / layout.units for total in folded.sums.total)
        covariances = squares - errors[:, :, None] * errors[:, None]
        others = jnp.roll(errors, REPLICATES, axis=0)
        slopes = jnp.linalg.pinv(covariances, hermitian=True) @ others[:, :, None]

        def draw(start: Array) -> Draws:
            points, controls = sample(start)
            weights = (1 - (slopes * (controls - errors[:, :, None])).sum(1)) / 2
            halves = 2, REPLICATES, layout.block
            return problem.evaluate(points.reshape(-1, *halves), weights.reshape(halves))

        return Plan(draw, layout, cost=2, setup=setup, extensible=False)


def _indicators(form: Form, kind: Kind, values: Array, units: int) -> tuple[Array, Array, Array]:
    """The levels, the probability that Q exceeds each, and whether each is used."""
    if kind == "var":
        levels, means = twisting.cuts(form, values, 1e-3)
    else:
        levels, means = values, jax.lax.map(lambda x: quadratic_form.tail(form, x)[0], values)
    least, order = _LEAST_DRAWS / units, jnp.arange(means.size)
    gaps = means[:, None] - means[None]
    crowded = (gaps < least) & ((gaps > 0) | ((gaps == 0) & (order[:, None] > order[None])))
    used = (means > least) & (means < 1 - least) & ~crowded.any(1)
    return levels, jnp.where(used, means, 0), used


def _standardised(form: Form, values: Array) -> Array:
    """Q less its mean, over its scale; zero where tails are too heavy for Q to have a variance."""
    if form.df is None:
        return (values - form.centre) / form.scale
    mean = form.constant + form.eigenvalues.sum() * form.df / (form.df - 2)
    finite = form.df > jnp.where(form.eigenvalues.any(), 4, 2)
    return jnp.where(finite, (values - mean) / form.scale, 0)
