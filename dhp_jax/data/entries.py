"""The sparse form in which counts are stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dhp_jax.messages import choose


@dataclass(frozen=True, eq=False)
class Entries:
    """The cells that hold a positive count or are missing (NaN), ordered by bin and then by series."""

    bins: np.ndarray
    series: np.ndarray
    counts: np.ndarray
    marks: Mapping[str, np.ndarray] = field(default_factory=dict)

    def source(self, mark: str | None) -> np.ndarray:
        """The counts, or how many of them carry a mark."""
        if mark is None:
            return self.counts
        choose("mark", mark, self.marks)
        return self.marks[mark]

    def take(self, index: Any) -> "Entries":
        marks = {name: values[index] for name, values in self.marks.items()}
        return Entries(self.bins[index], self.series[index], self.counts[index], marks)

    def summed(self) -> "Entries":
        """Ordered, with repeated cells added up and zeros dropped."""
        width = int(self.series.max(initial=0)) + 1
        cells = self.bins * width + self.series
        # Where most cells are filled, counting into all of them is faster than sorting.
        crowded = cells.max(initial=0) < 4 * len(cells)
        known, places = (None, cells) if crowded else np.unique(cells, return_inverse=True)
        counts = np.bincount(places, self.counts).astype(float, copy=False)
        kept = np.flatnonzero(counts != 0)
        marks = {name: np.bincount(places, values)[kept] * 1.0 for name, values in self.marks.items()}
        bins, series = np.divmod(kept if known is None else known[kept], width)
        return Entries(bins, series, counts[kept], marks)

    def same_counts(self, other: "Entries") -> bool:
        own, others = ([each.bins, each.series, each.counts] for each in (self, other))
        return np.array_equal(own, others, equal_nan=True)
