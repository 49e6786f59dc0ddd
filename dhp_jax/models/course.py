"""The bins that a path runs through, and the counts that it is given along the way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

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
    # Other courses of some covariates in the bins ahead, stacked along a first axis.
    scenarios: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def n_scenarios(self) -> int:
        return max(map(len, self.scenarios.values()), default=0)

    def scenario(self, index: int) -> "Course":
        chosen = {name: each[index] for name, each in self.scenarios.items()}
        return replace(self, ahead=self.ahead.with_covariates(chosen), scenarios={})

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
