"""All that a model needs to know of the past, in a size that does not grow with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from dhp_jax.data.aligning import aligned
from dhp_jax.data.counts import Counts
from dhp_jax.data.gaps import before_gap, closing_gap
from dhp_jax.data.limits import check_size
from dhp_jax.data.timeline import Timeline
from dhp_jax.inference.objective import unstack
from dhp_jax.messages import InputError, require_whole
from dhp_jax.models.course import Course
from dhp_jax.models.memory import Memory, history_of
from dhp_jax.output.archive import save, saved
from dhp_jax.prediction.covariates import completed, scenarios, usual_covariates, with_future, without_unused_past
from dhp_jax.prediction.members import Members
from dhp_jax.prediction.paths import mean_forecast, next_bin, remember_all, sample_paths, with_scenarios
from dhp_jax.prediction.scenarios import imposed_events, with_mark_probability
from dhp_jax.recursions.keys import as_key
from dhp_jax.results.forecast import Forecast


def _remembered(
    members: Members, draws: Members | None, data: Counts, before: tuple[Memory | None, ...] = (None, None)
) -> tuple[Memory, Memory]:
    """What the members and the draws remember after these counts. One program serves both."""
    models, earlier = members.models, before[0]
    if draws is not None:
        models, earlier = jax.tree.map(lambda *both: np.concatenate(both), (models, earlier), (draws.models, before[1]))
    found = remember_all(models, history_of(members.member(0), data), earlier)
    return unstack(found, slice(members.size)), () if draws is None else unstack(found, slice(members.size, None))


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
    # The last bins of the data, in which forecasts draw the missing counts. The memories are from before them.
    gap: int = field(default=0, metadata={"saved_if_set": True})
    # Both kinds of memory after that gap is filled in, as it is once later counts arrive.
    filled_memories: tuple[Memory, ...] = field(default=(), metadata={"saved_if_set": True})

    @classmethod
    def after(cls, data: Counts, members: Members, draws: Members | None = None) -> "State":
        state = forecasting_state(data, members, draws)
        return replace(state, filled_memories=_remembered(members, draws, data)) if state.gap else state

    def update(self, counts: Any) -> "State":
        """The state after these further bins: an array, a pandas object or `Counts`."""
        later = self.latest.continuation(counts)
        if later.n_missing:
            raise InputError("Filling missing bins needs the earlier counts, which a state lacks. Use fit.update.")
        before = self.filled_memories or (self.memories, self.draw_memories)
        own, drawn = _remembered(self.members, self.draws, later, before)
        return State(self.members, own, self.draws, drawn, later, self.usual)

    def _ahead(self, horizon: int) -> Timeline:
        return self.latest.timeline.window(self.latest.n_bins, self.latest.n_bins + horizon)

    def _course(self, ahead: Timeline, covariates: Any) -> Course:
        model = self.members.member(0)
        ahead = with_future(ahead, aligned("covariate", covariates, ahead, self.latest.series), self.latest.n_series)
        course = Course(completed(model, ahead, self.usual), self.latest, self.gap)
        return with_scenarios(model, course, scenarios(model, ahead, self.usual))

    def risk(self, covariates: Any = None) -> pd.DataFrame:
        """The expected count in the next bin and the chance of at least one event, by series and in "any series".

        Missing counts at the end of the data are replaced by their means, so the chance is then approximate.
        """
        course = self._course(self._ahead(1), covariates)
        means, quiet = next_bin(self.members, self.memories, course, self.latest.n_series)
        table = {"expected": means, "probability": 1 - quiet}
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

        Where the data end with missing counts, each path first draws those, under the same chances for the marks.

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
        ahead = self._ahead(horizon)
        marks = aligned("mark", marks, ahead, series)
        imposed = imposed_events(self.members.member(0), series, horizon, add_events, marks)
        course = replace(self._course(ahead, covariates), imposed=imposed)
        chances = {**(mark_probability or {}), **dict.fromkeys(marks, 0.0)}
        members, draws = (with_mark_probability(each, chances) for each in (self.members, self.draws or self.members))
        mean = mean_forecast(members, self.memories, course, len(series))
        memories = self.draw_memories or self.memories
        samples, mean = sample_paths(draws, memories, course, mean, n_paths, as_key(key))
        return Forecast(mean, samples, course.ahead, self.latest)

    def save(self, path: Any) -> None:
        """For `dhp.load`. Of the counts, the file keeps only the last bin, or the last bins that lack some."""
        latest = self.latest[-max(self.gap, 1) :]
        timeline = without_unused_past(self.members.member(0), latest.timeline)
        save(replace(self, latest=Counts.from_entries(latest.entries, timeline, latest.series)), path)

    def __repr__(self) -> str:
        return f"State({self.members.member(0).name}, after {self.latest.timeline.show(self.latest.n_bins - 1)})"


def forecasting_state(data: Counts, members: Members, draws: Members | None) -> State:
    """Not to be updated or handed out: where the data end with a gap, it lacks the memories after it."""
    gap, usual = closing_gap(data), usual_covariates(members.member(0), data.timeline)
    own, drawn = _remembered(members, draws, before_gap(data, gap))
    return State(members, own, draws, drawn, data, usual, gap)
