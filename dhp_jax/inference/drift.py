"""Whether a slow drift of the background accounts for all that a kernel would take for excitation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from dhp_jax.data.counts import Counts
from dhp_jax.inference.delays import peaks_of
from dhp_jax.models.automatic import is_small_panel
from dhp_jax.models.regression import regression
from dhp_jax.parts.observations import size_start
from dhp_jax.recursions.devices import placed

_DRIFT_SPREADS = np.array([100.0, 3.0, 1.0, 0.5])  # The priors of a cubic in the log of the mean, from its level up.
_LARGEST_ERROR = 4.0
_CLEAR_DRIFT, _CLEAR_FOLLOWING = 5.0, 2.0  # standard errors
_STEEPEST = 0.03  # The mean change a bin in the log. The wave of an outbreak is smooth too, but steeper.

Errors = Float[np.ndarray, "bins series"]


def _averages(errors: Errors, model: Any) -> Iterator[Errors]:
    """Running ones, at each time scale of the kernel and over the lags of each delayed peak."""
    for decay in model.channels[0].kernel.decays:
        yield pd.DataFrame(errors).ewm(alpha=decay).mean().to_numpy()
    for peak in peaks_of(model).values():
        yield np.apply_along_axis(np.convolve, 0, errors, np.ravel(peak.window()))[: len(errors)]


def _follow(errors: Errors, earlier: Errors, pairs: bool) -> bool:
    """Whether errors lean the way of earlier ones: within the series, in their total or in one of their `pairs`."""
    pooled = np.array([(errors * earlier).sum(1), errors.sum(1) * earlier.sum(1)])
    if (pooled.sum(1) > _CLEAR_FOLLOWING * np.linalg.norm(pooled, axis=1)).any():
        return True
    limit = _CLEAR_FOLLOWING**2 + 2 * np.log(errors.shape[1] ** 2)  # So that many pairs pass it as seldom as one.
    return pairs and bool((errors.T @ earlier > np.sqrt(limit * errors.T**2 @ earlier**2)).any())


@placed()
def is_drift(model: Any, data: Counts) -> bool:
    """Whether a slow trend and the model's terms, both shared by the series, leave errors that are independent.

    The trend must be clear, as otherwise a fit without excitation is the better test, unless free gains fit noise.
    """
    counts, size, every = data.dense(), size_start(data), np.arange(data.n_bins)
    bins, series = np.nonzero(~np.isnan(counts))
    cubic = np.polynomial.legendre.legvander(2 * every / data.n_bins - 1, len(_DRIFT_SPREADS) - 1)
    columns, spreads, trend = cubic[bins], _DRIFT_SPREADS, slice(1, len(_DRIFT_SPREADS))
    if model.modulation is not None:
        design = model.modulation.design(data.timeline, every)
        columns = np.column_stack([columns, design[bins, :, series % design.shape[2]]])
        spreads = np.concatenate([spreads, model.modulation.shrinkage])
    seen, exposure = counts[bins, series], (data.rates() / data.rates().mean())[series]
    coefficients, covariance = regression(seen, columns, spreads, size, exposure)
    mean, errors = exposure * np.exp(columns @ coefficients), np.zeros(counts.shape)
    errors[bins, series] = ((seen - mean) / np.sqrt(mean + mean**2 / size)).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    drift = np.sqrt(coefficients[trend] @ np.linalg.solve(covariance[trend, trend], coefficients[trend]))
    slope = np.abs(np.diff(cubic[bins, trend] @ coefficients[trend])).sum() / data.n_bins
    free_gains = is_small_panel(data)
    follows = (_follow(errors[1:], average[:-1], free_gains) for average in _averages(errors, model))
    return bool((free_gains or drift > _CLEAR_DRIFT) and slope < _STEEPEST) and not any(follows)
