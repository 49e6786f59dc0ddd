"""From a column to times, with the choices that the whole column settles."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dhp_jax.data.reading import spellings, words
from dhp_jax.data.reading.numbers import distinct, numbers_in, parse_numbers, refuse
from dhp_jax.data.reading.periods import are_split_years, calendar_dates, first_years, past_year_end, week_starts
from dhp_jax.data.reading.table import Table
from dhp_jax.messages import InputError, choose

OFFSETS_VARY = "UTC offsets vary, so times are in UTC. Pass --timezone for local hours."
_EXAMPLE = "Write it like 2024-03-31 or 2024-03-31 14:05, or remove the row."


@dataclass
class TimeReader:
    """Turns columns into times, and notes in the table what it had to decide."""

    table: Table
    day_first: bool | None = None
    weeks: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    numbers_stay: bool = False  # A bin width without a unit says that numbers are not dates in disguise.

    def parse(self, column: pd.Series) -> pd.Index:
        own = Table(column.to_frame(), self.table.separator)
        if pd.api.types.is_datetime64_any_dtype(column):
            times = pd.DatetimeIndex(column)
        elif own.kind(column.name) == "number":
            times = self._from_digits(own, column)
        else:
            times = self._from_text(column, own.sample(column.name))
        if times.hasnans:
            raise refuse(column, np.asarray(times.isna()), "is not a time", _EXAMPLE)
        return self._in_zone(column, times) if self.timezone and isinstance(times, pd.DatetimeIndex) else times

    def _in_zone(self, column: pd.Series, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        try:
            if times.tz is not None:
                return times.tz_convert(self.timezone)
            local = times.tz_localize(self.timezone, ambiguous="NaT", nonexistent="NaT")
        except (KeyError, ValueError):
            raise InputError(f"Unknown time zone {self.timezone!r}. Use a name like Europe/Berlin.") from None
        try:
            return times.tz_localize(self.timezone, ambiguous="infer") if local.hasnans else local
        except ValueError:
            problem = f"is skipped or repeated by a clock change in {self.timezone}"
            raise refuse(column, local.isna(), problem, "Add UTC offsets, or leave out --timezone.") from None

    def _from_digits(self, own: Table, column: pd.Series) -> pd.Index:
        dates = words.mentions(column.name, words.SURELY_DATE) and not self.numbers_stay
        if spellings.with_separators(own.sample(column.name), dates):
            codes, texts = distinct(column)
            if spelled := spellings.with_separators(texts, dates):
                self.table.notes.append(f"In {column.name!r}, {texts[0]} is read as {spelled[0]}.")
                return self._from_text(pd.Series(np.array(spelled)[codes], column.index, name=column.name), spelled)
        return self._from_numbers(column, parse_numbers(own, column.name, self.decimal))

    def _from_numbers(self, column: pd.Series, values: np.ndarray) -> pd.Index:
        low, high, whole = values.min(), values.max(), (values % 1 == 0).all()
        if self.numbers_stay or not np.isfinite(values).all():
            return pd.Index(np.where(np.isfinite(values), values, np.nan))
        if whole and 1800_01_01 <= low <= high <= 2200_12_31:
            dates = pd.to_datetime(values.astype(int).astype(str), format="%Y%m%d", errors="coerce")
            if words.mentions(column.name, words.DATE) or not dates.hasnans:
                return dates
        if whole and 1800_01 <= low <= high <= 2200_53 and 1 <= (values % 100).min() <= (values % 100).max() <= 53:
            return self.from_periods(column, values // 100, values % 100)
        if not whole and (dotted := spellings.dotted_periods(values)):
            return self.from_periods(column, *dotted)
        if whole and (packed := spellings.packed_times(values)) is not None:
            self.table.notes.append(f"{column.name!r} is read as the digits of a date and a time of day.")
            return packed
        for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
            if 1e8 * scale <= low <= high <= 5e9 * scale:
                self.table.notes.append(f"{column.name!r} is read as Unix time in {unit}, UTC.")
                return pd.to_datetime(np.round(values * (1e6 / scale)).astype(np.int64), unit="us", utc=True)
        if 10_000 <= low <= high <= 80_000 and words.plain(column.name) not in ("t", "index", "bin", "step"):
            self.table.notes.append(f"{column.name!r} is read as spreadsheet dates, counted in days from 1899-12-30.")
            return pd.Timestamp("1899-12-30") + pd.to_timedelta(np.round(values * 86_400).astype(np.int64), unit="s")
        return self._steps(column, values)

    def _steps(self, column: pd.Series, values: np.ndarray) -> pd.Index:
        """Numbers that are no dates."""
        weeks, months = (words.mentions(column.name, unit) for unit in (words.WEEK, words.MONTH))
        moved = past_year_end(values, months) if weeks != months else values
        if (added := np.nanmax(moved - values)) > 0:
            self.table.notes.append(
                f"The {'months' if months else 'weeks'} run into a second year, so its numbers are raised by {added:g}."
            )
        return pd.Index(moved)

    def from_periods(self, column: pd.Series, years: np.ndarray, periods: np.ndarray, unit: str = "") -> pd.Index:
        """Quarters, months or weeks of years, as their first days. `unit` is "quarter" or "week", if known."""
        named = words.mentions(column.name, words.QUARTER) and periods.max() <= 4 and len(np.unique(periods)) > 2
        if unit == "quarter" or named:
            return calendar_dates(years, 3 * periods - 2)
        monthly = words.mentions(column.name, words.MONTH) or (periods.max() <= 12 and self.weeks is None)
        if monthly and unit != "week" and not words.mentions(column.name, words.WEEK):
            return calendar_dates(years, periods)
        readings = {system: week_starts(years, periods, system) for system in ("iso", "mmwr")}
        if self.weeks is not None:
            choose("week numbering", self.weeks, readings)
        hinted = "mmwr" if re.search(r"(?i)mmwr|epi|ilitotal", " ".join(self.table.names)) else "iso"
        # The right numbering has every week in the file and, of those that do, leaves the fewest gaps.
        ranks = {s: (dates.isna().sum(), dates.max() - dates.min(), s != hinted) for s, dates in readings.items()}
        system = self.weeks or min(ranks, key=lambda system: ranks[system])
        if readings[system].hasnans:
            raise refuse(
                column,
                readings[system].isna(),
                f"is not a week of its {system.upper()} year",
                "Correct it, or set --weeks.",
            )
        starts = "Monday" if system == "iso" else "Sunday"
        self.table.notes.append(f"Weeks are {system.upper()} weeks, dated by their {starts} (--weeks iso|mmwr).")
        return readings[system]

    def _from_text(self, column: pd.Series, sample: list[str]) -> pd.Index:
        if all(words.step_number(text) is not None for text in sample[:20]):
            return self._steps(column, numbers_in(column, words.step_number))
        if all(re.match(r"\d{4}-\d\d-\d\d", text) for text in sample):
            try:
                return pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601"))
            except ValueError:  # A bad cell or a change of UTC offset; the general path sorts out which.
                pass
        if are_split_years(sample, column.name):
            self.table.notes.append(f"Years such as {sample[0]} are labelled by the year in which they begin.")
            return pd.Index(first_years(column))
        codes, texts = distinct(column)
        if (local_texts := spellings.without_zone_names(texts)) is not None:
            self.table.notes.append("The zone's abbreviation is ignored, so times are local ones (see --timezone).")
            texts = local_texts
        clock = spellings.dates_and_clocks(texts)
        day_codes, days = pd.factorize(clock[0].fillna(""))
        dates = self._dates(column, day_codes[codes], list(days))
        hour, minute, second = (clock[k].str.replace(",", ".").astype(float).fillna(0).to_numpy() for k in (1, 2, 3))
        twelve = clock[4].notna().to_numpy()
        valid = (hour <= np.where(twelve, 12, 24)) & (minute < 60) & (second < 61)
        hour = np.where(twelve, hour % 12 + 12 * (clock[4] == "p").to_numpy(), hour)
        micros = np.where(valid, np.round((hour * 3600 + minute * 60 + second) * 1e6), np.nan)
        local = dates + pd.to_timedelta(micros[codes], unit="us")
        if local.hasnans or clock[5].isna().all() or (not micros.any() and clock[5].nunique() > 1):
            return local
        if clock[5].isna().any():
            raise refuse(column, clock[5].isna().to_numpy()[codes], "has no UTC offset, unlike others", "Add one.")
        parts = clock[5].str.extract(r"([-+])(\d\d):?(\d\d)?")
        minutes = (parts[1].astype(float).fillna(0) * 60 + parts[2].astype(float).fillna(0)) * np.where(
            parts[0] == "-", -1, 1
        )
        universal = (local - pd.to_timedelta(minutes.to_numpy()[codes], unit="min")).tz_localize("UTC")
        if minutes.nunique() == 1:
            return universal.tz_convert(datetime.timezone(datetime.timedelta(minutes=minutes.iloc[0])))
        self.table.notes += [OFFSETS_VARY] * (not self.timezone)
        return universal

    def _dates(self, column: pd.Series, codes: np.ndarray, texts: list[str]) -> pd.Index:
        if spellings.lack_years(texts):
            raise refuse(column, codes >= 0, "has no clear year", "Write each date with a year of four digits.")
        if halves := spellings.half_years(texts):
            return calendar_dates(*halves)[codes]
        pairs = [spellings.year_and_period(text) for text in texts]
        if 2 * sum(pair is not None for pair in pairs) > len(pairs):
            if None in pairs:
                raise refuse(column, np.array([pair is None for pair in pairs])[codes], "is not a time", _EXAMPLE)
            years, periods, weekly = np.array(pairs).T
            return self.from_periods(column, years[codes], periods[codes], "week" * bool(weekly.any()))
        month_first, day_first = (spellings.spelled_dates(texts, order) for order in (False, True))
        if spellings.has_short_years(texts) and month_first.year[0] == day_first.year[0]:
            self.table.notes.append(f"Years have two digits, and the first row's is read as {day_first.year[0]:.0f}.")
        failures = [int(dates.isna().sum()) for dates in (month_first, day_first)]
        if self.day_first is not None or month_first.equals(day_first):
            return (day_first if self.day_first else month_first)[codes]
        if failures == [0, 0] and not all(re.match(r"\d+\.", text) for text in texts):
            unsure = np.asarray(month_first != day_first)[codes]
            raise refuse(column, unsure, "could be day/month or month/day", "Pass --day-first or --month-first.")
        chosen = failures[1] <= failures[0]
        self.table.notes.append(f"Dates are read {'day' if chosen else 'month'} first.")
        return (day_first if chosen else month_first)[codes]
