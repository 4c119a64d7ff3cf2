"""The distribution of a quadratic in normal or Student t variables, by transform inversion.

Q = constant + sum(linear * t + eigenvalues * t^2), where t = z * sqrt(df / chi2), or t = z for
normal variables. Under Student's t, Q has no moment generating function. But Q > y exactly when
the indirect variable W = (chi2 / df) * (Q - y) is positive, and W has one (Nguyen 2021, section
4.2.2, for a linear Q). So both families are handled through the transform of W.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

# The contour leans this far from the vertical: half of the most that a normal term allows.
_LEAN = math.pi / 8
# The trapezoid rule then errs by about exp(-2 pi * lean / step) = 4e-14.
_STEP = 0.08
_CHUNK = 32


class Form(NamedTuple):
    """A quadratic in diagonal form: `linear` and `eigenvalues` are `[D]`, the rest scalars."""

    constant: Array
    linear: Array
    eigenvalues: Array
    df: Array | None

    def __call__(self, points: Array) -> Array:
        """The values at `points[D, ...]`."""
        linear = jnp.tensordot(self.linear, points, 1, precision="highest")
        square = jnp.tensordot(self.eigenvalues, points * points, 1, precision="highest")
        return self.constant + linear + square

    @property
    def centre(self) -> Array:
        """The mean under normal variables."""
        return self.constant + self.eigenvalues.sum()

    @property
    def scale(self) -> Array:
        """The standard deviation under normal variables, or 1 if that is zero."""
        scale = jnp.sqrt(jnp.sum(self.linear**2 + 2 * self.eigenvalues**2))
        return jnp.where(scale > 0, scale, 1)


def exponent(form: Form, level: Array, s: Array) -> Array:
    """The coefficient of chi2 / df in log E[exp(s W) | chi2], for one real or complex s."""
    return s * (
        jnp.sum(form.linear**2 * (s / (2 - 4 * s * form.eigenvalues))) + form.constant - level
    )


def cumulant(form: Form, level: Array, s: Array) -> Array:
    """log E exp(s W). For normal variables, Glasserman et al.'s psi(s) - s * (level - constant)."""
    mixed = exponent(form, level, s)
    if form.df is not None:
        mixed = -form.df / 2 * jnp.log1p(-2 * mixed / form.df)
    return mixed - jnp.log(1 - 2 * s * form.eigenvalues).sum() / 2


def saddle(
    form: Form, level: Array, pole: int = 0, shrinkage: float | None = None
) -> tuple[Array, Array]:
    """The s > 0 that minimises E exp(s W) / s^pole, and whether Q can exceed the level at all.

    With `shrinkage`, s stops where the variances that the twist reduces have moved that far from
    one, in relative entropy.
    """
    reach = math.log(jnp.finfo(form.linear.dtype).eps) * -1.2
    slope = jax.grad(cumulant, 2)

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        s = jnp.exp(middle) / form.scale
        short = (2 * s * form.eigenvalues.max() < 1) & (slope(form, level, s) < pole / s)
        if form.df is not None:
            short &= 2 * exponent(form, level, s) < form.df
        if shrinkage is not None:
            precisions = 1 - 2 * s * jnp.minimum(form.eigenvalues, 0)
            short &= jnp.sum(1 / precisions - 1 + jnp.log(precisions)) / 2 < shrinkage
        return jnp.where(short, middle, ends[0]), jnp.where(short, ends[1], middle)

    top = jnp.asarray(reach, form.linear.dtype)
    low, high = lax.fori_loop(0, 32, halve, (-top, top))
    return jnp.exp(low) / form.scale, high < top


def tail(form: Form, level: Array) -> tuple[Array, Array]:
    """P(Q > level) and E[(Q - level)+], to about 1e-10 of their size in float64."""
    # The smaller tail is the one that can be had to a small relative error.
    lower = level < form.centre
    unit = jnp.where(lower, -1, 1) / form.scale
    standard = Form(jnp.zeros_like(unit), form.linear * unit, form.eigenvalues * unit, form.df)
    probability, excess = _invert(standard, (level - form.constant) * unit)
    variance = 1 if form.df is None else form.df / (form.df - 2)
    mean = form.constant + variance * form.eigenvalues.sum()
    return (
        jnp.where(lower, 1 - probability, probability),
        excess * form.scale + jnp.where(lower, mean - level, 0),
    )


def _invert(form: Form, level: Array) -> tuple[Array, Array]:
    """The integrals of E exp(s W) / (2 pi i s) and of its like for the excess, upwards in s.

    On a vertical line the integrand oscillates, and with few factors it hardly decays. All its
    singularities are real, so the line may be bent into a hyperbola through the saddle point, on
    which it decays fast. Which way to bend depends on the scales of the eigenvalues: both are
    tried, and the one that ends without much cancellation is kept.
    """
    dtype = form.linear.dtype
    start, possible = saddle(form, level, 1)
    height = cumulant(form, level, start)
    width = lax.rsqrt(jax.grad(jax.grad(cumulant, 2), 2)(form, level, start) + start**-2)
    negligible = max(float(jnp.finfo(dtype).eps), 1e-12) * width / start
    # One factor near its extreme decays like s^-1/2 until rounding in the level takes over.
    most = math.ceil(-1.3 * math.log(jnp.finfo(dtype).eps) / (_STEP * _CHUNK))

    def terms(node: Array, bend: Array) -> Array:
        u, rise = node * _STEP, math.cos(_LEAN)
        s = start + width * lax.complex(bend * (jnp.cosh(u) - 1), rise * jnp.sinh(u))
        velocity = width * lax.complex(bend * jnp.sinh(u), rise * jnp.cosh(u))
        term = jnp.exp(cumulant(form, level, s) - height) * (velocity / s) / jnp.where(node, 1, 2)
        # The excess is (df / chi2) * W+, and dividing by chi2 takes two degrees of freedom away.
        unmix = 1 if form.df is None else (form.df - 2 * exponent(form, level, s)) / (form.df - 2)
        return jnp.stack([term, term * (unmix * start / s)])

    def extend(
        chunk: Array, bend: Array, sums: Array, mass: Array, ended: Array
    ) -> tuple[Array, ...]:
        nodes = (chunk * _CHUNK + jnp.arange(_CHUNK)).astype(dtype)
        values = jax.vmap(terms, (0, None))(nodes, bend)
        sizes = jnp.nan_to_num(jnp.abs(values), nan=jnp.inf, posinf=jnp.inf)
        past = ended | (jnp.cumsum(sizes.max(1) < negligible) > 0)
        sums += jnp.where(past[:, None], 0, values.imag).sum(0)
        return sums, mass + jnp.where(past, 0, sizes[:, 0]).sum(), past[-1]

    def unsettled(state: Any) -> Array:
        chunk, (_, mass, ended) = state
        return possible & (chunk < most) & ~jnp.any(ended & (mass <= 2 * mass.min()))

    bends = jnp.array([1, -1], dtype) * math.sin(_LEAN)

    def advance(state: Any) -> Any:
        return state[0] + 1, jax.vmap(extend, (None, 0, 0, 0, 0))(state[0], bends, *state[1])

    nothing = jnp.zeros((2, 2), dtype), jnp.zeros(2, dtype), jnp.zeros(2, bool)
    _, (sums, mass, ended) = lax.while_loop(unsettled, advance, (0, nothing))
    best = sums[jnp.argmin(mass * jnp.where(ended, 1, 4))]
    found = jnp.where(possible, best * jnp.exp(height) * (_STEP / math.pi), 0).clip(0)
    return found[0], found[1] / start


def quantile(form: Form, mass: Array, tolerance: float = 0.0) -> Array:
    """The level that Q exceeds with probability `mass`. See `solve_tail` for the tolerance."""
    level, _ = solve_tail(lambda y: tail(form, y)[0], mass, form.centre, form.scale, tolerance)
    return jnp.where(jnp.any((form.linear != 0) | (form.eigenvalues != 0)), level, form.constant)


def solve_tail(
    survival: Callable[[Array], Array], mass: Array, centre: Array, scale: Array, tolerance: float
) -> tuple[Array, Array]:
    """The y with survival(y) = mass, and survival(y) itself.

    Secant steps on the normal score of the probability, within a bracket. They stop when the score
    is within `tolerance`, or as close as it can get. `centre` and `scale` give the first guess.
    """
    epsilon = float(jnp.finfo(scale.dtype).eps)
    target, tolerance = -ndtri(mass), max(tolerance, 1e-10, 20 * epsilon)

    def step(state: Any) -> Any:
        count, low, high, trial, last, last_miss, _ = state
        probability = survival(centre + scale * jnp.sinh(trial))
        miss = -ndtri(probability) - target
        low, high = jnp.where(miss < 0, trial, low), jnp.where(miss < 0, high, trial)
        slope = jnp.where(count > 0, (miss - last_miss) / (trial - last), jnp.cosh(trial))
        secant = trial - miss / slope
        # Secants crawl near the end of a bounded range, so late steps alternate with bisection.
        trusted = (secant > low) & (secant < high) & ((count < 8) | (count % 2 == 0))
        middle = jnp.clip((low + high) / 2, trial - 2.0**count / 4, trial + 2.0**count / 4)
        return count + 1, low, high, jnp.where(trusted, secant, middle), trial, miss, probability

    def unsolved(state: Any) -> Array:
        count, low, high, _, _, miss, _ = state
        return (count < 128) & (jnp.abs(miss) > tolerance) & (high - low > epsilon * (1 + abs(low)))

    one = jnp.ones_like(scale)
    state = 0 * one, -40 * one, 40 * one, jnp.arcsinh(target), one, jnp.inf * one, one
    *_, last, _, probability = lax.while_loop(unsolved, step, state)
    return centre + scale * jnp.sinh(last), probability
