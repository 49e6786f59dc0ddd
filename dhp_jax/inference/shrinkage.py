"""Light priors for point estimates."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array


class Near(eqx.Module):
    """Normal around `centre`, on the log scale if `log`."""

    centre: Any
    spread: Any
    log: bool = eqx.field(static=True, default=False)

    def log_prob(self, value: Array) -> Array:
        return -0.5 * ((jnp.log(value / self.centre) if self.log else value - self.centre) / self.spread) ** 2


class NearOrFarBelow(eqx.Module):
    """`Near` on the log scale, but with a power tail below `centre`, for a share that some data lack altogether."""

    centre: Any
    spread: Any

    def log_prob(self, value: Array) -> Array:
        normal = Near(self.centre, self.spread, log=True).log_prob(value)
        return jnp.where(value < self.centre, -2 * jnp.log1p(-normal / 2), normal)


class SumAtMost(eqx.Module):
    """A normal tail of this `spread` on the sum of the named parameters, where that exceeds `most`."""

    names: tuple[str, ...] = eqx.field(static=True)
    most: Any
    spread: Any

    def log_prob(self, values: Mapping[str, Array]) -> Array:
        total = sum(values[name].sum() for name in self.names)
        return -0.5 * (jnp.maximum(total - self.most, 0) / self.spread) ** 2


def _ratio(value: Array, typical: Array) -> Array:
    """It is 1 where `typical` is 0, as for the gains that a mask forbids."""
    return jnp.where(typical > 0, value / jnp.where(typical > 0, typical, 1.0), 1.0)


class Roughly(eqx.Module):
    """Within a factor of about 3 of `typical`. Its tails fall as a power, so that a few values can stand far out."""

    typical: Any

    def log_prob(self, value: Array) -> Array:
        ratio = _ratio(value, self.typical)
        return 2 * jnp.log(ratio) - 4 * jnp.log1p(ratio)


class PseudoEvents(eqx.Module):
    """As if `weight` events had been seen where `typical` predicts that many. It keeps a rate above zero."""

    typical: Any
    weight: Any

    def log_prob(self, value: Array) -> Array:
        ratio = _ratio(value, self.typical)
        return self.weight * (jnp.log(ratio) - ratio)


class Baselines(eqx.Module):
    """`PseudoEvents` on the log of each series' baseline, except that a rise in which all share is resisted once.

    Series share their kernel, so their priors would otherwise add up, and fix its mass whatever the counts say.
    """

    typical: Any
    weight: Any

    def log_prob(self, value: Array) -> Array:
        rates = jnp.exp(value)
        shared = jnp.maximum((rates / self.typical).mean(), 1.0)
        repeats = (value.size - 1) * PseudoEvents(1.0, self.weight).log_prob(shared)
        return PseudoEvents(self.typical, self.weight).log_prob(rates).sum() - repeats


class Sceptical(eqx.Module):
    """Exponential with this `mean`. It holds a non-negative value at 0 unless the data pull hard."""

    mean: Any

    def log_prob(self, value: Array) -> Array:
        return -value / self.mean


class WithFreeGains(eqx.Module):
    """A `prior` on the masses of a kernel between series, times the Occam factor of the gains that multiply it.

    More mass lets those gains fit more noise. At a joint mode that is a reward, as large as the likelihood's whole
    objection to a mass that is not there. Integrating them out would cancel it, and this does so for series that are
    alike and independent, with gains whose prior spread equals their share.
    """

    prior: Any
    decays: Any
    n_series: Any
    n_bins: Any

    def log_prob(self, value: Array) -> Array:
        products = jnp.outer(self.decays, self.decays)
        squared_kernel = value @ (products / (self.decays[:, None] + self.decays - products)) @ value
        others = self.n_series - 1
        occam = -0.5 * self.n_series * others * jnp.log1p(self.n_bins * squared_kernel / others**2)
        return self.prior.log_prob(value).sum() + occam
