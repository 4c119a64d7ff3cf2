"""Large option books: their time beside that of 50 options, and the error of their tables."""

import jax
import numpy as np

import jaxrisk
from experiments.study import print_table, run_parts, seconds

HORIZON = 10 / 252


def options(rows: int, underlyings: int, american: bool, moving: bool) -> jaxrisk.Options:
    """Calls and puts, long and short, of which about one in thirty expires within the horizon."""
    random = np.random.default_rng(rows)
    factor = np.arange(rows) % underlyings
    spot, quantity, is_call = 50.0 + factor, random.normal(-2, 10, rows), random.random(rows) < 0.5
    return jaxrisk.Options(
        calls=quantity * is_call,
        puts=quantity * ~is_call,
        spot=spot,
        strike=spot * random.uniform(0.8, 1.2, rows),
        expiry=random.integers(3, 366, rows) / 365,
        volatility=random.uniform(0.15, 0.45, rows),
        horizon=HORIZON,
        rate=0.04,
        factor=factor,
        american=american,
        volatility_factor=underlyings if moving else None,
        volatility_changes="log",
        max_return=10.0,
    )


def model(underlyings: int, moving: bool) -> jaxrisk.TCopula:
    """Ten days of stocks with a volatility of 30%, and of an index like the VIX."""
    loadings = np.append(np.full(underlyings, 0.6), [-0.7] * moving)
    scales = np.append(np.full(underlyings, 0.045), [0.15] * moving)
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    return jaxrisk.TCopula(correlation, 8, jaxrisk.marginals.student_t(0 * scales, scales, 5))


def _name(american: bool, moving: bool) -> str:
    return ("American" if american else "European") + ", volatility moves" * moving


def _time(rows: int, american: bool, moving: bool) -> float:
    problem = jax.random.key(0), model(50, moving), options(rows, 50, american, moving)
    seconds(lambda: jaxrisk.var_es(*problem, 0.99))
    return seconds(lambda: jaxrisk.var_es(*problem, 0.99))


def _speed(moving: bool) -> None:
    def row(american: bool) -> list[str]:
        few, many = (_time(rows, american, moving) for rows in (50, 5000))
        return [_name(american, moving), f"{few:.2f} s", f"{many:.2f} s", f"{many / few:.1f}"]

    print_table(["options", "50", "5,000", "ratio"], map(row, (False, True)))


def speed(_: int) -> None:
    """99% VaR and ES by the default method on 50 underlyings, with the tables built in the call."""
    _speed(moving=False)


def speed_with_volatility(_: int) -> None:
    """The same, when one more factor moves every implied volatility."""
    _speed(moving=True)


def accuracy(_: int) -> None:
    """200 options on one underlying, where no error averages out between tables.

    Errors are against pricing each option, on the same 2^15 scenarios, relative to the 99% VaR.
    """

    def row(american: bool, moving: bool) -> list[str]:
        book = jax.jit(lambda held: held._prepared())(options(200, 1, american, moving))
        drawn = model(1, moving).sample(jax.random.key(0), 2**15).T.reshape(1 + moving, 64, -1)
        losses = jax.jit(lambda held, x: jax.lax.map(held._losses, x.swapaxes(0, 1)).ravel())
        read, priced = (np.asarray(losses(each, drawn)) for each in (book, book.exact))
        var, tail = np.quantile(priced, 0.99), priced > np.quantile(priced, 0.99)
        near = np.abs(priced.argsort().argsort() / len(priced) - 0.99) < 0.003
        errors = (read - priced) / var
        shown = np.abs(errors).max(), abs(errors[near].mean()), abs(errors[tail].mean())
        return [_name(american, moving), *(f"{error:.0e}" for error in shown)]

    rows = (row(american, moving) for moving in (False, True) for american in (False, True))
    print_table(["options", "largest error", "mean near the VaR", "mean beyond it"], rows)


if __name__ == "__main__":
    parts = {"speed": speed, "speed-with-volatility": speed_with_volatility, "accuracy": accuracy}
    run_parts(__doc__, parts, keys=1)
