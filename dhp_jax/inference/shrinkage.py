"""Light priors for point estimates, and learning how strongly a regression should be shrunk."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.inference.estimate import Estimate
from dhp_jax.parts.base import set_at
from dhp_jax.parts.baselines import Regression
from dhp_jax.parts.terms import Covariate

# A pseudo-observation of this weight and relative variance keeps each learned spread above zero.
_PSEUDO_WEIGHT, _PSEUDO_VARIANCE = 1.0, 0.2


class Near(eqx.Module):
    """Normal around `centre`, on the log scale if `log`."""

    centre: Any
    spread: Any
    log: bool = eqx.field(static=True, default=False)

    def log_prob(self, value: Array) -> Array:
        return -0.5 * ((jnp.log(value / self.centre) if self.log else value - self.centre) / self.spread) ** 2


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


class Alike(eqx.Module):
    """The series, on the last axis, are normal around their own mean, which is free."""

    spread: Any

    def log_prob(self, value: Array) -> Array:
        return -0.5 * ((value - value.mean(-1, keepdims=True)) / self.spread) ** 2


def spread_of_mean(part: Any) -> np.ndarray:
    """For each column of a regression, the prior spread of the mean of its coefficients over the series."""
    return part.shrinkage / np.sqrt(part.coefficients[0].size)


def reestimated(estimate: Estimate, usual: Any, design_effect: float = 1.0) -> Any:
    """The model with the prior spread of each term moved towards the evidence's optimum, by MacKay's update.

    Covariates form one group. Within a term, the spreads keep the proportions that they have in `usual`. Where series
    have coefficients of their own, it is learned from their mean. The variance is divided by the `design_effect`, the
    factor by which the likelihood overrates what the data say.
    """
    model, slots = (
        estimate.model,
        {slot.path[:-1]: slot for slot in estimate.space.slots if slot.path[-1] == "coefficients"},
    )
    for (path, _, part), (_, _, first) in zip(model.walk(), usual.walk(), strict=True):
        if not isinstance(part, Regression) or path not in slots or estimate.covariance is None:
            continue
        values, span = part.coefficients.reshape(len(part.shrinkage), -1), slots[path].span
        squares = (values.mean(1) / spread_of_mean(first)) ** 2
        variances = estimate.covariance[span, span].reshape(*values.shape, *values.shape).mean((1, 3)).diagonal()
        determined = (1 - variances / spread_of_mean(part) ** 2).clip(0, 1)
        groups = np.concatenate(
            [
                [0 if isinstance(term, Covariate) else 1 + index] * len(term.names())
                for index, term in enumerate(part.terms)
            ]
        )
        factor = (np.bincount(groups, squares) + _PSEUDO_WEIGHT * _PSEUDO_VARIANCE) / (
            np.bincount(groups, determined) + _PSEUDO_WEIGHT
        )
        model = set_at(model, (*path, "shrinkage"), first.shrinkage * np.sqrt(factor[groups] / design_effect))
    return model
