"""Products with the lag matrix X, where X[t, d - 1] is the count d bins before t."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.fft import next_fast_len


def lag_matrix(counts: np.ndarray, max_lag: int) -> np.ndarray:
    """X as a (bins, lag, series) view, for windows short enough to hold."""
    padded = np.concatenate([np.zeros((max_lag, counts.shape[1])), counts[:-1]])
    return np.lib.stride_tricks.sliding_window_view(padded, max_lag, axis=0)[:, :, ::-1].transpose(0, 2, 1)


def convolve(counts: Float[Array, "bins series"], weights: Float[Array, "lags _ _"]) -> Float[Array, "bins series"]:
    """X @ weights by FFT. Weights are [lag, source, target], or (lag, 1, 1) to filter each series alone."""
    weights = weights[: len(counts)]
    size = next_fast_len(len(counts) + len(weights), real=True)
    signal, response = jnp.fft.rfft(counts, size, axis=0), jnp.fft.rfft(weights, size, axis=0)
    product = signal * response[:, 0] if weights.shape[1:] == (1, 1) else (signal[:, :, None] * response).sum(1)
    delayed = jnp.fft.irfft(product, size, axis=0)[: len(counts) - 1]
    return jnp.concatenate([jnp.zeros_like(counts[:1]), delayed])


def correlate(counts: Float[Array, "bins"], values: Float[Array, "bins"], max_lag: int) -> Float[Array, "lags"]:
    """X.T @ values by FFT."""
    size = next_fast_len(len(counts) + max_lag + 1, real=True)
    return jnp.fft.irfft(jnp.fft.rfft(values, size) * jnp.fft.rfft(counts, size).conj(), size)[1 : max_lag + 1]
