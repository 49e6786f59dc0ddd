"""The prior covariances of GP-DHP, and products with the lag covariance that never form it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, ArrayLike, Float
from scipy.fft import next_fast_len

_BESSEL_TERMS = 400
_STENCIL, _SPACING = 6, 0.04  # Quintic interpolation on a grid this fine errs by under 1e-9 of the prior variance.


def periodic_deviations(length: Float[Array, ""], harmonics: int) -> Float[Array, "terms"]:
    """Standard deviations of the constant and of each harmonic under exp(-2 sin^2(pi lag / period) / length^2).

    Their squares are scaled Bessel functions, summed here as a series in logs so that gradients stay finite.
    """
    half, order = 0.5 / length**2, jnp.arange(harmonics + 1.0)[:, None]
    term = jnp.arange(max(_BESSEL_TERMS, harmonics**2 // 40) * 1.0)
    series = logsumexp((2 * term + order) * jnp.log(half) - gammaln(term + 1) - gammaln(term + order + 1), axis=1)
    return jnp.exp(0.5 * (series - 2 * half + jnp.log(2.0) * (order[:, 0] > 0)))


def warped(lags: ArrayLike, scale: ArrayLike, length: ArrayLike, attenuation: ArrayLike) -> tuple[Array, Array]:
    """The amplitude of the prior at each lag, and the lag in units of its local length scale."""
    rate = jnp.maximum(attenuation, 1e-12)
    return scale * jnp.exp(-rate * lags / 2), -jnp.expm1(-rate * lags) / (rate * length)


def lag_covariance(
    rows: Array, columns: Array, scale: ArrayLike, length: ArrayLike, attenuation: ArrayLike, jitter: ArrayLike
) -> Float[Array, "rows columns"]:
    (left, here), (right, there) = (warped(lags, scale, length, attenuation) for lags in (rows, columns))
    precision = jnp.finfo(here.dtype)
    # The last two terms are what a Cholesky factorisation needs when the jitter is 0 or the precision single.
    diagonal = jitter**2 + 500 * precision.eps * left[:, None] ** 2 + precision.tiny**0.5
    return jnp.outer(left, right) * jnp.exp(-0.5 * (here[:, None] - there) ** 2) + diagonal * (rows[:, None] == columns)


class Interpolated(NamedTuple):
    """The lag covariance as W K W' + jitter^2 I, with K stationary on an even grid of warped lags."""

    nodes: ArrayLike  # (lag, stencil)
    weights: ArrayLike  # with the amplitude
    spectrum: ArrayLike  # of K, embedded in a circulant
    jitter: ArrayLike

    @classmethod
    def of(
        cls, max_lag: int, scale: ArrayLike, length: ArrayLike, attenuation: ArrayLike, jitter: ArrayLike
    ) -> "Interpolated":
        amplitude, place = map(np.asarray, warped(np.arange(1.0, max_lag + 1), scale, length, attenuation))
        place = (place - place[0]) / _SPACING + _STENCIL // 2 - 1
        nodes = np.floor(place).astype(int)[:, None] + np.arange(_STENCIL) - (_STENCIL // 2 - 1)
        weights = np.repeat(amplitude[:, None], _STENCIL, axis=1)
        for own in range(_STENCIL):
            for other in set(range(_STENCIL)) - {own}:
                weights[:, own] *= (place - nodes[:, other]) / (own - other)
        size = 2 * next_fast_len((int(nodes.max()) + int(20 / _SPACING)) // 2, real=True)  # K is 0 beyond 10 lengths.
        distance = _SPACING * np.minimum(np.arange(size), size - np.arange(size))
        return cls(nodes, weights, np.fft.rfft(np.exp(-0.5 * distance**2)).real, jitter)

    def times(self, vector: Float[Array, "lag"]) -> Float[Array, "lag"]:
        size = 2 * (np.shape(self.spectrum)[0] - 1)
        gridded = jnp.zeros(size).at[self.nodes].add(self.weights * vector[:, None])
        smoothed = jnp.fft.irfft(jnp.fft.rfft(gridded) * self.spectrum, size)
        return (smoothed[self.nodes] * self.weights).sum(1) + self.jitter**2 * vector
