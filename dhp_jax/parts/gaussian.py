"""Parts with Gaussian-process priors. Each holds the values of its function, and the scales of their prior."""

import abc
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from dhp_jax.data.counts import Counts
from dhp_jax.data.timeline import Timeline
from dhp_jax.parts.base import PAIR, Part, Values, constant, parameter, setting
from dhp_jax.parts.baselines import Curve
from dhp_jax.parts.constraints import gaussian, non_negative, positive, real, scale
from dhp_jax.parts.kernels import Kernel, WindowKernel
from dhp_jax.parts.terms import Covariate, Harmonics, design_matrix
from dhp_jax.recursions.covariances import LagPrior, periodic_deviations

_DRIFT_WAVES = 16
_DRIFT_SPANS = 3  # The drift repeats after this many lengths of the data, long after it has forgotten them.


class GaussianPart(Part):
    """Its values are a linear function of standard normal coordinates."""

    @property
    @abc.abstractmethod
    def n_whitened(self) -> int:
        """The number of coordinates."""

    @abc.abstractmethod
    def colour(self, whitened: Float[Array, "size"]) -> Array:
        """The values at these coordinates."""

    @abc.abstractmethod
    def whiten(self) -> Array:
        """The coordinates of the present values."""


class GPBaseline(Curve, GaussianPart):
    """A level, a line, periodic functions, covariate effects and a slow drift, each with a prior of mean 0.

    The periodic prior is periodic_scale^2 exp(-2 sin^2(pi lag / period) / periodic_length^2), expanded in harmonics.
    The line is trend x (t + 1). Forecasts continue the line and the seasons, and the drift returns to 0.
    With several series, the scales of each are multiplied by its `unit`: its mean count relative to the others.
    """

    periods: tuple[float, ...] = setting((), converter=tuple)
    level_scale: Values = parameter(scale)
    periodic_scale: Values = parameter(scale, axes=["period"])
    periodic_length: Values = parameter(positive, axes=["period"])
    trend_scale: Values = parameter(scale)
    covariates: tuple[Any, ...] = setting((), converter=tuple)
    covariate_scale: Values = parameter(scale)
    drift: bool = setting(False)
    drift_scale: Values = parameter(scale)
    drift_length: Values = parameter(positive)
    coefficients: Values = parameter(gaussian, axes=["term", "series"], name="baseline")
    unit: Values = constant(positive, axes=["series"])
    harmonics: int | None = setting(None)
    span: int = setting(0)

    def start(self, data: Counts) -> Self:
        rates, nothing = data.rates(), np.zeros(0)
        mean, bins = float(rates.mean()), np.arange(data.n_bins if self.covariates else 0)

        def standardised(name: str) -> Covariate:
            values = data.timeline.covariate(name, bins)
            return Covariate(name, float(values.mean()), float(values.std()) or 1.0)

        # The harmonics left out hold under 1e-12 of a given prior's variance.
        shortest = float(np.min(self.periodic_length, initial=1e3)) if "periodic_length" in self.fixed else 1.0
        self = self.with_defaults(
            level_scale=mean + max(-np.log(mean), 0.0) * mean**0.5,
            periodic_scale=np.full(len(self.periods), 0.3 * mean),
            periodic_length=np.ones(len(self.periods)),
            trend_scale=0.2 * mean / data.n_bins,
            covariate_scale=0.1 * mean if self.covariates else nothing,
            drift_scale=0.2 * mean if self.drift else nothing,
            drift_length=data.n_bins / 5 if self.drift else nothing,
            unit=rates / mean,
            harmonics=min(int(np.ceil(4 + 7.5 / shortest)), 400),
        ).replace(
            covariates=tuple(standardised(each) if isinstance(each, str) else each for each in self.covariates),
            span=self.span or data.n_bins * self.drift,
        )
        coefficients = np.zeros((self.n_terms, data.n_series))
        coefficients[0] = rates / 2 * (self.level_scale > 0)
        return self.with_defaults(coefficients=coefficients)

    @property
    def terms(self) -> tuple[Any, ...]:
        waves = [Harmonics(period, self.harmonics or 1) for period in self.periods]
        drift = [Harmonics(_DRIFT_SPANS * self.span, _DRIFT_WAVES)] if self.drift else []
        return (*waves, *drift, *self.covariates)

    @property
    def n_terms(self) -> int:
        return 2 + sum(len(term.names()) for term in self.terms)

    def labels(self, axis: str, size: int) -> list[Any]:
        names = ["level", "trend", *(name for term in self.terms for name in term.names())]
        return names if axis == "term" else [f"{period:.5g}" for period in self.periods]

    def design(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        columns = design_matrix(self.terms, timeline, bins)
        line = np.stack([np.ones(len(bins)), timeline.clock(bins) + 1.0], axis=1)[:, :, None]
        return np.concatenate([line.repeat(columns.shape[2], axis=2), columns], axis=1)

    def rate(self, design: Array) -> Array:
        return design[:, :, 0] @ self.coefficients if design.shape[2] == 1 else (design * self.coefficients).sum(1)

    def deviations(self) -> Float[Array, "term series"]:
        """The prior standard deviation of each coefficient. The level takes in the constant part of each season."""
        level, others = self.level_scale**2, list[Array]()
        scales, lengths = (
            jnp.broadcast_to(each, len(self.periods)) for each in (self.periodic_scale, self.periodic_length)
        )
        for index in range(len(self.periods)):
            each = scales[index] * periodic_deviations(lengths[index], self.harmonics or 1)
            level, others = level + each[0] ** 2, [*others, each[1:].repeat(2)]
        if self.drift:
            phase = 2 * jnp.pi * self.drift_length / (_DRIFT_SPANS * self.span)
            density = jnp.exp(-0.25 * (phase * jnp.arange(1, _DRIFT_WAVES + 1)) ** 2)
            others.append((self.drift_scale * jnp.sqrt(phase * (2 / jnp.pi) ** 0.5) * density).repeat(2))
        if self.covariates:
            others.append(jnp.full(len(self.covariates), self.covariate_scale))
        return jnp.concatenate([jnp.stack([jnp.sqrt(level), self.trend_scale]), *others])[:, None] * self.unit

    @property
    def n_whitened(self) -> int:
        return self.coefficients.size

    def colour(self, whitened: Array) -> Array:
        return self.deviations() * whitened.reshape(self.coefficients.shape)

    def whiten(self) -> Array:
        deviations = self.deviations()
        return self.coefficients / jnp.where(deviations > 0, deviations, 1.0)


class GPKernel(WindowKernel, GaussianPart):
    """A signed effect at each lag, whose prior fades and grows smoother with the lag. It carries its own gain.

    The prior is exact up to `rank` lags. For more, it is interpolated from that many, spaced more widely at long
    lags. With a `mean` kernel, the function is a departure from mean_gain times that kernel. Pairs of different
    series are shrunk together: their prior is scaled by `cross_scale` and by the ratio of their mean counts.
    """

    kernel_scale: Values = parameter(scale)
    kernel_length: Values = parameter(positive)
    attenuation: Values = parameter(scale)
    warp: Values = parameter(scale)  # Empty where it equals the attenuation.
    tail_scale: Values = constant(non_negative)
    cross_scale: Values = parameter(scale)
    mean: Kernel | None = None
    mean_gain: Values = parameter(positive)
    effects: Values = parameter(gaussian, axes=["lag", *PAIR], name="kernel")
    jitter: Values = constant(non_negative, 1e-4)
    unit: Values = constant(positive, axes=["series"])
    detail: Values = constant(real)  # The part of the effects that interpolation misses.
    rank: int | None = setting(None)

    def start(self, data: Counts) -> Self:
        size, nothing = data.n_series, np.zeros(0)
        return self.with_defaults(
            kernel_scale=0.2,
            kernel_length=3.0,
            attenuation=0.15,
            warp=nothing if "attenuation" in self.fixed else 0.03,
            tail_scale=0.0 if "kernel_scale" in self.fixed else 0.03,
            cross_scale=0.5 / size if size > 1 else nothing,
            mean_gain=nothing if self.mean is None else 0.4,
            effects=np.zeros((self.max_lag, size, size)),
            unit=data.rates() / data.rates().mean(),
            rank=max(128 // size, 12),
        ).replace(mean=None if self.mean is None else self.mean.start(data))

    def shape(self, lag: Array) -> Array:
        size = self.effects.shape[1]
        mean = 0.0 if self.mean is None else self.mean_gain * jnp.eye(size) * self.mean.at_lags(self.max_lag, size)
        return self.effects + mean

    def window(self) -> Array:
        return self.shape(self.lags())

    @property
    def knots(self) -> np.ndarray:
        """The lags from which the others are interpolated: all the first ones, then in geometric steps."""
        count, knots = min(self.rank or self.max_lag, self.max_lag), [1]
        for left in range(count - 1, 0, -1):
            knots.append(max(knots[-1] + 1, round(knots[-1] * (self.max_lag / knots[-1]) ** (1 / left))))
        return np.array(knots)

    @property
    def prior(self) -> LagPrior:
        warp = self.warp if self.warp.size else self.attenuation
        return LagPrior(self.kernel_scale, self.kernel_length, self.attenuation, warp, self.tail_scale, self.jitter)

    def factor(self) -> Float[Array, "lag rank"]:
        """F, where F F' is the prior covariance. Its rows at the knots are lower triangular."""
        knots = self.knots * 1.0
        root = jnp.linalg.cholesky(self.prior.covariance(knots, knots))
        if len(knots) == self.max_lag:
            return root
        return solve_triangular(root, self.prior.covariance(knots, jnp.arange(1.0, self.max_lag + 1)), lower=True).T

    def pair_scales(self) -> Float[Array, "source target"]:
        own = jnp.eye(len(self.unit))
        return (
            own
            if len(own) == 1
            else own + (1 - own) * self.cross_scale * jnp.minimum(self.unit / self.unit[:, None], 10.0)
        )

    @property
    def n_whitened(self) -> int:
        return len(self.knots) * len(self.unit) ** 2

    def colour(self, whitened: Array) -> Array:
        effects = jnp.tensordot(self.factor(), whitened.reshape(-1, *self.effects.shape[1:]), 1) * self.pair_scales()
        return effects if self.detail is None else effects + self.detail

    def whiten(self) -> Array:
        rows, scales = self.knots - 1, self.pair_scales()
        unscaled = self.effects[rows] / jnp.where(scales > 0, scales, 1.0)
        return solve_triangular(self.factor()[rows], unscaled.reshape(len(rows), -1), lower=True)
