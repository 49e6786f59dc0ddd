"""The bins that a path runs through, and the counts that it is given along the way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from dhp_jax.data.counts import Counts
from dhp_jax.data.timeline import Timeline, end_to_end


@dataclass(frozen=True, eq=False)
class Course:
    """The last `gap` bins of the `past`, where only the missing counts are drawn, and then the bins `ahead`."""

    ahead: Timeline
    past: Counts | None = None
    gap: int = 0
    # For all events (None) and for each mark, those (bins ahead, series) that feed the channels whatever is drawn.
    imposed: Mapping[str | None, np.ndarray] = field(default_factory=dict)
    # The designs of the baseline and the modulation under other courses of some covariates, stacked along a first axis.
    scenarios: Mapping[str, Any] = field(default_factory=dict)

    @property
    def n_scenarios(self) -> int:
        return max(map(len, jax.tree.leaves(self.scenarios)), default=0)

    @cached_property
    def timeline(self) -> Timeline:
        """Of all the bins. Those ahead keep their own covariates."""
        if self.past is None or not self.gap:
            return self.ahead
        now, covariates = self.past.n_bins, {}
        whole = self.past.timeline.window(now - self.gap, now + self.ahead.n_bins)
        for name in whole.covariates.keys() & self.ahead.covariates.keys():
            covariates[name] = end_to_end(whole.covariates[name][: self.gap], self.ahead.covariates[name])
        return replace(whole, covariates=covariates)

    def known(self, mark: str | None = None) -> np.ndarray | None:
        """The counts in the gap, or how many of them carry a mark, with NaN where they are to be drawn."""
        if self.past is None or not self.gap:
            return None
        latest = self.past[-self.gap :]
        return np.where(np.isnan(latest.dense()), np.nan, latest.dense(mark))
