"""A baseline of yearly levels times an hour, weekday and season profile."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import YEAR
from dhp_jax.data.timeline import Timeline
from dhp_jax.parts.base import Values, constant, parameter, setting
from dhp_jax.parts.baselines import Curve
from dhp_jax.parts.constraints import positive

PROFILES: dict[str, list[Any]] = {
    "hour": list(range(24)),
    "weekday": ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"],
    "season": ["Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov"],
}
_SHAPE = tuple(map(len, PROFILES.values()))
_QUARTER_HOUR = 900  # Every time zone starts its hours on one.
_PSEUDO_EVENTS = 2.0  # Added to each hour, weekday and season, so that an empty one does not get a rate of zero.


def _stretches(timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """The first bin and the length of stretches within which the hour does not change."""
    grid, firsts = timeline.grid, [timeline.edges]
    if grid.unit != "second" or grid.size >= _QUARTER_HOUR:
        return np.arange(timeline.n_bins), np.ones(timeline.n_bins)
    for edge, length in zip(timeline.edges, timeline.lengths, strict=False):
        phase = timeline.labels([edge])[0].timestamp() % _QUARTER_HOUR
        seconds = np.arange(_QUARTER_HOUR - phase, (length - 1) * grid.size + 1e-6, _QUARTER_HOUR)
        firsts.append(edge + np.ceil(seconds / grid.size - 1e-9).astype(np.int64))
    edges = np.unique(np.concatenate(firsts))
    return edges[:-1], np.diff(edges)


class Calendar(Curve):
    """levels[year, series] x hour x weekday x season.

    The three profiles are the marginal rates of the data that the model is started on, scaled so that their product
    averages 1, and are not fitted further. Years count from `origin`, and the last level is carried forward.
    One pseudo-event a year at the `typical` level keeps an empty year's level above zero.
    """

    levels: Values = parameter(positive, axes=["year", "series"], name="baseline")
    hour: Values = constant(positive)
    weekday: Values = constant(positive)
    season: Values = constant(positive)
    typical: Values = constant(positive, axes=["series"])
    origin: str | None = setting(None)
    yearly: bool = setting(True)

    def start(self, data: Counts) -> Self:
        first, last = data.timeline.dates(np.array([0, data.n_bins - 1]), "A calendar baseline")
        self = self.with_defaults(origin=first.isoformat(), typical=data.rates() / 2)
        # A last stretch of under a quarter of a year is too short for a level of its own.
        years = max(int(np.ceil((last - pd.Timestamp(self.origin)).total_seconds() / YEAR - 0.25)), 1)
        self = self.with_defaults(levels=np.tile(data.rates() / 2, (years if self.yearly else 1, 1)))
        exposure = self.summarise(data.timeline).sum(0).reshape(_SHAPE)
        slots = self.design(data.timeline, data.entries.bins)[1]
        events = np.bincount(slots, np.nan_to_num(data.entries.counts), exposure.size).reshape(_SHAPE)
        expected = exposure * events.sum() / exposure.sum()
        hour, weekday, season = (
            (events.sum(others) + _PSEUDO_EVENTS) / (expected.sum(others) + _PSEUDO_EVENTS)
            for others in ((1, 2), (0, 2), (0, 1))
        )
        average = np.einsum("hds,h,d,s", exposure, hour, weekday, season) / exposure.sum()
        return self.with_defaults(hour=hour / average, weekday=weekday, season=season)

    def labels(self, axis: str, size: int) -> list[Any]:
        if axis != "year" or self.origin is None:
            return super().labels(axis, size)
        return [f"{pd.Timestamp(self.origin) + pd.DateOffset(years=year):%Y-%m}" for year in range(size)]

    def design(self, timeline: Timeline, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dates = timeline.dates(bins, "A calendar baseline")
        years = (dates - pd.Timestamp(self.origin or "1970")) // pd.Timedelta(seconds=YEAR)
        slots = np.ravel_multi_index((dates.hour, dates.day_of_week, dates.month % 12 // 3), _SHAPE)
        return np.clip(years.to_numpy(), 0, len(self.levels) - 1).astype(np.int32), slots.astype(np.int32)

    def _profile(self) -> Array:
        return jnp.einsum("h,d,s->hds", self.hour, self.weekday, self.season).ravel()

    def rate(self, design: tuple[Array, Array]) -> Array:
        return jnp.asarray(self.levels)[design[0]] * self._profile()[design[1], None]

    def rate_of(self, design: tuple[Array, Array], series: Array, n_series: int) -> Array:
        return (
            jnp.broadcast_to(self.levels, (len(self.levels), n_series))[design[0], series] * self._profile()[design[1]]
        )

    def summarise(self, timeline: Timeline) -> np.ndarray:
        """The number of bins in each year (rows) and each slot of the profile."""
        firsts, lengths = _stretches(timeline)
        years, slots = self.design(timeline, firsts)
        size = int(np.prod(_SHAPE))
        return np.bincount(years * size + slots, lengths, len(self.levels) * size).reshape(-1, size)

    def total(self, summary: Array) -> Array:
        return summary @ self._profile() @ self.levels

    def log_prior(self) -> Array | float:
        return 0.0 if self.typical is None else jnp.sum(jnp.log(self.levels) - self.levels / self.typical)
