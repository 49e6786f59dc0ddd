"""Known functions of time, from which baselines and modulation are built."""

import abc
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from dhp_jax.data.annual_days import DAY_NAMES, day_codes
from dhp_jax.data.grid import DAY, YEAR
from dhp_jax.data.seasons import in_bins
from dhp_jax.data.timeline import LONGEST_COVARIATE_LAG, Timeline
from dhp_jax.messages import InputError, listed, require_whole
from dhp_jax.parts.base import Part, setting

_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


class Term(Part):
    """A few columns of a design matrix."""

    extrapolates: ClassVar[bool] = False

    @abc.abstractmethod
    def names(self) -> list[str]:
        """One for each column."""

    @abc.abstractmethod
    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        """Shaped (bins, columns), or (bins, columns, series) where the series differ."""

    def describe(self) -> str:
        """A few words for a fit's notes."""
        return type(self).__name__.lower()


class Trend(Term):
    """The bin number t, counted from 0. Forecasts continue the line."""

    extrapolates: ClassVar[bool] = True

    def names(self) -> list[str]:
        return ["trend"]

    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        return timeline.clock(bins)[:, None] * 1.0


class Harmonics(Term):
    """The first `order` sine and cosine waves of a period in bins, which need not be whole."""

    period: float = setting()
    order: int = setting(1)
    cosines: bool = setting(True)

    def __check_init__(self) -> None:
        require_whole("The order of harmonics", self.order)
        if not 2 <= in_bins(self.period) < np.inf or isinstance(self.period, str):
            raise InputError(f"A period must be a number of at least 2 bins, not {self.period!r}.")

    def names(self) -> list[str]:
        waves = ("sin", "cos")[: 1 + self.cosines]
        return [f"{wave}({k}/{self.period:.5g})" for k in range(1, self.order + 1) for wave in waves]

    def describe(self) -> str:
        return f"a season of {self.period:.4g} bins"

    def _phase(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        """In bins since the start of a cycle."""
        return timeline.clock(bins) % self.period

    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        angles = np.outer(self._phase(timeline, bins), np.arange(1, self.order + 1)) * (2 * np.pi / self.period)
        waves = np.stack([np.sin(angles), np.cos(angles)][: 1 + self.cosines], axis=2)
        return waves.reshape(len(bins), len(self.names()))


def as_periods(given: Any) -> tuple[float, ...]:
    """One period or several, each checked as that of harmonics."""
    return tuple(Harmonics(in_bins(each)).period for each in np.ravel(given))


class Weekday(Term):
    """An effect for each day of the week. They sum to zero, so Sunday's is minus the sum of the others."""

    def names(self) -> list[str]:
        return ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"]

    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        return np.vstack([np.eye(6), -np.ones(6)])[timeline.dates(bins, "A weekday effect").day_of_week]


class DailyHarmonics(Harmonics):
    """Waves in the local time of day, which move when the clocks change. `period` is the number of bins in a day."""

    def _phase(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        times = timeline.dates(bins, "An effect of the time of day")
        return np.asarray((times - times.normalize()).total_seconds()) * (self.period / DAY)


class WeekendHarmonics(DailyHarmonics):
    """How the day's shape differs on Saturday and Sunday. Over a week it sums to zero."""

    def names(self) -> list[str]:
        return [f"weekend {name}" for name in super().names()]

    def describe(self) -> str:
        return "the hours of weekends"

    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        weekend = np.asarray(timeline.dates(bins, "A weekend effect").day_of_week >= 5)
        return super().columns(timeline, bins) * (weekend - 2 / 7)[:, None]


class MonthLength(Term):
    """For monthly counts: the log of a month's length over the usual one, and that of the month before.

    The second lets a model make up for a short month's small count, where that is the cause of the next.
    """

    def names(self) -> list[str]:
        return ["month length", "length of the month before"]

    def describe(self) -> str:
        return "the lengths of months"

    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        months = timeline.dates(bins, "An effect of month length").to_period("M")
        return np.log(np.column_stack([months.days_in_month, (months - 1).days_in_month]) / (YEAR / DAY / 12))


def _as_lags(lags: int | Sequence[int]) -> tuple[int, ...]:
    given = np.ravel(lags).tolist()
    if not given or not all(lag in range(LONGEST_COVARIATE_LAG + 1) for lag in given):
        raise InputError(f"The lags of a covariate must be whole bins from 0 to {LONGEST_COVARIATE_LAG}, not {lags!r}.")
    return tuple(sorted({int(lag) for lag in given}))


class Covariate(Term):
    """A covariate of the data, as (value - centre) / spread.

    With `lags`, the value is its mean over the bins that many earlier. Its first value stands for those before it.
    With `forecast`, unknown future values are forecast from its past. Otherwise they are held at its median.
    """

    name: str = setting()
    centre: float = setting(0.0)
    spread: float = setting(1.0)
    lags: tuple[int, ...] = setting((0,), converter=_as_lags, kw_only=True, metadata={"saved_if_set": True})
    forecast: bool = setting(False, kw_only=True, metadata={"saved_if_set": True})

    def names(self) -> list[str]:
        return [self.describe()]

    def describe(self) -> str:
        first, last = self.lags[0], self.lags[-1]
        if first == last:
            return f"{self.name} at lag {first}" if first else self.name
        unbroken = len(self.lags) == last - first + 1
        return f"{self.name} over lags {f'{first} to {last}' if unbroken else '/'.join(map(str, self.lags))}"

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values

    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        values = timeline.lagged(self.name, bins, self.lags).mean(1, keepdims=True)
        return (self._shaped(values) - self.centre) / self.spread


class LogCovariate(Covariate):
    """A `Covariate` whose value is replaced by log(value + offset), as suits an exposure. Values under 0 count as 0."""

    offset: float = setting(1.0, kw_only=True)

    def __check_init__(self) -> None:
        if not self.offset > 0:
            raise InputError(f"The offset under a log must be above 0, not {self.offset}. Give a small one.")

    def describe(self) -> str:
        return f"log of {super().describe()}"

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(values, 0) + self.offset)


class SquaredCovariate(Covariate):
    """A `Covariate` whose value is replaced by the square of its distance from `pivot`, which counts up to `reach`."""

    pivot: float = setting(0.0, kw_only=True)
    reach: float = setting(np.inf, kw_only=True)

    def describe(self) -> str:
        return f"square of {super().describe()}"

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return np.minimum(np.abs(values - self.pivot), self.reach) ** 2


def _days_spanned(timeline: Timeline, bins: np.ndarray, needed_by: str) -> np.ndarray:
    """Two rows: the first day of each bin, and the day after its last."""
    starts = timeline.dates(bins, needed_by).to_numpy().astype("datetime64[D]")
    ends = timeline.grid.labels(timeline.clock(bins) + 1).tz_localize(None).to_numpy().astype("datetime64[D]")
    return np.array([starts, np.maximum(ends, starts + _DAY)])


def _number_within(spans: np.ndarray, days: np.ndarray) -> np.ndarray:
    return np.diff(np.searchsorted(days, spans), axis=0)[0] * 1.0


@functools.lru_cache(16)  # Each scenario of a forecast asks for the same ones.
def _public_holidays(place: str, years: frozenset[int]) -> np.ndarray:
    import holidays

    country, _, region = place.upper().partition("-")
    try:
        return np.array(sorted(holidays.country_holidays(country, region or None, years=years)), dtype="datetime64[D]")
    except NotImplementedError:
        raise InputError(f"No holidays are known for {place!r}. Use an ISO code like US or DE-BY.") from None


class Holidays(Term):
    """The number of a country's public holidays in each bin. Name a region as in "DE-BY"."""

    country: str = setting()

    def names(self) -> list[str]:
        return ["holidays"]

    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        spans = _days_spanned(timeline, bins, "A holiday effect")
        years = spans.ravel().astype("datetime64[Y]").astype(int) + 1970
        return _number_within(spans, _public_holidays(self.country, frozenset(years.tolist())))[:, None]


class YearEnd(Term):
    """For weekly counts: the share of a week that lies from 24 December to 1 January, and that of the week before.

    Fewer cases are reported in those days, and some of them arrive late.
    """

    def names(self) -> list[str]:
        return ["year end", "after year end"]

    def describe(self) -> str:
        return "the turn of the year"

    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        starts = timeline.dates(bins, "A year-end effect").to_numpy().astype("datetime64[D]")
        days = starts[:, None, None] + np.array([np.arange(7), np.arange(-7, 0)], "timedelta64[D]")
        shifted = days + np.timedelta64(8, "D")  # So that 24 December opens a year.
        return (shifted - shifted.astype("datetime64[Y]") < np.timedelta64(9, "D")).mean(2)


class AnnualDays(Term):
    """For daily counts: an effect for each of some days that come once a year.

    Name them as in "5 July", "first Monday of September" or "last Monday of May".
    """

    days: tuple[str, ...] = setting(converter=lambda days: (days,) if isinstance(days, str) else tuple(days))

    def __check_init__(self) -> None:
        if unknown := [repr(day) for day in self.days if day not in DAY_NAMES]:
            raise InputError(f"{listed(unknown)} is no day of the year. Write '5 July' or 'last Monday of May'.")

    def names(self) -> list[str]:
        return list(self.days)

    def describe(self) -> str:
        return f"days that stand out each year ({', '.join(self.days)})"

    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        codes = day_codes(timeline.dates(bins, "An effect of days of the year"))
        return (codes[..., None] == [DAY_NAMES.index(day) for day in self.days]).any(1) * 1.0


def _as_days_of_month(days: int | Sequence[int]) -> tuple[int, ...]:
    given = np.ravel(days).tolist()
    if not given or not all(day == -1 or day in range(1, 32) for day in given):
        raise InputError(f"Days of the month must be from 1 to 31, or -1 for the last, not {days!r}.")
    return tuple(dict.fromkeys(map(int, given)))


class MonthlyDays(Term):
    """An effect for each of some days that come every month, as in `MonthlyDays([1, 15])`. The last day is -1.

    A column holds the number of such days in each bin, so weekly counts can have them too.
    """

    days: tuple[int, ...] = setting(converter=_as_days_of_month)

    def names(self) -> list[str]:
        return [f"{'the last day' if day == -1 else f'day {day}'} of the month" for day in self.days]

    def describe(self) -> str:
        return ", ".join(self.names())

    def columns(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        spans = _days_spanned(timeline, bins, "An effect of days of the month")
        months = spans.astype("datetime64[M]")
        months = np.arange(months.min(), months.max() + _MONTH) if len(bins) else months.ravel()
        firsts, nexts = (each.astype("datetime64[D]") for each in (months, months + _MONTH))
        dates = (nexts - _DAY if day == -1 else firsts + (day - 1) * _DAY for day in self.days)
        return np.column_stack([_number_within(spans, each[each < nexts]) for each in dates])


def design_matrix(terms: tuple[Term, ...], timeline: Timeline, bins: np.ndarray) -> np.ndarray:
    """Shaped (bins, columns, series), with a last axis of 1 where all series share the columns."""
    blocks = [np.atleast_3d(term.columns(timeline, bins)) for term in terms]
    width = max((block.shape[2] for block in blocks), default=1)
    blocks = [np.broadcast_to(block, (*block.shape[:2], width)) for block in blocks]
    return np.concatenate([np.empty((len(bins), 0, width)), *blocks], axis=1)


def column_names(terms: tuple[Term, ...]) -> list[str]:
    return [name for term in terms for name in term.names()]


def by_column(terms: tuple[Term, ...], values: list[Any]) -> np.ndarray:
    """Each term's value, once for each of its columns."""
    return np.repeat(values, [len(term.names()) for term in terms])
