"""The delta-gamma approximation in latent space, and its exponential twist.

Equation numbers are those of Glasserman, Heidelberger and Shahabuddin (2000).
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrisk.engine.problem import Problem, Target
from jaxrisk.numerics import quadratic_form
from jaxrisk.numerics.quadratic_form import Form
from jaxrisk.portfolios import Portfolio, greeks
from jaxrisk.tuning.laws import Law


def diagonalised(problem: Problem) -> tuple[Problem, Form, int]:
    """The problem turned so that its approximation is diagonal (eq. 2 and 3), and the cost of that.

    Supplied Greeks come first, then a portfolio's own, then the Taylor expansion of the function.
    Derivatives that are not finite count as zero: the approximation only guides the sample.
    """
    guide = problem.loss if problem.greeks is None else problem.greeks
    if problem.greeks is None and isinstance(guide, Portfolio):
        guide = greeks(guide, problem.model.dimension, dtype=problem.dtype)
    approximation = Problem(problem.model, guide, problem.factor)
    origin = jnp.zeros(problem.dimension, problem.dtype)
    expand = jax.value_and_grad(lambda point: approximation.losses(point).sum())
    (value, gradient), changes = jax.linearize(expand, origin)
    hessian = jax.vmap(changes)(jnp.eye(problem.dimension, dtype=problem.dtype))[1]
    value, gradient, hessian = (
        jnp.where(jnp.isfinite(x), x, 0) for x in (value, gradient, hessian)
    )
    eigenvalues, axes = jnp.linalg.eigh(-hessian / 2)
    form = Form(value, gradient @ axes, -eigenvalues, problem.latent.df)
    return problem.rotated(axes), form, 2 * (problem.dimension + 1) * (problem.greeks is None)


def twisted_law(form: Form, target: Target) -> Law:
    """The law under which the approximation is typically at the threshold (eq. 10 and 13).

    For the t family it is the twist of chi2 * (Q - x): a smaller chi-square, and normals whose mean
    is proportional to its root (Nguyen 2021, section 4.2.2). That is again a t law. Below the mean
    there is no twist. Near or beyond the maximum of Q, where the twist would collapse onto one
    point that says little about the true loss, it stops at a fixed loss of entropy.
    """
    level = target.values[0]
    if target.kind == "var":
        level = quadratic_form.quantile(form, level, tolerance=0.02)
    theta, _ = quadratic_form.saddle(form, level, shrinkage=min(4.5, 0.7 * form.linear.size))
    variances, spread = 1 / (1 - 2 * theta * form.eigenvalues), jnp.ones_like(theta)
    if form.df is not None:
        spread = jnp.sqrt(1 - 2 * quadratic_form.exponent(form, level, theta) / form.df)
    return Law(theta * form.linear * variances, jnp.sqrt(variances), jnp.maximum(spread, 1))


def under(law: Law, form: Form) -> Form:
    """The approximation as a function of the law's standard variates.

    A constant has no strata, so the first variate stands in for it.
    """
    scales, bent = law.spread * law.scales, form.eigenvalues * law.centre
    linear, eigenvalues = (form.linear + 2 * bent) * scales, form.eigenvalues * scales**2
    flat = ~jnp.any((linear != 0) | (eigenvalues != 0))
    return Form(jnp.zeros_like(form.constant), linear.at[0].add(flat * 1.0), eigenvalues, form.df)


def cuts(form: Form, tails: Array, tolerance: float) -> tuple[Array, Array]:
    """Levels that Q exceeds with about the probabilities `tails[K]`, and the exact ones."""

    def solve(tail: Array) -> tuple[Array, Array]:
        return quadratic_form.solve_tail(
            lambda level: quadratic_form.tail(form, level)[0],
            tail,
            form.centre,
            form.scale,
            tolerance,
        )

    return jax.lax.map(solve, tails)
