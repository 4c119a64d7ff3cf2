"""The proposal for everything but the position on the line: a defensive mixture.

Every component is a normal law for the common variates across the line. Some also twist the
obligors' own variates, and some shift that of one large obligor. Each may come with extra
defaults. A draw's weight is the model's density over the whole mixture's, so it never exceeds one
over the model's own share.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrisk.engine.estimates import ratio
from jaxrisk.methods.credit.extras import Extras, Pushes, find_extras
from jaxrisk.methods.credit.jumps import Jumps, find_jumps
from jaxrisk.methods.credit.modes import Modes, find_modes
from jaxrisk.methods.credit.obligors import (
    REACHABLE,
    Obligors,
    relative_to,
    representatives,
    uncertain,
)
from jaxrisk.methods.credit.twisting import FARTHEST, default_probabilities, twist
from jaxrisk.methods.credit.variates import twisted_normals
from jaxrisk.numerics.kernels import apart
from jaxrisk.portfolios.credit import Credit

# The shares of the draws from the model itself, the model widened, and the points on rays.
MODEL_SHARE, _WIDE_SHARE, _RAY_SHARE = 1 / 8, 1 / 16, 1 / 8
# The jumps' share, where the largest amount is nothing and where it makes the loss alone.
_JUMP_SHARES = 1 / 8, 3 / 8
# Most draws at the likeliest modes are twisted. Each twist costs a pass over the obligors.
_TWISTED_MODES, _TWISTED_SHARE = 2, 7 / 8
# A lumpy loss passes its target in strides, so further twists aim these shares of the largest
# amount beyond it. Where that amount makes the loss alone, they take half of the modes' draws.
_STRIDES, _FURTHER_SHARE = (0.5, 1.0), 1 / 2
_MOST_LARGE = 64
# The share of the aimed draws that get extra defaults, in the coarsest book. Below this coarseness
# no one default matters, and the book is spared their cost.
_EXTRA_SHARE, _FINE = 1 / 2, 1 / 4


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


def tuned_mixture(book: Credit, loss: Array) -> Mixture:
    """The mixture for losses beyond `loss`."""
    everyone = relative_to(uncertain(book), book, loss)
    # Past the loss itself a larger amount makes the event no likelier, but would weaken the twist.
    capped = everyone._replace(amounts=jnp.minimum(everyone.amounts, 1))
    sample = representatives(capped)
    aims = 1 + jnp.array(_STRIDES, loss.dtype) * capped.amounts.max()
    aims = jnp.maximum(jnp.minimum(aims, REACHABLE * capped.amounts.sum()), 1)
    modes, on_rays, further = find_modes(book, sample, aims)
    direction = _direction(book, modes)
    large = lax.top_k(everyone.amounts, min(len(book.exposures), _MOST_LARGE))[1]
    jumps = find_jumps(book, everyone.take(large), sample, direction)
    anchors = Modes(
        *(
            jnp.concatenate(pair, -1)
            for pair in zip(modes.take(_twisted(modes)), further, strict=True)
        )
    )

    origin = jnp.zeros((len(direction), 2), direction.dtype)
    means = jnp.concatenate(
        [anchors.points, modes.points, on_rays.points, origin, jumps.common], axis=1
    )
    means -= direction[:, None] * (direction @ means)[None]
    # The widened model reaches as far from the line as the modes do, in every direction.
    across = (modes.points**2).sum(0) - (direction @ modes.points) ** 2
    widening = jnp.sqrt(1 + _flattened(modes.log_masses) @ across / max(len(direction) - 1, 1))
    centre, spread = _extent(modes, jumps, direction)
    shares = _shares(modes, on_rays, jumps, everyone.amounts[large])
    # The model and the widened model aim at nothing, and keep their shares whole.
    aimed = shares.at[-len(large) - 2 : -len(large)].set(0)
    extra_shares = aimed * _extra_share(capped.amounts.max(), anchors.thetas.max())
    # Under a t copula the mixing variable is that of the likeliest mode.
    typical = centre * direction
    if book.df is not None:
        typical = typical.at[0].set(modes.points[0, 0])
    return Mixture(
        direction=direction,
        centre=centre,
        spread=spread,
        shares=shares - extra_shares,
        extra_shares=extra_shares,
        means=means,
        scales=jnp.ones(means.shape[1], means.dtype).at[-len(large) - 1].set(widening),
        twists=_twists(book, capped, anchors),
        large=large,
        jumps=jumps.own,
        extras=find_extras(book, capped, direction, typical),
    )


def _extra_share(largest: Array, theta: Array) -> Array:
    """A book is coarse if one default makes up much of the loss, or much of its rarity."""
    coarseness = jnp.maximum(largest, -jnp.expm1(-theta * largest))
    return jnp.where(coarseness > _FINE, _EXTRA_SHARE * coarseness, 0)


def _twists(book: Credit, obligors: Obligors, anchors: Modes) -> Twists:
    scores = jnp.clip(obligors.scores(book, anchors.points), -FARTHEST, FARTHEST)
    # A default that is nearly certain needs no help, and 1 - p would lose its digits.
    tilts = jnp.where(scores < 3, obligors.amounts[:, None] * anchors.thetas[None], 0)
    twisted = twist(default_probabilities(scores), tilts)
    return Twists(
        cuts=-scores,
        probabilities=twisted.probability,
        twisted=twisted.twisted,
        tilts=twisted.tilt,
        cumulants=twisted.cumulants.sum(0),
        below=twisted.normaliser / twisted.discount,
        above=twisted.normaliser,
    )


def _twisted(modes: Modes) -> Array:
    return lax.top_k(modes.log_masses, _TWISTED_MODES)[1]


def _flattened(log_masses: Array) -> Array:
    """Shares in proportion to the roots of the masses, which are too rough to starve a route on."""
    return jax.nn.softmax(jnp.maximum(log_masses, -1e4) / 2)


def _shares(modes: Modes, on_rays: Modes, jumps: Jumps, amounts: Array) -> Array:
    """`amounts` are those of the large obligors, in units of the loss."""
    capped = jnp.minimum(amounts, 1)
    lumpiness = capped.max()
    jump_share = _JUMP_SHARES[0] + (_JUMP_SHARES[1] - _JUMP_SHARES[0]) * lumpiness
    # Half go by each name's part in ES, and half by size, so that its contribution has draws.
    by_part = _flattened(jumps.log_masses + jnp.log(amounts))
    by_size = _flattened(4 * jnp.log(capped))

    mode_share = 1 - MODEL_SHARE - _WIDE_SHARE - _RAY_SHARE - jump_share
    further_share = mode_share * _FURTHER_SHARE * lumpiness
    plain = (mode_share - further_share) * _flattened(modes.log_masses)
    twisted = _TWISTED_SHARE * plain[_twisted(modes)]
    return jnp.concatenate(
        [
            twisted,
            jnp.full(len(_STRIDES), further_share / len(_STRIDES)),
            plain.at[_twisted(modes)].add(-twisted),
            _RAY_SHARE * _flattened(on_rays.log_masses),
            jnp.array([MODEL_SHARE, _WIDE_SHARE], plain.dtype),
            jump_share * (by_part + by_size) / 2,
        ]
    )


def _direction(book: Credit, modes: Modes) -> Array:
    """The mean direction of the modes among the factors. A line serves opposite ones alike."""
    mixed = book.df is not None
    factors = modes.points[mixed:]
    units = ratio(factors, jnp.linalg.norm(factors, axis=0, keepdims=True))
    signs = jnp.where(units[:, 0] @ units < -0.5, -1, 1)
    mean = units @ (signs * _flattened(modes.log_masses))
    length = jnp.linalg.norm(mean)
    direction = jnp.where(length > 1e-3, mean / length, jnp.arange(len(mean)) == 0)
    return jnp.pad(direction, (int(mixed), 0))


def _extent(modes: Modes, jumps: Jumps, direction: Array) -> tuple[Array, Array]:
    """The mean and deviation of the positions of the modes and jumps on the line."""
    positions = jnp.concatenate([direction @ modes.points, jumps.positions])
    masses = jax.nn.softmax(jnp.concatenate([modes.log_masses, jumps.log_masses]))
    centre = masses @ positions
    return centre, jnp.sqrt(masses @ (positions - centre) ** 2)
