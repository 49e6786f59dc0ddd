"""Weakly informative priors on the scale of the data, and the model that a draw from them stands for."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray
from numpyro import distributions
from numpyro.distributions import Distribution, constraints, transforms
from scipy.special import logit

from dhp_jax.inference.gp.learning import SPREADS, USUAL_SPREAD
from dhp_jax.inference.ranges import support_of
from dhp_jax.messages import InputError, choose
from dhp_jax.models.automatic import TILT_SPREAD
from dhp_jax.parts.base import PAIR, Parameter, get_at, set_at
from dhp_jax.parts.baselines import Linear, Regression
from dhp_jax.parts.calendar import Calendar
from dhp_jax.parts.channels import Regimes
from dhp_jax.parts.constraints import Gaussian, Simplex
from dhp_jax.parts.gains import Gain
from dhp_jax.parts.kernels import TiltedBasis
from dhp_jax.parts.terms import design_matrix
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import placed

_SPREADS = SPREADS | {"outlier_ratio": 0.5}  # Any wider, and outliers trade places with the usual counts.


def free_parameters(model: Any) -> dict[str, Parameter]:
    return {name: entry for name, entry in model.parameters().items() if not entry.fixed}


def _gain_scale(entry: Parameter, model: Any, rates: np.ndarray) -> Any:
    """Gains between series share about as much as one series' own, and rare marks may have large ones."""
    marking = getattr(get_at(model, entry.path[:2]), "marking", None)
    share = 1.0 if marking is None else np.mean(marking.probability)
    if entry.axes != PAIR or entry.value.shape != (len(rates),) * 2:
        return np.minimum(np.maximum(2 * entry.value, 0.05), 1.0)
    between = 0.5 / len(rates) * np.minimum(rates / rates[:, None], 10.0)
    return np.where(np.eye(len(rates)), 0.7, between) / np.sqrt(max(share, 0.01))


def _default(entry: Parameter, model: Any, data: Any) -> tuple[Any, ...]:
    """A function that builds the prior, and its arguments."""
    part, constraint, value, rates = entry.part, entry.constraint, entry.value, data.rates()
    if isinstance(part, Regression) and entry.field == "coefficients":
        if part.is_pooled:
            return _pooled, np.reshape(part.shrinkage, (-1, 1)), np.reshape(part.own_shrinkage, (-1, 1))
        if part.shrinkage is not None:
            return distributions.Normal, 0.0, np.broadcast_to(part.shrinkage, value.T.shape).T
        bins = np.linspace(0, data.n_bins - 1, 2000, dtype=int)
        spread = np.maximum(design_matrix(part.terms, data.timeline, bins).std((0, 2)), 1e-3)
        size = (rates if value.ndim == 2 else rates.mean()) if isinstance(part, Linear) else 1.5
        return distributions.Normal, 0.0, size / spread.reshape(-1, *[1] * (value.ndim - 1))
    if isinstance(part, Linear):
        return distributions.Normal, value, np.abs(value) * 2
    if isinstance(part, Calendar) and part.typical is not None:
        return distributions.Gamma, 2.0, 1 / part.typical
    if isinstance(part, Regimes):
        return (
            lambda *given: distributions.TruncatedNormal(*given, low=0.0),
            1.0,
            2.0 if part.shrinkage is None else part.shrinkage,
        )
    if isinstance(part, TiltedBasis) and entry.field == "tilt":
        return distributions.Normal, value, TILT_SPREAD
    if isinstance(part, Gain):
        return lambda scale: distributions.FoldedDistribution(distributions.StudentT(4.0, 0.0, scale)), _gain_scale(
            entry, model, rates
        )
    above, width = value - constraint.lower, constraint.upper - constraint.lower
    if constraint.log and np.isfinite(width):
        return partial(_logit_normal, lower=constraint.lower, width=width), logit(np.minimum(above / width, 0.9))
    if constraint.log:
        family = _starting_at(constraint.lower, distributions.LogNormal)
        return family, np.log(np.maximum(above, 1e-30)), _SPREADS.get(entry.name, USUAL_SPREAD)
    if np.isfinite(width):
        return distributions.Uniform, constraint.lower, constraint.upper
    if np.isfinite(constraint.lower):
        return _starting_at(constraint.lower, distributions.HalfNormal), 4 * np.maximum(above, 0.02)
    capped = partial(distributions.TruncatedNormal, high=constraint.upper)
    return capped if np.isfinite(constraint.upper) else distributions.Normal, value, np.maximum(np.abs(value) / 2, 2.0)


def _pooled(of_mean: np.ndarray, of_own: np.ndarray) -> Distribution:
    """Normal over the series, on the last axis, from the spreads of their mean and of departures from it."""
    centring = np.eye(of_own.shape[1]) - 1 / of_own.shape[1]
    covariance = of_mean[:, None] ** 2 + of_own[:, None] ** 2 * centring
    return distributions.MultivariateNormal(np.zeros_like(of_own), scale_tril=np.linalg.cholesky(covariance))


def _starting_at(lower: float, family: Any) -> Any:
    """A family of positive values, moved to begin at `lower`."""
    shift = transforms.AffineTransform(lower, 1.0, constraints.positive)
    return (lambda *given: distributions.TransformedDistribution(family(*given), shift)) if lower else family


def _logit_normal(centre: Any, lower: float, width: float) -> Distribution:
    steps: list[Any] = [transforms.SigmoidTransform()]
    if (lower, width) != (0, 1):
        steps.append(transforms.AffineTransform(lower, width, constraints.unit_interval))
    return distributions.TransformedDistribution(distributions.Normal(centre, 2.0), steps)


@placed()
def priors_for(
    model: Any, data: Any, given: Mapping[str, Distribution] | None = None
) -> tuple[Any, dict[str, Distribution]]:
    """A prior for each free parameter of a started model, and the model without the shrinkage that they replace.

    The prior of a Gaussian process is the standard normal on its whitened coordinates. That of a masked matrix
    covers its free entries, as a vector.
    """
    free, priors = free_parameters(model), {}
    for name, prior in (given or {}).items():
        choose(
            "free parameter", name, [name for name, entry in free.items() if not isinstance(entry.constraint, Gaussian)]
        )
        if not isinstance(prior, Distribution):
            raise InputError(f"The prior of {name} must be a numpyro distribution, not {prior!r}.")
    for name, entry in free.items():
        mask = entry.part.free_entries(entry.field)
        shape = entry.value.shape if mask is None else (int(mask.sum()),)
        if isinstance(entry.constraint, Gaussian):
            prior, shape = distributions.Normal(), (entry.part.n_whitened,)  # type: ignore[attr-defined]
        elif name in (given or {}):
            prior = (given or {})[name]
            _check_support(entry, prior)
        elif isinstance(entry.constraint, Simplex):
            prior = distributions.Dirichlet(np.ones(shape))
        else:
            build, *arguments = _default(entry, model, data)
            prior = build(
                *(np.broadcast_to(each, entry.value.shape)[... if mask is None else mask] * 1.0 for each in arguments)
            )
        try:
            priors[name] = prior.expand(shape[: len(shape) - prior.event_dim]).to_event()
        except ValueError:
            raise InputError(
                f"The prior of {name} has shape {prior.shape()}, but needs one that broadcasts to {shape}."
            ) from None
    for path, _, part in model.walk():
        if isinstance(part, Regression | Regimes | Calendar):
            model = set_at(model, (*path, "typical" if isinstance(part, Calendar) else "shrinkage"), None)
    return model, priors


def _check_support(entry: Parameter, prior: Distribution) -> None:
    (lower, upper), allowed = support_of(prior), entry.constraint
    known = not any(isinstance(bound, jax.core.Tracer) for bound in (lower, upper))
    if known and not isinstance(allowed, Simplex) and (np.any(lower < allowed.lower) or np.any(upper > allowed.upper)):
        raise InputError(f"{entry.name} must be {allowed.description}, but its prior reaches beyond that. Truncate it.")


def assemble(model: Any, values: Mapping[str, Any]) -> Any:
    """The model at values drawn from `priors_for`. Whitened ones come last, as they need the others."""
    entries = free_parameters(model)
    for name in sorted(values, key=lambda name: isinstance(entries[name].constraint, Gaussian)):
        entry, value = entries[name], values[name]
        if isinstance(entry.constraint, Gaussian):
            value = get_at(model, entry.path[:-1]).colour(value)
        elif value.shape != entry.value.shape:
            value = jnp.zeros(entry.value.shape).at[jnp.nonzero(entry.part.mask, size=len(value))].set(value)  # type: ignore[attr-defined]
        model = set_at(model, entry.path, value)
    return model


@compiled()
def draw_models(model: Any, priors: dict[str, Distribution], keys: PRNGKeyArray) -> Any:
    """One model from the priors for each key, stacked."""

    def one(key: PRNGKeyArray) -> Any:
        pairs = zip(priors.items(), jax.random.split(key, len(priors)), strict=True)
        return assemble(model, {name: prior.sample(own) for (name, prior), own in pairs})

    return jax.lax.map(one, keys)
