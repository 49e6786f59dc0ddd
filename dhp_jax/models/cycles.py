"""The cycles whose shape the default model follows as it changes: the week and, for shorter bins, the day.

Within a day they also learn what the harmonics are too smooth for, such as a rush hour or a closing time.
"""

from collections.abc import Sequence

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import DAY
from dhp_jax.parts.feedback import CycleDrift, DailyCycleDrift
from dhp_jax.parts.terms import Harmonics, Term

BUSINESS_WEEK = 5
_UNDATED_DAYS = (96, 48, 24)  # In bins.
_WEEK_DECAY = 0.12  # For bins under a day.
_MOST_CELLS = 25_000  # Each parameter draw remembers a whole cycle of each series.


def is_daily(data: Counts) -> bool:
    grid = data.timeline.grid
    return grid.unit in ("day", "business_day") and grid.size == 1


def _bins_a_day(data: Counts, terms: Sequence[Term]) -> float:
    """Without dates, as the seasons suggest, or 0."""
    if seconds := data.timeline.grid.seconds:
        return DAY / seconds
    periods = {term.period for term in terms if isinstance(term, Harmonics)}
    return next((day for day in _UNDATED_DAYS if {day, 7 * day} & periods), 0)


def cycle_drifts(data: Counts, terms: Sequence[Term]) -> list[CycleDrift]:
    if is_daily(data):
        return [CycleDrift(7 if data.timeline.grid.unit == "day" else BUSINESS_WEEK)]
    if (day := _bins_a_day(data, terms)) < 2 or day % 1:
        return []
    drifts = DailyCycleDrift(int(day)), CycleDrift(7 * int(day), decay=_WEEK_DECAY, local_time=True)
    return [each for each in drifts if each.period <= min(data.n_bins / 2, _MOST_CELLS / data.n_series)]
