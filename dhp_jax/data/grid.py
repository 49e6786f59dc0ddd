"""Regular time grids: the label of every bin, past or future, and the bin of every time."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.messages import InputError, warn

DAY = 86_400.0
YEAR = 365.25 * DAY
_SECONDS = {
    "second": 1.0,
    "day": DAY,
    "business_day": DAY * 7 / 5,
    "month": YEAR / 12,
    "month_end": YEAR / 12,
    "week_of_52": YEAR / 52,
    "numbered_week_of_52": YEAR / 52,
}
# Steps that no decimal states exactly, by how many make up a unit of time: months of decimal years, for example.
_PARTS = (6, 7, 12, 13, 24, 26, 52, 365.25 / 7, 365, 365.25)
_WIDTHS = {
    "ms": ("second", 1e-3),
    **dict.fromkeys(["s", "sec", "second"], ("second", 1)),
    **dict.fromkeys(["min", "minute"], ("second", 60)),
    **dict.fromkeys(["h", "hr", "hour"], ("second", 3600)),
    **dict.fromkeys(["d", "day"], ("day", 1)),
    **dict.fromkeys(["w", "week"], ("day", 7)),
    **dict.fromkeys(["mo", "month"], ("month", 1)),
    **dict.fromkeys(["q", "quarter"], ("month", 3)),
    **dict.fromkeys(["y", "year"], ("month", 12)),
}


def parse_width(width: str | float) -> tuple[str, float]:
    """The unit and size of a bin width such as "5min", "1D", "month", 0.5 or a timedelta."""
    if isinstance(width, timedelta):
        seconds = width.total_seconds()
        return parse_width(f"{seconds:f}s" if seconds % DAY else f"{seconds // DAY:f}D")
    text = re.sub(r"^([1-46]?|12)MS$", r"\1mo", str(width)).lower()  # pandas' month starts. 500MS is not months.
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:e-?\d+)?)?\s*([a-z]*)\s*", text)
    name = match[2] if match else "?"
    name = name if name in _WIDTHS else name.removesuffix("s")
    if not match or (name and name not in _WIDTHS) or float(match[1] or bool(name)) <= 0:
        raise InputError(f"Cannot read the width {width!r}. Write it like 30s, 5min, 1h, 1D, 1W, 1month or a number.")
    unit, scale = _WIDTHS.get(name, ("number", 1))
    size = float(match[1] or 1) * scale
    if unit == "month" and not size.is_integer():
        raise InputError(f"The width {width!r} is not a whole number of months. Give it in days.")
    return ("second", size * DAY) if unit == "day" and not size.is_integer() else (unit, size)


def seconds_in(width: str) -> float:
    unit, size = parse_width(width)
    if unit == "number":
        raise InputError(f"The width {width!r} needs a unit, as in {width}D or {width}h.")
    return size * _SECONDS[unit]


def parse_time(time: Any) -> pd.Timestamp:
    """As in files, 03.06.2024 has its day first. With slashes it may not, and is read as in the US, with a warning."""
    parts = re.match(r"\s*(\d\d?)([-/.])\s*(\d\d?)\2\s*\d", time) if isinstance(time, str) else None
    dotted = bool(parts and parts[2] == ".")
    try:
        found = pd.to_datetime(time, format="mixed", dayfirst=True) if dotted else pd.Timestamp(time)
    except ValueError:
        raise InputError(f"Cannot read {time!r} as a time. Write it like 2024-06-03.") from None
    if parts and not dotted and int(parts[1]) == found.month != found.day <= 12:
        warn(f"{time} is read with its month first, as {show_time(found)}. If that is wrong, put the year first.")
    return found


def show_time(label: Any) -> str:
    """A label as a person would write it."""
    if isinstance(label, pd.Timestamp):
        return str(label.date()) if label == label.normalize() else label.isoformat(sep=" ")
    return f"{label:.12g}"


@dataclass(frozen=True)
class TimeGrid:
    """Steps of `size` units from `origin`.

    Seconds count elapsed time, so they pass through clock changes. Longer units follow the calendar.
    The two units of 52 weeks a year restart on 1 January, or in week 1 of the ISO or MMWR year.
    """

    origin: str | float = 0
    unit: str = "number"
    size: float = 1
    zone: str | None = None

    @classmethod
    def starting(cls, start: Any, width: str | float) -> "TimeGrid":
        unit, size = parse_width(width)
        if isinstance(start, int | float | np.number) != (unit == "number"):
            raise InputError(f"The width {width!r} does not suit the time {start}: dates need a unit, numbers none.")
        if unit == "number":
            return cls(float(start), unit, size)
        start = parse_time(start)
        if unit != "second" or start.tz is None:
            return cls(start.tz_localize(None).isoformat(), unit, size)
        return cls(start.isoformat(), unit, size, _zone_name(start))

    @property
    def dated(self) -> bool:
        return self.unit != "number"

    @property
    def seconds(self) -> float | None:
        """The average length of a step, where steps are dates."""
        return self.size * _SECONDS[self.unit] if self.dated else None

    @property
    def steps_a_unit(self) -> float | None:
        """Where numbers go up by a usual fraction, as decimal years do, the steps from one whole number to the next."""
        return next((parts for parts in _PARTS if not self.dated and abs(parts * self.size - 1) < 1e-6), None)

    def describe(self) -> str:
        if self.unit.endswith("52"):
            return "1 week, 52 to a year"
        size, name = self.size, self.unit.removesuffix("_end").replace("_", " ")
        longer = {"second": [(3600, "hour"), (60, "minute")], "day": [(7, "week")], "month": [(12, "year")]}
        size, name = next(((size / n, unit) for n, unit in longer.get(name, []) if size % n == 0), (size, name))
        return f"{size:g} {name}{'s' * (size != 1)}" if self.dated else f"{size:g}"

    def labels(self, steps: Any) -> pd.Index:
        """The time at which each step begins."""
        steps = np.asarray(steps, dtype=np.int64)
        if not self.dated:
            whole = float(self.origin).is_integer() and float(self.size).is_integer()
            return pd.Index((float(self.origin) + steps * self.size).astype(np.int64 if whole else float))
        origin = pd.Timestamp(self.origin).as_unit("us")
        if self.unit in ("second", "day"):
            micros = round(self.size * _SECONDS[self.unit] * 1e6)
            times = origin + pd.TimedeltaIndex((steps * micros).astype("timedelta64[us]"))
            return times.tz_convert(self.zone) if self.zone else times
        return pd.DatetimeIndex(self._calendar_days(np.datetime64(origin, "D"), steps).astype("datetime64[us]"))

    def _calendar_days(self, first: np.datetime64, steps: np.ndarray) -> np.ndarray:
        if self.unit == "business_day":
            return np.busday_offset(first, steps)
        one_day = np.timedelta64(1, "D")
        if self.unit.startswith("month"):
            month = first.astype("datetime64[M]")
            months = month + steps * np.timedelta64(int(self.size), "M")
            last = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - one_day
            day = first - month.astype("datetime64[D]")
            return last if self.unit == "month_end" else np.minimum(months.astype("datetime64[D]") + day, last)

        def week_one(year: Any) -> Any:
            january = year.astype("datetime64[D]")
            if self.unit == "week_of_52":
                return january + (first - first.astype("datetime64[Y]")).astype(int) % 7 * one_day
            fourth = january + 3 * one_day
            return fourth - (fourth - first).astype(int) % 7 * one_day

        year = (first + (0 if self.unit == "week_of_52" else 3) * one_day).astype("datetime64[Y]")
        weeks = (first - week_one(year)).astype(int) // 7 + steps
        return week_one(year + weeks // 52 * np.timedelta64(1, "Y")) + 7 * (weeks % 52) * one_day

    def steps(self, times: Any) -> np.ndarray:
        """The step in which each time falls."""
        if not self.dated:
            times = np.asarray(times, dtype=float)
            rounding = 4 * np.spacing(np.abs(times)) / self.size  # 0.3 / 0.1 must land in step 3
            return np.floor((times - float(self.origin)) / self.size + rounding).astype(np.int64)
        times = pd.DatetimeIndex(times).as_unit("us")
        if self.zone is None:
            times = times.tz_localize(None)
        elif times.tz is None:
            times = times.tz_localize(self.zone)
        elapsed = times.asi8 - pd.DatetimeIndex([self.origin]).as_unit("us").asi8[0]
        guess = elapsed // round(self.size * _SECONDS[self.unit] * 1e6)
        if self.unit in ("second", "day"):
            return guess
        near = np.arange(guess.min() - 4, guess.max() + 5)
        return near[np.searchsorted(self.labels(near).asi8, times.asi8, side="right") - 1]

    def steps_named(self, times: Any) -> np.ndarray:
        """Of times that stand for the starts of steps. Numbers may have been rounded, either way."""
        if self.dated:
            return self.steps(times)
        return np.round((np.asarray(times, dtype=float) - float(self.origin)) / self.size).astype(np.int64)

    def starts_at(self, times: Any) -> np.ndarray:
        """Whether a step starts at each time: for numbers, to the decimals that they are written with."""
        starts = self.labels(self.steps_named(times))
        if self.dated:
            return np.asarray(starts == times)
        times = np.asarray(times, dtype=float)
        last = next((10.0**-places for places in range(10) if (times.round(places) == times).all()), 0.0)
        rounding = min(last, 10 ** np.floor(np.log10(self.size))) / 2 if self.steps_a_unit else 0.0
        return np.abs(starts.to_numpy() - times) < rounding + 1e-4 * self.size


def _zone_name(time: pd.Timestamp) -> str:
    offset = time.strftime("%z")
    return getattr(time.tz, "key", None) or ("UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:]}")


def infer_grid(times: pd.Index) -> TimeGrid:
    """The coarsest regular grid through sorted, distinct times. It may have steps that no time falls on."""
    dated = isinstance(times, pd.DatetimeIndex)
    if len(times) == 1:
        return TimeGrid.starting(times[0], "1D" if dated else 1)
    if dated and (times.tz_localize(None) == times.tz_localize(None).normalize()).all():
        times = times.tz_localize(None)
    candidates = _date_grids(times) if dated else _number_grids(times.to_numpy(float))
    fitting = [grid for grid in candidates if grid.starts_at(times).all()]
    if fitting:
        return min(fitting, key=lambda grid: grid.steps_named(times[-1:])[0])
    gaps = pd.Series(times[1:] - times[:-1])
    gaps = gaps if dated else gaps.map(_short)
    odd = int(np.argmax(gaps != gaps.mode()[0]))
    raise InputError(
        f"The times are not evenly spaced: most are {gaps.mode()[0]} apart, but {show_time(times[odd + 1])} follows "
        f"{show_time(times[odd])}. Correct that row, or sum the rows into bins with --bin (bin=...)."
    )


def _short(step: float) -> float:
    return float(f"{step:.9g}")


def _number_grids(times: np.ndarray) -> list[TimeGrid]:
    """The smallest step, and the usual fractions that it may be rounded from. Times may mark the middles of those."""
    first, step = float(times[0]), _short(np.diff(times).min())
    plain = TimeGrid(first, size=step)
    if plain.steps_a_unit:
        return [TimeGrid(first, size=1 / plain.steps_a_unit), plain]
    near = [parts for parts in _PARTS if 0.5 < parts * step < 2 and len(times) >= 10]  # Fewer may fit by chance.
    whole, rest = divmod(first, 1)
    starts = [(round(rest * halves * parts) / halves, parts) for halves in (1, 2) for parts in near]
    return [plain, *(TimeGrid(whole + start / parts, size=1 / parts) for start, parts in starts)]


def _date_grids(times: pd.DatetimeIndex) -> list[TimeGrid]:
    step = (times[1:] - times[:-1]).min().total_seconds()
    if times.tz is not None or (times != times.normalize()).any():
        return [TimeGrid.starting(times[0], f"{step:f}s")]
    origin, days = times[0].isoformat(), step / DAY
    grids = [TimeGrid(origin, "day", days)]
    if days == 1 and len(times) >= 10 and times.day_of_week.max() < 5:
        grids.append(TimeGrid(origin, "business_day"))
    if days == 7:
        grids += [TimeGrid(origin, "week_of_52"), TimeGrid(origin, "numbered_week_of_52")]
        # Absent weeks are a convention only if no others are absent; otherwise they are gaps like the rest.
        grids[1:] = [g for g in grids[1:] if g.unit == "week_of_52" or g.steps(times[-1:])[0] == len(times) - 1]
    if days >= 28:
        months = round(days / 30.4)
        grids = [TimeGrid(origin, "month_end", months), TimeGrid(origin, "month", months), *grids]
    return grids
