"""Missing counts at the end of the data. Filled in, they would pass for known ones and make a forecast too sure."""

import numpy as np
import pandas as pd

from dhp_jax.data.counts import Counts

# In bins. They bound what a forecast spends on data that ended long ago, and on one such series among others.
_LONGEST_GAP, _LONGEST_DELAY = 64, 16


def unreported(data: Counts) -> np.ndarray:
    """For each series, how many of the last bins are missing."""
    missing = data.entries.take(np.flatnonzero(np.isnan(data.entries.counts))[::-1])
    later_ones = pd.Series(missing.series).groupby(missing.series).cumcount().to_numpy()
    return np.bincount(missing.series[missing.bins + later_ones == data.n_bins - 1], minlength=data.n_series)


def closing_gap(data: Counts) -> int:
    """In how many of the last bins a forecast draws the missing counts. The last run's first bin is never one."""
    if not data.n_missing:
        return 0
    behind = unreported(data)
    return min(int(behind[behind <= behind.min() + _LONGEST_DELAY].max()), data.timeline.lengths[-1] - 1, _LONGEST_GAP)


def before_gap(data: Counts, gap: int) -> Counts:
    return data[:-gap] if gap else data
