"""Whether a slow drift of the background accounts for all that a kernel would take for excitation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from dhp_jax.data.counts import Counts
from dhp_jax.inference.delays import peaks_of
from dhp_jax.parts.observations import size_start

_DRIFT_SPREADS = np.array([100.0, 3.0, 1.0, 0.5])  # The priors of a cubic in the log of the mean, from its level up.
_STEPS, _LARGEST_ERROR = 12, 4.0
_CLEAR_DRIFT, _CLEAR_FOLLOWING = 5.0, 2.0  # standard errors
_STEEPEST = 0.03  # The mean change a bin in the log. The wave of an outbreak is smooth too, but steeper.

Rows = Float[np.ndarray, "bins"]


def regression(
    counts: Rows, columns: Float[np.ndarray, "bins term"], spreads: Float[np.ndarray, "term"], size: float
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of a log-linear negative binomial mean under normal priors, and their covariance."""
    mean = (counts + counts.mean()) / 2 + 1e-3
    for _ in range(_STEPS):
        weighted = columns.T * (mean / (1 + mean / size))
        covariance = np.linalg.inv(weighted @ columns + np.diag(spreads**-2.0))
        coefficients = covariance @ (weighted @ (np.log(mean) + counts / mean - 1))
        mean = np.exp((columns @ coefficients).clip(-20, 40))
    return coefficients, covariance


def _averages(errors: Rows, model: Any) -> Iterator[Rows]:
    """Running ones, at each time scale of the kernel and over the lags of each delayed peak."""
    for decay in model.channels[0].kernel.decays:
        yield pd.Series(errors).ewm(alpha=decay).mean().to_numpy()
    for peak in peaks_of(model).values():
        yield np.convolve(errors, np.ravel(peak.window()))[: len(errors)]


def _following(errors: Rows, average: Rows) -> float:
    """How far errors lean the way of the average up to the bin before, in standard errors."""
    products = errors[1:] * average[:-1]
    return float(products.sum() / np.sqrt((products**2).sum() + 1e-12))


def is_drift(model: Any, data: Counts) -> bool:
    """Whether one series has a clear, slow trend, which with the model's terms leaves errors that are independent."""
    counts, size = data.dense()[:, 0], size_start(data)
    bins = np.flatnonzero(~np.isnan(counts))
    columns = np.polynomial.legendre.legvander(2 * bins / data.n_bins - 1, len(_DRIFT_SPREADS) - 1)
    spreads, trend = _DRIFT_SPREADS, slice(1, len(_DRIFT_SPREADS))
    if model.modulation is not None:
        columns = np.column_stack([columns, model.modulation.design(data.timeline, bins)[:, :, 0]])
        spreads = np.concatenate([spreads, model.modulation.shrinkage])
    coefficients, covariance = regression(counts[bins], columns, spreads, size)
    mean, errors = np.exp(columns @ coefficients), np.zeros(data.n_bins)
    errors[bins] = ((counts[bins] - mean) / np.sqrt(mean + mean**2 / size)).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    drift = np.sqrt(coefficients[trend] @ np.linalg.solve(covariance[trend, trend], coefficients[trend]))
    slope = np.abs(np.diff(columns[:, trend] @ coefficients[trend])).sum() / data.n_bins
    follows = (_following(errors, average) > _CLEAR_FOLLOWING for average in _averages(errors, model))
    return bool(drift > _CLEAR_DRIFT and slope < _STEEPEST) and not any(follows)
