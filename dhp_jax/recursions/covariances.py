"""The prior covariances of GP-DHP, and products with the lag covariance that never form it."""

import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float
from scipy.fft import next_fast_len
from scipy.special import gammaln

from dhp_jax.recursions.devices import placed

_BESSEL_TERMS = 400
_TAIL_LENGTH = 0.6
_STENCIL, _SPACING = 6, 0.04  # Quintic interpolation on a grid this fine errs by under 1e-9 of the prior variance.


def periodic_deviations(length: Float[Array, ""], harmonics: int) -> Float[Array, "terms"]:
    """Standard deviations of the constant and of each harmonic under exp(-2 sin^2(pi lag / period) / length^2).

    Their squares are scaled Bessel functions, summed here as a series in logs so that gradients stay finite.
    """
    half, order = 0.5 / length**2, np.arange(harmonics + 1.0)[:, None]
    term = np.arange(max(_BESSEL_TERMS, harmonics**2 // 40) * 1.0)
    series = logsumexp((2 * term + order) * jnp.log(half) - (gammaln(term + 1) + gammaln(term + order + 1)), axis=1)
    return jnp.exp(0.5 * (series - 2 * half + jnp.log(2.0) * (order[:, 0] > 0)))


class LagPrior(NamedTuple):
    """The sum of two squared-exponential covariances, each with its own amplitude and its own measure of lag.

    The first fades exponentially, and its length scale grows exponentially at the rate `warp`. The second, the
    tail, fades as 1 / lag and is smooth in the log of the lag.
    """

    scale: Any
    length: Any
    attenuation: Any
    warp: Any
    tail: Any
    jitter: Any

    def components(self, lags: Any) -> tuple[Float[Array, "2 lags"], Float[Array, "2 lags"]]:
        """The amplitudes at these lags, and the lags in units of the local length scales."""
        rate = jnp.maximum(self.warp, 1e-12)
        amplitudes = [self.scale * jnp.exp(-self.attenuation * lags / 2), self.tail / lags]
        return jnp.stack(amplitudes), jnp.stack(
            [-jnp.expm1(-rate * lags) / (rate * self.length), jnp.log(lags) / _TAIL_LENGTH]
        )

    def covariance(self, rows: Any, columns: Any) -> Float[Array, "rows columns"]:
        (left, here), (right, there) = self.components(rows), self.components(columns)
        smooth = left[:, :, None] * right[:, None] * jnp.exp(-0.5 * (here[:, :, None] - there[:, None]) ** 2)
        precision = jnp.finfo(here.dtype)
        # The last two terms are what a Cholesky factorisation needs when the jitter is 0 or the precision single.
        diagonal = self.jitter**2 + 500 * precision.eps * (left**2).sum(0)[:, None] + precision.tiny**0.5
        return smooth[0] + smooth[1] + diagonal * (rows[:, None] == columns)


class Interpolated(NamedTuple):
    """The lag covariance as W K W' + jitter^2 I, with K stationary on an even grid of warped lags."""

    nodes: Any  # (lag, stencil)
    weights: Any  # with the amplitude
    spectrum: Any  # of K, embedded in a circulant
    jitter: Any

    @classmethod
    @placed()
    def of(cls, prior: LagPrior, max_lag: int) -> "Interpolated":
        amplitude, place = map(np.asarray, prior.components(np.arange(1.0, max_lag + 1)))
        place = place - place[:, :1]
        place[1] += place[0, -1] + 10  # So far along the same grid that the two components are independent.
        place = place.T / _SPACING + _STENCIL // 2 - 1
        nodes = np.floor(place).astype(int)[:, :, None] + np.arange(_STENCIL) - (_STENCIL // 2 - 1)
        weights = np.repeat(amplitude.T[:, :, None], _STENCIL, axis=2)
        for own, other in itertools.permutations(range(_STENCIL), 2):
            weights[:, :, own] *= (place - nodes[:, :, other]) / (own - other)
        size = 2 * next_fast_len((int(nodes.max()) + int(20 / _SPACING)) // 2, real=True)  # K is 0 beyond 10 lengths.
        distance = _SPACING * np.minimum(np.arange(size), size - np.arange(size))
        spectrum = np.fft.rfft(np.exp(-0.5 * distance**2)).real
        return cls(nodes.reshape(max_lag, -1), weights.reshape(max_lag, -1), spectrum, prior.jitter)

    def times(self, vector: Float[Array, "lag"]) -> Float[Array, "lag"]:
        size = 2 * (np.shape(self.spectrum)[0] - 1)
        gridded = jnp.zeros(size).at[self.nodes].add(self.weights * vector[:, None])
        smoothed = jnp.fft.irfft(jnp.fft.rfft(gridded) * self.spectrum, size)
        return (smoothed[self.nodes] * self.weights).sum(1) + self.jitter**2 * vector
