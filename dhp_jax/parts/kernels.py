"""Kernels: how an event's effect is spread over the lags d = 1, 2, ...

Parameters are single numbers shared by all pairs of series, or [source, target] matrices.
"""

import abc
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from dhp_jax.data.counts import Counts
from dhp_jax.messages import InputError, require_whole
from dhp_jax.parts.base import PAIR, Part, Values, constant, parameter, setting
from dhp_jax.parts.constraints import fraction, non_negative, odds, positive, real, simplex
from dhp_jax.recursions.linear import log_retention
from dhp_jax.recursions.special import log_rising

_SLIGHT_MASS = 0.01


class Kernel(Part):
    """Subclass `WindowKernel` for any shape, or `RecursiveKernel` for sums of geometrics."""

    @abc.abstractmethod
    def at_lags(self, max_lag: int, n_series: int) -> Float[Array, "lag #source #target"]:
        """The weights at lags 1 to `max_lag`."""

    @abc.abstractmethod
    def mass(self, n_series: int) -> Float[Array, "#source #target"]:
        """The sum of the positive weights over all lags."""


class Geometrics(NamedTuple):
    """The sum over k of weights[k] decays[k] (1 - decays[k])^(d - 1)."""

    weights: Float[Array, "term #source #target"]
    decays: Float[Array, "term #source #target"]


class RecursiveKernel(Kernel):
    """A sum of geometric kernels. Its whole history is carried in a small state, so no lag is cut off."""

    @abc.abstractmethod
    def geometrics(self, n_series: int) -> Geometrics:
        """The terms of the sum."""

    def own_terms(self) -> tuple[int, ...]:
        """The terms through which a series acts only on itself. They are cheaper to evaluate."""
        return ()

    def at_lags(self, max_lag: int, n_series: int) -> Array:
        weights, decays = self.geometrics(n_series)
        return (weights * decays * jnp.exp(jnp.arange(max_lag)[:, None, None, None] * log_retention(decays))).sum(1)

    def mass(self, n_series: int) -> Array:
        return self.geometrics(n_series).weights.sum(0)


class WindowKernel(Kernel):
    """Any shape on lags 1 to `max_lag`, scaled to sum to 1. A new kernel defines `shape`."""

    max_lag: int = eqx.field(static=True, default=100, kw_only=True)

    def __check_init__(self) -> None:
        require_whole("max_lag", self.max_lag)

    @abc.abstractmethod
    def shape(self, lag: Float[Array, "lag 1 1"]) -> Float[Array, "lag #source #target"]:
        """The weight of each lag, up to a constant factor."""

    def lags(self) -> Float[Array, "lag 1 1"]:
        return jnp.arange(1.0, self.max_lag + 1)[:, None, None]

    def window(self) -> Float[Array, "lag #source #target"]:
        weights = self.shape(self.lags())
        return weights / weights.sum(0)

    def at_lags(self, max_lag: int, n_series: int) -> Array:
        return jnp.pad(self.window()[:max_lag], [(0, max(max_lag - self.max_lag, 0)), (0, 0), (0, 0)])

    def mass(self, n_series: int) -> Array:
        return jnp.maximum(self.window(), 0.0).sum(0)


def _terms(values: Array) -> Array:
    """One value or one matrix a term, shaped (term, source, target)."""
    return jnp.asarray(values).reshape((*values.shape, 1, 1)[:3])


def memory_start(data: Counts) -> float:
    """A first guess at a decay: the share of the bins that hold events, since bursts last about one gap."""
    occupied = max(len(data.entries.bins), 1) / (data.n_bins * data.n_series)
    return float(min(0.5, 2 * occupied))


class Geometric(RecursiveKernel):
    """decay (1 - decay)^(d - 1), whose mean lag is 1 / decay. With `per_pair`, each pair starts its own decay."""

    decay: Values = parameter(fraction, axes=PAIR)
    per_pair: bool = setting(False)

    def start(self, data: Counts) -> Self:
        decay = memory_start(data) if self.decay is None else self.decay
        return self.replace(decay=np.broadcast_to(decay, (data.n_series,) * 2) if self.per_pair else decay)

    def geometrics(self, n_series: int) -> Geometrics:
        return Geometrics(jnp.ones((1, 1, 1)), _terms(self.decay[None]))


class SelfCrossGeometric(RecursiveKernel):
    """One geometric decay for a series acting on itself, and another between series."""

    self_decay: Values = parameter(fraction)
    cross_decay: Values = parameter(fraction)

    def start(self, data: Counts) -> Self:
        return self.with_defaults(self_decay=memory_start(data), cross_decay=memory_start(data) / 4)

    def geometrics(self, n_series: int) -> Geometrics:
        own = jnp.eye(n_series)
        return Geometrics(jnp.stack([own, 1 - own]), _terms(jnp.stack([self.self_decay, self.cross_decay])))

    def own_terms(self) -> tuple[int, ...]:
        return (0,)


class GeometricMixture(RecursiveKernel):
    """A weighted mean of geometric kernels, for effects with a fast and a slow part."""

    weights: Values = parameter(simplex, axes=["component"])
    decays: Values = parameter(fraction, axes=["component", *PAIR])
    components: int = setting(2)

    def start(self, data: Counts) -> Self:
        size = next((len(given) for given in (self.weights, self.decays) if given is not None), self.components)
        decays = 1.5 * memory_start(data) / 5.0 ** np.arange(size)
        return self.with_defaults(weights=np.full(size, 1 / size), decays=decays)

    def geometrics(self, n_series: int) -> Geometrics:
        return Geometrics(_terms(self.weights), _terms(self.decays))


class GeometricBasis(RecursiveKernel):
    """Geometric kernels at set decays, each with a free mass. The kernel carries its own gain.

    The mean is linear in the masses, so fitting them is a convex problem.
    """

    decays: Values = constant(fraction, axes=["component"])
    masses: Values = parameter(non_negative, axes=["component"], name="mass")

    def start(self, data: Counts) -> Self:
        return self.with_defaults(masses=np.full(len(self.decays), 0.5 / len(self.decays)))

    def labels(self, axis: str, size: int) -> list[Any]:
        return [f"mean lag {1 / decay:.4g}" for decay in self.decays]

    def geometrics(self, n_series: int) -> Geometrics:
        return Geometrics(_terms(self.masses), _terms(self.decays))


class TiltedBasis(GeometricBasis):
    """A `GeometricBasis` whose masses each series shares out in its own way, keeping their total.

    A target's masses are scaled by exp(tilt x place), with places from -1 at the first decay to 1 at the last. So with
    falling decays, a positive `tilt` is a longer memory. It fades as the total falls to about 0.01.
    """

    tilt: Values = parameter(real, axes=["series"])

    def start(self, data: Counts) -> Self:
        return super().start(data).with_defaults(tilt=np.zeros(data.n_series))

    def geometrics(self, n_series: int) -> Geometrics:
        masses = self.masses[:, None]
        factors = jnp.exp(np.linspace(-1, 1, len(masses))[:, None] * self.tilt)
        # A plain ratio of the totals would have no derivative where there is no excitation.
        factors = (masses.sum() * factors + _SLIGHT_MASS) / ((masses * factors).sum(0) + _SLIGHT_MASS)
        return Geometrics((masses * factors)[:, None], _terms(self.decays))


class NegativeBinomialKernel(WindowKernel):
    """C(d + r - 1, d) (1 - p)^d p^r: a peak after a delay, with a geometric tail.

    With `normalised=False` the weights are left as written, and sum to 1 - p^r.
    """

    r: Values = parameter(positive, 1.0, axes=PAIR, name="kernel_shape")
    p: Values = parameter(odds, 0.4, axes=PAIR, name="decay")
    normalised: bool = setting(True)

    def _log_shape(self, lag: Array) -> Array:
        choices = log_rising(jnp.asarray(self.r), lag) + lag * jnp.log(self.r) - gammaln(lag + 1)
        return choices + lag * log_retention(jnp.asarray(self.p)) + self.r * jnp.log(self.p)

    def shape(self, lag: Array) -> Array:
        return jax.nn.softmax(self._log_shape(lag), axis=0)

    def window(self) -> Array:
        return self.shape(self.lags()) if self.normalised else jnp.exp(self._log_shape(self.lags()))


class PowerLaw(WindowKernel):
    """(onset + d)^-exponent: a heavy tail, as in Omori's law for aftershocks."""

    exponent: Values = parameter(positive, 2.0, axes=PAIR)
    onset: Values = parameter(non_negative, 1.0, axes=PAIR)

    def shape(self, lag: Array) -> Array:
        return jnp.exp(-self.exponent * jnp.log1p((lag - 1) / (self.onset + 1)))


class GaussianMixture(WindowKernel):
    """Bell-shaped peaks at several lags."""

    centres: Values = parameter(real, (3.0, 10.0), axes=["component"])
    widths: Values = parameter(positive, 2.0, axes=["component"])
    weights: Values = parameter(simplex, axes=["component"])

    def start(self, data: Counts) -> Self:
        return self.with_defaults(weights=np.full(len(self.centres), 1 / len(self.centres)))

    def shape(self, lag: Array) -> Array:
        log_peaks = -0.5 * ((lag[..., None] - self.centres) / self.widths) ** 2 - jnp.log(self.widths)
        return jnp.exp(log_peaks - jax.lax.stop_gradient(log_peaks.max())) @ self.weights


class GammaPeak(WindowKernel):
    """A gamma density of mean `delay` and standard deviation `width`, as for a serial interval, that sums to `total`.

    Unlike a negative binomial kernel it can be as narrow as one lag. The kernel carries its own gain.
    """

    delay: Values = parameter(positive, 5.0, axes=PAIR)
    width: Values = parameter(positive, 2.0, axes=PAIR)
    total: Values = parameter(non_negative, 0.5, axes=PAIR, name="mass")

    def shape(self, lag: Array) -> Array:
        order = (self.delay / self.width) ** 2
        return jax.nn.softmax((order - 1) * jnp.log(lag) - order * lag / self.delay, axis=0)

    def window(self) -> Array:
        return self.total * self.shape(self.lags())


class FreeLags(WindowKernel):
    """A free weight at every lag. `FreeLags([1.0])` is a first-order autoregression."""

    weights: Values = parameter(simplex, axes=["lag"])

    def __init__(self, weights: Any = None, *, max_lag: int | None = None, fixed: tuple[str, ...] = ()) -> None:
        if weights is None and max_lag is None:
            raise InputError("FreeLags needs weights, or the number of lags as max_lag.")
        self.max_lag = max_lag if weights is None and max_lag is not None else len(weights)
        self.weights, self.fixed = weights, fixed

    def start(self, data: Counts) -> Self:
        return self.with_defaults(weights=np.full(self.max_lag, 1 / self.max_lag))

    def shape(self, lag: Array) -> Array:
        return _terms(self.weights)
