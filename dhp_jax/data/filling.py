"""What stands for a series' missing counts where a model needs them as history."""

from typing import NamedTuple

import numpy as np

FILLS = ("mirrored", "recent")
_BINS, _EVENTS = 3, 100  # They give the level to about 10%. Further bins may hold another epidemic.


class Cells(NamedTuple):
    """The non-zero and missing cells of one series, in order of time."""

    bins: np.ndarray
    counts: np.ndarray
    values: np.ndarray  # What is filled: the counts, or those with a mark. NaN where missing.
    starts: np.ndarray  # The first bin of each cell's run,
    stops: np.ndarray  # and the one after its last.

    def backwards(self) -> "Cells":
        end = self.stops[-1]
        turned = end - 1 - self.bins, self.counts, self.values, end - self.stops, end - self.starts
        return Cells(*(each[::-1] for each in turned))


def _from_before(cells: Cells, recent: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each missing cell, the mean of the bins that mirror its gap so far, and the length of that."""
    bins, gap = cells.bins, np.isnan(cells.values)
    continues = np.r_[False, gap[:-1] & (np.diff(bins) == 1)] & (bins > cells.starts)
    begin = np.maximum.accumulate(np.where(continues, 0, bins))
    earliest, high = np.maximum(2 * begin - bins - 1, cells.starts), np.searchsorted(bins, begin)
    if recent:
        events = np.r_[0, np.nancumsum(cells.counts)]
        enough = np.r_[0, bins][np.searchsorted(events, events[high] - _EVENTS, side="right")]
        earliest = np.maximum(earliest, np.minimum(enough, begin - _BINS))
    low = np.searchsorted(bins, earliest)
    sums, holes = np.r_[0, np.nancumsum(cells.values)], np.r_[0, np.cumsum(gap)]
    return (sums[high] - sums[low]) / np.maximum(begin - earliest - holes[high] + holes[low], 1), bins - begin + 1


def filled_cells(cells: Cells, recent: bool, hindsight: bool) -> np.ndarray:
    """With hindsight, an opening is filled from the counts after it, and a long gap more from its nearer side."""
    level, since = _from_before(cells, recent)
    if hindsight:
        later, until = (each[::-1] for each in _from_before(cells.backwards(), recent))
        share = since / (since + until) * (since + until > _BINS + 1) * (cells.bins + until < cells.stops)
        level += np.where(cells.bins - since < cells.starts, 1, share) * (later - level)
    return np.where(np.isnan(cells.values), level, cells.values)
