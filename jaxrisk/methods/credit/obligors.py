"""A book as tuning sees it: only the uncertain defaults, and never more than a few thousand."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.methods.credit.twisting import default_probabilities
from jaxrisk.numerics.normal import tail_score
from jaxrisk.portfolios.credit import Credit

_MOST_REPRESENTATIVES = 2048
# Tuning gives each obligor at least this own loading, so that its probability has a slope.
LEAST_OWN_LOADING = 0.1
# No twist makes every default certain, so none aims at more than this share of them.
REACHABLE = 0.99


class Obligors(NamedTuple):
    """Rows that each stand for `counts` obligors alike. Every field has one entry a row."""

    counts: Array
    amounts: Array
    thresholds: Array
    loadings: Array
    own_loadings: Array

    def take(self, rows: Array) -> "Obligors":
        return jax.tree.map(lambda column: column[rows], self)

    def scores(self, book: Credit, common: Array) -> Array:
        """N^-1 of the probabilities of default `[rows, batch]`, given the common variates."""
        systematic = self.loadings @ common[-self.loadings.shape[1] :]
        margins = systematic - self.thresholds[:, None] * book._scale(common)
        return margins / self.own_loadings[:, None]


def uncertain(book: Credit) -> Obligors:
    """Every obligor, in money. Those whose loss is known beforehand count for nothing."""
    live = (book.probabilities > 0) & (book.probabilities < 1) & (book._mean_amounts > 0)
    return Obligors(
        counts=live.astype(book.exposures.dtype),
        amounts=jnp.where(live, book._mean_amounts, 0),
        thresholds=jnp.where(live, book._thresholds, 0),
        loadings=book.loadings,
        own_loadings=jnp.maximum(book._own_loadings, LEAST_OWN_LOADING),
    )


def certain_loss(book: Credit) -> Array:
    return jnp.where(book.probabilities >= 1, book._mean_amounts, 0).sum()


def relative_to(obligors: Obligors, book: Credit, loss: Array) -> Obligors:
    """The obligors with their amounts in units of what they must lose for the total to be `loss`.

    That is at least one default, and a little short of all of them.
    """
    amounts = obligors.amounts
    least = jnp.where(amounts > 0, amounts, jnp.inf).min()
    needed = jnp.minimum(jnp.maximum(loss - certain_loss(book), least), REACHABLE * amounts.sum())
    return obligors._replace(amounts=amounts / jnp.where(needed > 0, needed, 1))


def representatives(obligors: Obligors) -> Obligors:
    """A stratified sample, in proportion to roughly each obligor's loss in a bad year."""
    size = _MOST_REPRESENTATIVES
    if len(obligors.counts) <= size:
        return obligors
    sizes = obligors.amounts * default_probabilities(-obligors.thresholds / 2)
    running = jnp.cumsum(sizes)
    # Steps of the golden ratio within the strata do not lock on to a period in the book's order.
    marks = (np.arange(size) + (0.5 + np.arange(size) * 0.6180339887) % 1) / size
    rows = jnp.searchsorted(running, marks.astype(sizes.dtype) * running[-1])
    counts = jnp.where(sizes[rows] > 0, running[-1] / (size * sizes[rows]), 0)
    return obligors.take(rows)._replace(counts=counts)


def rough_quantile(book: Credit, tail: Array) -> Array:
    """A first guess at the loss of this tail probability: the one-factor formula, plus noise."""
    stress = tail_score(jnp.minimum(tail, 0.5))
    own = jnp.maximum(book._own_loadings, LEAST_OWN_LOADING)
    margins = jax.scipy.special.ndtri(book.probabilities) + jnp.sqrt(1 - own**2) * stress
    stressed, amounts = default_probabilities(margins / own), book._mean_amounts
    largest = jnp.maximum(amounts.max(), jnp.finfo(amounts.dtype).tiny)
    noise = largest * jnp.sqrt((amounts / largest) ** 2 @ (stressed * (1 - stressed)))
    return amounts @ stressed + noise
