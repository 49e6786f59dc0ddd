"""The cycles whose shape the default model follows as it changes: the day, the week, and a year of months.

They also learn what the harmonics are too smooth for, such as a rush hour or a closing time.
"""

from collections.abc import Sequence

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import DAY, TimeGrid
from dhp_jax.data.seasons import UNDATED_DAYS
from dhp_jax.parts.feedback import CycleDrift, DailyCycleDrift, Feedback
from dhp_jax.parts.terms import Harmonics, Term

BUSINESS_WEEK, MONTHS = 5, 12
_WEEK_DECAY, _YEAR_DECAY = 0.12, 0.25  # For bins under a day, and for months.
_MOST_CELLS = 25_000  # Each parameter draw remembers a whole cycle of each series.


def is_daily(data: Counts) -> bool:
    grid = data.timeline.grid
    return grid.unit in ("day", "business_day") and grid.size == 1


def is_monthly(grid: TimeGrid) -> bool:
    return grid.unit in ("month", "month_end") and grid.size == 1


def long_cycle(feedback: Sequence[Feedback]) -> int:
    """The period that goes with the parameter `cycle_drift`, or 0."""
    return next((part.period for part in feedback if type(part) is CycleDrift), 0)


def week_of_days(feedback: Sequence[Feedback]) -> int:
    """The bins in a week, where the feedback follows one whose bins are days, or 0."""
    return period if (period := long_cycle(feedback)) <= 7 else 0


def _within_days(bins_a_day: float) -> list[CycleDrift]:
    if bins_a_day < 2 or bins_a_day % 1:
        return []
    return [DailyCycleDrift(int(bins_a_day)), CycleDrift(7 * int(bins_a_day), decay=_WEEK_DECAY, local_time=True)]


def _candidates(grid: TimeGrid, seasons: set[float]) -> list[CycleDrift]:
    """Without dates, the seasons suggest how long a bin is."""
    if MONTHS in seasons and (is_monthly(grid) or not grid.dated):
        return [CycleDrift(MONTHS, decay=_YEAR_DECAY)]
    if grid.seconds:
        return _within_days(DAY / grid.seconds)
    day = next((day for day in UNDATED_DAYS if {day, 7 * day} & seasons), 0)
    return _within_days(day) or [CycleDrift(7)] * (7 in seasons)


def cycle_drifts(data: Counts, terms: Sequence[Term]) -> list[CycleDrift]:
    if is_daily(data):
        return [CycleDrift(7 if data.timeline.grid.unit == "day" else BUSINESS_WEEK)]
    drifts = _candidates(data.timeline.grid, {term.period for term in terms if isinstance(term, Harmonics)})
    return [each for each in drifts if each.period <= min(data.n_bins / 2, _MOST_CELLS / data.n_series)]
