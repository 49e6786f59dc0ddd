"""Missing counts at the end of the data. Filled in, they would pass for known ones and make a forecast too sure."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dhp_jax.data.counts import Counts
from dhp_jax.data.timeline import Timeline

_LONGEST_GAP = 64  # bins. It bounds what a forecast spends on series that ended long ago.


def unreported(data: Counts) -> np.ndarray:
    """For each series, how many of the last bins are missing."""
    missing = data.entries.take(np.flatnonzero(np.isnan(data.entries.counts))[::-1])
    later_ones = pd.Series(missing.series).groupby(missing.series).cumcount().to_numpy()
    return np.bincount(missing.series[missing.bins + later_ones == data.n_bins - 1], minlength=data.n_series)


def closing_gap(data: Counts) -> int:
    """How many of the last bins a forecast draws too: those missing in every series, after the last run's first."""
    return min(int(unreported(data).min()), data.timeline.lengths[-1] - 1, _LONGEST_GAP) if data.n_missing else 0


def before_gap(data: Counts, gap: int) -> Counts:
    return data[:-gap] if gap else data


def from_gap(data: Counts, gap: int, ahead: Timeline) -> Timeline:
    """The last `gap` bins of the data, followed by those `ahead` with their own covariates."""
    if not gap:
        return ahead
    whole, covariates = data.timeline.window(data.n_bins - gap, data.n_bins + ahead.n_bins), {}
    for name in whole.covariates.keys() & ahead.covariates.keys():
        pieces = [whole.covariates[name][:gap], ahead.covariates[name]]
        if pieces[0].ndim != pieces[1].ndim:  # One is shared by the series, and the other is not.
            pieces = [each if each.ndim == 2 else np.tile(each[:, None], data.n_series) for each in pieces]
        covariates[name] = np.concatenate(pieces)
    return replace(whole, covariates=covariates)
