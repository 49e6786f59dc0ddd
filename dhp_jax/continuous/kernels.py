"""Densities of the lag between an event and its offspring, in the time unit of the data."""

import abc
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array

from dhp_jax.data.events import Events
from dhp_jax.parts.base import PAIR, Part, Values, parameter, setting
from dhp_jax.parts.constraints import Constraint, timescale
from dhp_jax.recursions.special import gamma_cdf

_SHAPE = Constraint("above 0 and at most 100", lower=0.0, upper=100.0, log=True)


def _usual_gap(events: Events) -> float:
    return float(np.median(np.diff(events.times))) * events.n_series if len(events) > 1 else events.length / 2


def _stats() -> Any:
    import scipy.stats  # It takes most of a second, which only its users should pay.

    return scipy.stats


class Lag(Part):
    @abc.abstractmethod
    def density(self, lag: Array) -> Array:
        """For one series."""

    @abc.abstractmethod
    def cdf(self, lag: Array) -> Array:
        """For one series."""

    @abc.abstractmethod
    def law(self, sources: Any = 0, targets: Any = 0) -> Any:
        """The SciPy distribution of the lags between these series."""

    @property
    def peak(self) -> float:
        """The lag beyond which the density only falls."""
        return 0.0


class Exponential(Lag):
    """decay exp(-decay lag). With `per_pair`, each pair of series starts its own decay."""

    decay: Values = parameter(timescale, axes=PAIR)
    per_pair: bool = setting(False)

    def start(self, data: Events) -> Self:
        decay = 0.5 / _usual_gap(data) if self.decay is None else self.decay
        return self.replace(decay=np.broadcast_to(decay, (data.n_series,) * 2) if self.per_pair else decay)

    def density(self, lag: Array) -> Array:
        return self.decay * jnp.exp(-self.decay * lag)

    def cdf(self, lag: Array) -> Array:
        return -jnp.expm1(-self.decay * lag)

    def law(self, sources: Any = 0, targets: Any = 0) -> Any:
        return _stats().expon(scale=1 / (self.decay[sources, targets] if self.decay.ndim else self.decay))


class Gamma(Lag):
    """Proportional to lag^(shape - 1) exp(-decay lag)."""

    shape: Values = parameter(_SHAPE, 1.0)
    decay: Values = parameter(timescale)

    def start(self, data: Events) -> Self:
        return self.with_defaults(decay=0.5 * self.shape / _usual_gap(data))

    def density(self, lag: Array) -> Array:
        logs = self.shape * jnp.log(self.decay) + (self.shape - 1) * jnp.log(lag) - self.decay * lag
        return jnp.exp(logs - gammaln(self.shape))

    def cdf(self, lag: Array) -> Array:
        return gamma_cdf(self.shape, self.decay * lag)

    def law(self, sources: Any = 0, targets: Any = 0) -> Any:
        return _stats().gamma(self.shape, scale=1 / self.decay)

    @property
    def peak(self) -> float:
        return float(max(self.shape - 1, 0) / self.decay)


class Weibull(Lag):
    """With distribution function 1 - exp(-(lag / scale)^shape)."""

    shape: Values = parameter(_SHAPE, 1.0)
    scale: Values = parameter(timescale)

    def start(self, data: Events) -> Self:
        return self.with_defaults(scale=2 * _usual_gap(data))

    def _log_hazard(self, lag: Array) -> Array:
        """Of the cumulative hazard, held where the density has long since underflowed."""
        return jnp.minimum(self.shape * (jnp.log(lag) - jnp.log(self.scale)), 7.0)

    def density(self, lag: Array) -> Array:
        return self.shape / lag * jnp.exp(self._log_hazard(lag) - jnp.exp(self._log_hazard(lag)))

    def cdf(self, lag: Array) -> Array:
        return -jnp.expm1(-jnp.exp(self._log_hazard(lag)))

    def law(self, sources: Any = 0, targets: Any = 0) -> Any:
        return _stats().weibull_min(self.shape, scale=self.scale)

    @property
    def peak(self) -> float:
        return float(self.scale * (max(self.shape - 1, 0) / self.shape) ** (1 / self.shape))


class Lomax(Lag):
    """Proportional to (scale + lag)^-(shape + 1), as in SciPy. A very large shape makes it exponential."""

    shape: Values = parameter(Constraint("above 0 and at most 10,000", lower=0.0, upper=1e4, log=True), 2.0)
    scale: Values = parameter(timescale)

    def start(self, data: Events) -> Self:
        return self.with_defaults(scale=2 * self.shape * _usual_gap(data))

    def density(self, lag: Array) -> Array:
        return self.shape / self.scale * jnp.exp(-(self.shape + 1) * jnp.log1p(lag / self.scale))

    def cdf(self, lag: Array) -> Array:
        return -jnp.expm1(-self.shape * jnp.log1p(lag / self.scale))

    def law(self, sources: Any = 0, targets: Any = 0) -> Any:
        return _stats().lomax(self.shape, scale=self.scale)


KERNELS: dict[str, Any] = {"exponential": Exponential, "gamma": Gamma, "weibull": Weibull, "lomax": Lomax}
