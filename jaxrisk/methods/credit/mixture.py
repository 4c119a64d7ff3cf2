"""The proposal for everything but the position on the line: a defensive mixture.

Every component is a normal law for the common variates across the line. Some also twist the
obligors' own variates, and some shift that of one large obligor. Each may come with extra
defaults. A draw's weight is the model's density over the whole mixture's, so it never exceeds one
over the model's own share.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrisk.methods.credit.extras import Extras, Pushes
from jaxrisk.methods.credit.variates import twisted_normals
from jaxrisk.numerics.kernels import apart
from jaxrisk.portfolios.credit import Credit


class Twists(NamedTuple):
    """Twists that are fixed at the modes, so that they hold along a whole line."""

    cuts: Array  # [obligors, twists], the own variate above which an obligor defaults at the mode
    probabilities: Array  # [obligors, twists], of passing the cut
    twisted: Array  # [obligors, twists], the same under the twist
    tilts: Array  # [obligors, twists]
    cumulants: Array  # [twists]
    # [obligors, twists], the model's density over the twisted one on each side of the cut.
    below: Array
    above: Array


class Variates(NamedTuple):
    """What a block of draws is made from."""

    component: Array  # [N], uniform
    shift: Array  # [N], uniform: picks the factors' shift that goes with extra defaults
    common: Array  # [common, N], normal
    own: Array  # [obligors, N], uniform


class Drawn(NamedTuple):
    common: Array  # [common, N], across the line
    own: Array  # [obligors, N]
    weights: Array  # [N], the model's density over the mixture's


class Mixture(NamedTuple):
    """Components in the order: twists, modes, rays, the model, the widened model, jumps."""

    direction: Array  # [common], of the lines: a unit vector among the factors
    centre: Array  # where on the line large losses lie
    spread: Array  # how far the modes and jumps lie from that
    shares: Array  # [components], of the draws without extra defaults
    extra_shares: Array  # [components], of those with them
    means: Array  # [common, components]
    scales: Array  # [components]
    twists: Twists
    large: Array  # [large], the rows of the obligors that have a jump
    jumps: Array  # [large], the shifts of their own variates
    extras: Extras

    def draw(self, book: Credit, variates: Variates) -> Drawn:
        def with_extras(variates: Variates) -> Drawn:
            return self._draw_with_extras(book, variates)

        return lax.cond(self.extra_shares.sum() > 0, with_extras, self._draw_plain, variates)

    def _draw_plain(self, variates: Variates) -> Drawn:
        component = _pick(self.shares, variates.component)
        common = self._common(component, variates.common)
        own = self._own(component, variates.own, jnp.zeros((1, 1), bool))
        logs = self._log_ratios(common, own) + jnp.log(self.shares)[:, None]
        return Drawn(common, own, 1 / jnp.exp(logs).sum(0))

    def _draw_with_extras(self, book: Credit, variates: Variates) -> Drawn:
        shares, shifts = jnp.concatenate([self.shares, self.extra_shares]), self.extras.shifts
        extra, component = jnp.divmod(_pick(shares, variates.component), len(self.shares))
        shift = _pick(jnp.full_like(shifts[0], 1 / shifts.shape[1]), variates.shift)
        common = self._common(component, variates.common) + jnp.where(extra, shifts[:, shift], 0)

        # The low end of each uniform decides on a push, and either part is then stretched to one.
        pushes = apart(Extras.pushes)(self.extras, book, common)
        chances = jnp.where(extra[None], pushes.chances, 0)
        pushed = variates.own < chances
        uniforms = variates.own - jnp.where(pushed, 0, chances)
        uniforms /= jnp.where(pushed, chances, 1 - chances)
        # Rounding must not take them to the very ends, where a normal variate is infinite.
        least = jnp.finfo(uniforms.dtype).epsneg
        uniforms = jnp.clip(uniforms, least * chances, 1 - least)
        own = self._own(component, uniforms, pushed) + jnp.where(pushed, pushes.means, 0)

        logs = self._log_ratios(common, own)
        added = self.extras.log_ratios(self.means, common) + self._log_push_ratios(pushes, own)
        logs = jnp.concatenate([logs, logs + added]) + jnp.log(shares)[:, None]
        return Drawn(common, own, 1 / jnp.exp(logs).sum(0))

    def _common(self, component: Array, normals: Array) -> Array:
        chosen = (jnp.arange(len(self.shares))[:, None] == component[None]).astype(normals.dtype)
        common = self.means @ chosen + (self.scales @ chosen)[None] * normals
        return common - self.direction[:, None] * (self.direction @ common)[None]

    def _own(self, component: Array, uniforms: Array, exempt: Array) -> Array:
        """The own variates under each draw's twist or jump. The `exempt` are standard normal."""
        # Where no twist is chosen, equal probabilities leave the variates as they are.
        probability = twisted = jnp.full_like(uniforms, 0.5)
        for index in range(len(self.twists.cumulants)):
            here = (component == index)[None] & ~exempt
            probability = jnp.where(here, self.twists.probabilities[:, index, None], probability)
            twisted = jnp.where(here, self.twists.twisted[:, index, None], twisted)
        own = twisted_normals(uniforms, probability, twisted)
        jumping = jnp.arange(len(self.shares))[-len(self.large) :, None] == component[None]
        jumping &= ~jnp.broadcast_to(exempt, own.shape)[self.large]
        return own.at[self.large].add(jnp.where(jumping, self.jumps[:, None], 0))

    def _log_ratios(self, common: Array, own: Array) -> Array:
        """The logarithm of each component's density over the model's, `[components, N]`."""
        squares, scales = (common**2).sum(0)[None], self.scales[:, None]
        distances = squares - 2 * self.means.T @ common + (self.means**2).sum(0)[:, None]
        logs = (squares - distances / scales**2) / 2 - (len(common) - 1) * jnp.log(scales)

        twists = self.twists
        passed = [
            twists.tilts[:, index] @ (own > twists.cuts[:, index, None]).astype(own.dtype)
            for index in range(len(twists.cumulants))
        ]
        logs = logs.at[: len(passed)].add(jnp.stack(passed) - twists.cumulants[:, None])
        return logs.at[-len(self.large) :].add(self._log_jump_ratios(own))

    def _log_jump_ratios(self, own: Array) -> Array:
        return self.jumps[:, None] * (own[self.large] - self.jumps[:, None] / 2)

    def _log_push_ratios(self, pushes: Pushes, own: Array) -> Array:
        """What the pushes add to `_log_ratios`.

        They multiply an obligor's density by (1 - chance) (1 + odds), where the odds of a push are
        lower by as much as the component itself favours the variate.
        """
        odds, twists = apart(Pushes.odds)(pushes, own), self.twists

        def log_product(odds: Array) -> Array:
            return jnp.log(jnp.minimum((1 + odds).prod(0), jnp.finfo(odds.dtype).max))

        logs = jnp.broadcast_to(log_product(odds), (len(self.shares), own.shape[1]))
        for index in range(len(twists.cumulants)):
            cuts, above, below = (
                part[:, index, None] for part in (twists.cuts, twists.above, twists.below)
            )
            logs = logs.at[index].set(log_product(odds * jnp.where(own > cuts, above, below)))
        odds, favoured = odds[self.large], self._log_jump_ratios(own)
        jumped = jnp.logaddexp(0, jnp.log(odds) - favoured) - jnp.log1p(odds)
        logs = logs.at[-len(self.large) :].add(jumped)
        return logs + jnp.log((1 - pushes.chances).prod(0))[None]


def _pick(shares: Array, uniforms: Array) -> Array:
    return (jnp.cumsum(shares)[:-1, None] < uniforms[None]).sum(0)
