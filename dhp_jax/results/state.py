"""All that a model needs to know of the past, in a size that does not grow with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from dhp_jax.data.counts import Counts
from dhp_jax.data.limits import check_size
from dhp_jax.data.timeline import Timeline
from dhp_jax.messages import InputError, require_whole
from dhp_jax.models.memory import History, Memory, history_of
from dhp_jax.models.simulation import as_key
from dhp_jax.output.archive import save, saved
from dhp_jax.prediction.members import Members
from dhp_jax.prediction.paths import mean_forecast, next_bin, remember_all, sample_paths
from dhp_jax.prediction.scenarios import completed, imposed_events, usual_covariates, with_mark_probability
from dhp_jax.results.forecast import Forecast


def _remembered(members: Members | None, history: History, before: Memory | None = None) -> Memory:
    return () if members is None else jax.device_get(remember_all(members.models, history, before))


@saved
@dataclass(frozen=True, eq=False, repr=False)
class State:
    """Forecasts from the end of the data, and takes in new counts at a cost that ignores how many came before."""

    members: Members
    memories: Memory
    draws: Members | None  # Where the paths of a forecast do not follow the members, the models that they follow.
    draw_memories: Memory
    latest: Counts
    usual: Mapping[str, np.ndarray]

    @classmethod
    def after(cls, data: Counts, members: Members, draws: Members | None = None) -> "State":
        model = members.member(0)
        history, usual = history_of(model, data), usual_covariates(model, data.timeline)
        return cls(members, _remembered(members, history), draws, _remembered(draws, history), data, usual)

    def update(self, counts: Any) -> "State":
        """The state after these further bins: an array, a pandas object or `Counts`."""
        later = self.latest.continuation(counts)
        if later.n_missing:
            raise InputError("Filling missing bins needs the earlier counts, which a state lacks. Use fit.update.")
        model = self.members.member(0)
        if model.feedback:  # Its errors are measured against means, which need the covariates of these bins.
            later = Counts.from_entries(later.entries, completed(later.timeline, self.usual), later.series, later.notes)
        history = history_of(model, later)
        return replace(
            self,
            memories=_remembered(self.members, history, self.memories),
            draw_memories=_remembered(self.draws, history, self.draw_memories),
            latest=later,
        )

    def _ahead(self, horizon: int, covariates: Any) -> Timeline:
        now = self.latest.n_bins
        return completed(self.latest.timeline.window(now, now + horizon).with_covariates(covariates), self.usual)

    def risk(self, covariates: Any = None) -> pd.DataFrame:
        """The expected count in the next bin and the chance of at least one event, by series and in "any series"."""
        means, quiet = next_bin(self.members, self.memories, self._ahead(1, covariates), self.latest.n_series)
        table = {
            "expected": self.members.weights @ np.c_[means, means.sum(1)],
            "probability": 1 - self.members.weights @ np.c_[quiet, quiet.prod(1)],
        }
        return pd.DataFrame(table, index=pd.Index([*self.latest.series, "any series"], name="series"))

    def forecast(
        self,
        horizon: int,
        *,
        key: PRNGKeyArray | int,
        n_paths: int = 1000,
        covariates: Any = None,
        add_events: Sequence[Any] = (),
        mark_probability: Mapping[str, Any] | None = None,
        marks: Mapping[str, Any] | None = None,
    ) -> Forecast:
        """The mean and sampled paths of the next `horizon` bins.

        Args:
            covariates: their values in those bins, unless the data already hold them.
            add_events: events whose effect is wanted, each a series name or a dict of "series", "mark" and "bin"
                (0 is the first bin forecast). They excite later bins and are not themselves counted.
            mark_probability: other chances for the marks, as {"alarm": 0.05}.
            marks: known future marks, each an array (horizon, series), in place of drawn ones.
        """
        require_whole("horizon", horizon)
        require_whole("n_paths", n_paths)
        series = self.latest.series
        check_size("horizon", horizon, "This forecast", "Ask for a shorter horizon.")
        check_size("cells", max(horizon, n_paths) * len(series), "This forecast", "Ask for fewer bins or paths.")
        timeline = self._ahead(horizon, covariates)
        imposed = imposed_events(self.members.member(0), series, horizon, add_events, marks or {})
        chances = {**(mark_probability or {}), **dict.fromkeys(marks or {}, 0.0)}
        members, draws = (with_mark_probability(each, chances) for each in (self.members, self.draws or self.members))
        mean = mean_forecast(members, self.memories, timeline, len(series), imposed)
        memories = self.draw_memories or self.memories
        samples, mean = sample_paths(draws, memories, timeline, mean, n_paths, as_key(key), imposed)
        return Forecast(mean, samples, timeline, self.latest)

    def save(self, path: Any) -> None:
        """For `dhp.load`. Of the counts, the file keeps only the last bin."""
        save(replace(self, latest=self.latest[-1:]), path)

    def __repr__(self) -> str:
        return f"State({self.members.member(0).name}, after {self.latest.timeline.show(self.latest.n_bins - 1)})"
