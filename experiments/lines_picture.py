"""Draw docs/pictures/lines.png: `python -m experiments.lines_picture`.

The brackets and scenarios are those of `auto`'s own search, on evenly spaced lines.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

from jaxrisk.methods.auto import crossings


def gap(across, along):
    """loss - threshold: a curved edge, and a jump over a thin band that no search finds."""
    band = (across > 0.9) & (jnp.abs(along - 1.9 - 0.1 * across) < 0.13)
    return along - 3 + 0.12 * across**2 - 0.2 * jnp.sin(2 * across) + 9 * band


@jax.jit
def sample(across, uniforms):
    guess = crossings.Parabola(jnp.full_like(across, -3), jnp.ones_like(across), 0 * across)
    start = crossings.begin(guess, lambda s: s)
    search = crossings.find(lambda s: gap(across, s), lambda s: s, start, 0.06)
    bracket = crossings.bracket(search, jnp.full_like(across, 1e-3))
    return bracket, crossings.stratify(bracket, uniforms)[0]


def main() -> None:
    random = np.random.default_rng(3)
    across = np.linspace(-1.9, 1.9, 12)
    bracket, scores = sample(across, random.uniform(0.15, 0.85, 12))
    own = 2.6 + 0.8 * random.normal(size=12)
    own[10] = 2.05  # one draw is put in the band, to show what becomes of it
    counted = own < bracket.low

    figure = Figure((8.4, 4.2), layout="constrained")
    axes = figure.subplots()
    x, y = np.meshgrid(np.linspace(0, 5, 500), np.linspace(-2.2, 2.2, 400))
    axes.contourf(x, y, gap(y, x) > 0, [0.5, 1.5], colors="#f6d5c8")
    axes.hlines(across, 0, 5, color="0.75", lw=0.6)
    axes.hlines(across, bracket.high, 5, color="#1f5fa8", lw=1.2, label="stratum beyond")
    axes.hlines(across, bracket.low, bracket.high, color="#e08a00", lw=6, label="bracket")
    axes.plot(scores.ravel(), np.tile(across, 3), "o", ms=3.5, c="#1f5fa8", label="scenario")
    axes.plot(own[counted], across[counted], "kD", ms=5, label="draw, counted")
    axes.plot(own[~counted], across[~counted], "D", ms=5, c="0.5", mfc="w", label="draw, weight 0")
    axes.text(4.95, 2.05, "loss region", ha="right", va="center", color="#9c3d18")
    axes.set(xlabel="position on the line (normal score)", ylabel="base", xlim=(0, 5))
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "pictures" / "lines.png", dpi=100)


if __name__ == "__main__":
    main()
