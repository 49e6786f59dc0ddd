"""Finding the columns that hold the time, and joining them where it is spread over several."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dhp_jax.data.reading import periods, spellings, words
from dhp_jax.data.reading.columns import as_names, drop_remarks
from dhp_jax.data.reading.numbers import numbers_in, parse_numbers, refuse
from dhp_jax.data.reading.table import Table, as_text
from dhp_jax.data.reading.times import TimeReader
from dhp_jax.messages import InputError, listed

_COMPARED = 20_000  # The rows on which columns of times must agree.


def _is_clock(table: Table, name: str) -> bool:
    sample = table.sample(name)
    return 2 * sum(re.fullmatch(spellings.CLOCK, text.lower()) is not None for text in sample) > len(sample)


def _mostly(numbers: np.ndarray) -> bool:
    """Whether so many cells could be read that the others are mistakes, to be named."""
    return bool(np.isfinite(numbers).mean() > 0.75)


def _year(text: str) -> float | None:
    return float(text) if re.fullmatch(r"(1\d|20)\d\d(\.0)?", text) else None


def _holds_split_years(table: Table, name: str) -> bool:
    return periods.are_split_years(table.sample(name), name)


def _holds_quarters(table: Table, name: str) -> bool:
    return words.mentions(name, words.QUARTER) and _mostly(numbers_in(table.cells[name], words.quarter_number))


def _holds_days_of_years(table: Table, name: str) -> bool:
    if words.plain(name) in words.DATE and table.kind(name) == "number":
        return np.nanmax(numbers_in(table.cells[name], words.plain_number), initial=0) in (365, 366)
    return words.plain(name) in words.DAY_OF_YEAR


def _likeliest(table: Table, dates: list[str]) -> list[str]:
    """Without the stamps that are the same on every row, and without the end of a period that has a start."""
    dates = [name for name in dates if len(set(table.sample(name))) > 1] or dates
    starts, ends = (
        [name for name in dates if re.search(edge, name.lower())] for edge in (words.PERIOD_START, words.PERIOD_END)
    )
    return starts if len(dates) == 2 and len(starts) == 1 and sorted(starts + ends) == sorted(dates) else dates


def _lie_within(times: pd.Index, starts: pd.Index) -> bool:
    """Whether each time is in the period that starts on its row, give or take the numbering of weeks."""
    if not isinstance(times, pd.DatetimeIndex) or not isinstance(starts, pd.DatetimeIndex) or starts.nunique() < 2:
        return False
    days = (times.tz_localize(None) - starts.tz_localize(None)).days
    return bool(days.min() >= -1 and days.max() < starts.unique().sort_values().diff().min().days + 3)


def _finest(reader: TimeReader, names: list[str]) -> list[str]:
    """Of columns that label the same rows, as a date does with its week or month, the one that says most."""
    if len(names) < 2:
        return names
    cells = reader.table.cells[names].iloc[:_COMPARED]
    cells = cells[(cells.map(as_text).map(words.cell_kind) == "date").all(axis=1)]
    if len(cells) < 3:
        return names
    quiet = replace(reader, table=replace(reader.table, notes=[]))
    try:
        times = {name: quiet.parse(cells[name]) for name in names}
    except InputError:
        return names
    labels = [name for name in names if spellings.names_a_period(as_text(cells[name].iloc[0]))]
    # Whole dates come first, because a label leaves open which day is meant.
    best = max(names, key=lambda name: (name not in labels, times[name].nunique()))
    agree = (
        own.equals(times[best]) or (name in labels and _lie_within(times[best], own)) for name, own in times.items()
    )
    return [best] if all(agree) else names


def _finer_dates(table: Table, names: list[str], parts: list[str]) -> list[str]:
    """A column of whole dates, such as serials, if it passed for one of the parts or tells more. Else the parts."""
    dates = words.named(names, words.SURELY_DATE)[:1]
    if not dates or any((words.plain_number(text) or 0) < 10_000 for text in table.sample(dates[0])):
        return parts
    finer = table.cells[dates[0]].nunique() > len(table.cells[parts].drop_duplicates())
    return dates if finer or dates[0] in parts else parts


def find_time_columns(reader: TimeReader, time: str | Sequence[str] | None, taken: Sequence[str]) -> list[str]:
    """One column; a date and a time of day; or a year with a quarter, a month and perhaps its day, a week or a day."""
    table = reader.table
    others = [name for name in table.names if name not in taken]
    kinds = {name: table.kind(name) for name in others[:40]}
    clocks = [name for name, kind in kinds.items() if kind == "date" and _is_clock(table, name)]
    split = [name for name, kind in kinds.items() if kind != "number" and _holds_split_years(table, name)]
    dates = [name for name, kind in kinds.items() if kind == "date" and name not in clocks + split]
    chosen = as_names(time, table, "--time")
    if not chosen and len(dates) > 1:
        dates = words.named(dates, words.TIME) or _finest(reader, _likeliest(table, dates))
        if len(dates) > 1:
            raise InputError(f"Several columns hold times: {listed(dates)}. Name one with --time.")
    chosen = chosen or dates
    if len(chosen) == 1 and len(clocks) == 1 and (chosen[0] in clocks or ":" not in "".join(table.sample(chosen[0]))):
        return [*(dates[:1] if chosen[0] in clocks else chosen), clocks[0]]

    def named(vocabulary: frozenset[str]) -> list[str]:
        exact = words.named(kinds, vocabulary)
        loose = [name for name in kinds if words.mentions(name, vocabulary) and kinds[name] == "number"]
        return (exact or [name for name in loose if words.plain(name) not in words.CODE | words.DAY_OF_YEAR])[:1]

    within = named(words.WEEK) or (named(words.MONTH) and named(words.MONTH) + named(words.DATE))
    if not within and named(words.YEAR):
        within = [name for name in named(words.TIME) if all(re.fullmatch(r"M\d\d", t) for t in table.sample(name))]
    if split and within and not _mostly(numbers_in(table.cells[within[0]], periods.period_number)):
        split = []  # Weeks such as 201940 have their own years.
    if (named(words.YEAR) or split) and not (within or chosen or reader.numbers_stay):
        within = [name for holds in (_holds_days_of_years, _holds_quarters) for name in kinds if holds(table, name)][:1]
    years = [
        name
        for name in named(words.YEAR)
        if words.is_year(table.sample(name)[0]) or (within and _mostly(numbers_in(table.cells[name], _year)))
    ] or [name for name in split if not chosen or name in chosen][:1]
    if (
        years
        and within
        and (not chosen or chosen[0] in years + within)
        and len(chosen) < 2
        and not set(chosen) & set(dates)
    ):
        return years + within if chosen else _finer_dates(table, list(kinds), years + within)
    found = chosen or named(words.TIME) or years or named(words.WEEK | words.MONTH) or _counter(table, others)
    return found or [name for name in named(words.YEAR) if _starts_again(table, name)]


def _starts_again(table: Table, name: str) -> bool:
    """Whether numbers run through the same values several times, as the times of series do that are stacked."""
    numbers = numbers_in(table.cells[name], words.plain_number)
    lap = len(np.unique(numbers))
    return 2 < lap < len(numbers) and bool((numbers[lap:] == numbers[:-lap]).all())


def _counter(table: Table, names: list[str]) -> list[str]:
    """A first column that goes up in equal steps, as row numbers and spreadsheet dates do."""
    if len(table.names) > 1 and names and table.kind(names[0]) == "number":
        steps = np.diff(pd.to_numeric(table.cells[names[0]].iloc[:50], errors="coerce"))
        if names[0] == "column 1" or (len(steps) > 3 and steps[0] != 0 and (steps == steps[0]).all()):
            return names[:1]
    return []


def read_times(reader: TimeReader, names: list[str]) -> pd.Index:
    table, parts = reader.table, _clock_parts(reader.table, names[1:])
    names = [name for name in names if name not in parts]
    drop_remarks(table, names[0])
    table.notes.append(f"Times are in {' and '.join(map(repr, names))}.")
    if len(names) == 1:
        times = reader.parse(table.cells[names[0]])
    else:
        times = _with_clock(reader, *names[:2]) if _is_clock(table, names[1]) else _within_years(reader, *names[:3])
    return at_hours(reader, times, parts)


def _with_clock(reader: TimeReader, date: str, time: str) -> pd.Index:
    cells = reader.table.cells
    days = cells[date].map(as_text).str.strip().str.replace(r"[T ]00:00(:00)?$", "", regex=True)
    clock = cells[time].map(as_text).str.strip()
    if (clock == "").any():
        raise refuse(cells[time], (clock == "").to_numpy(), "is not a time of day", "Fill it in.")
    return reader.parse((days + " " + clock).rename(f"{date} and {time}"))


def _written_years(table: Table, name: str, split: bool) -> np.ndarray:
    """A spreadsheet may give each year only once, in its first row."""
    given = numbers_in(table.cells[name], bool) > 0
    own = Table(table.cells.loc[given, [name]], table.separator)
    years = np.full(len(given), np.nan)
    years[given] = periods.first_years(own.cells[name]) if split else parse_numbers(own, name)
    if given[0] and not given.all() and np.diff(years[given]).all():
        table.notes.append(f"A blank in {name!r} is the year above it.")
        years = years[given][given.cumsum() - 1]
    if np.isnan(years).any():
        raise refuse(table.cells[name], np.isnan(years), "is not a year", "Fill it in, or remove the row.")
    return years


def _calendar_years(table: Table, name: str, within: np.ndarray) -> np.ndarray:
    split = _holds_split_years(table, name)
    years = _written_years(table, name, split)
    if not split and not words.mentions(name, words.FISCAL):
        return years
    return periods.calendar_years(years, within, periods.opening_period(years, within), split)


def _within_years(reader: TimeReader, year: str, period: str, day: str | None = None) -> pd.Index:
    table, column = reader.table, reader.table.cells[period]
    quarterly = day is None and _holds_quarters(table, period)
    daily = day is None and words.plain(period) in words.DAY_OF_YEAR | words.DATE
    if quarterly:
        within = numbers_in(column, words.quarter_number)
    else:
        within = parse_numbers(table, period) if daily else periods.period_numbers(column)
    years = _calendar_years(table, year, within)
    if day is not None:
        times = periods.calendar_dates(years, within, parse_numbers(table, day))
    elif daily:
        times = periods.calendar_dates(years, 1) + pd.to_timedelta(within.clip(0, 367) - 1, unit="D")
        times = times.where(times.year == years)
    else:
        times = reader.from_periods(column, years, within, "quarter" * quarterly)
    if times.hasnans:
        raise refuse(column, np.asarray(times.isna()), "is not part of a date", "Correct that row.")
    return times


def _clock_parts(table: Table, names: Sequence[str]) -> list[str]:
    """A column of hours, and any of minutes."""
    hours, minutes = (
        [name for name in names if words.plain(name) in part and table.kind(name) == "number"][:1]
        for part in (words.HOUR, words.MINUTE)
    )
    return hours and hours + minutes


def _clock_numbers(table: Table, name: str) -> np.ndarray:
    """With NaN for a cell that is no hour, or no minute."""
    numbers = numbers_in(table.cells[name], words.plain_number)
    return np.where(np.isin(numbers, range(25 if words.plain(name) in words.HOUR else 60)), numbers, np.nan)


def find_hours(table: Table, times: pd.Index, names: Sequence[str]) -> list[str]:
    """The columns that divide these times, if they are single days that repeat."""
    parts = _clock_parts(table, names)
    if not parts or not isinstance(times, pd.DatetimeIndex) or not times.has_duplicates:
        return []
    days = times.unique().tz_localize(None).sort_values()
    daily = (days == days.normalize()).all() and (len(days) == 1 or (days[1:] - days[:-1]).days.min() == 1)
    return parts if daily and all(_mostly(_clock_numbers(table, name)) for name in parts) else []


def at_hours(reader: TimeReader, days: pd.Index, parts: list[str]) -> pd.Index:
    """The days at the hours, and any minutes, in these columns."""
    if not parts:
        return days
    table, minutes = reader.table, 0.0
    if not isinstance(days, pd.DatetimeIndex):
        raise InputError(f"The hours in {parts[0]!r} need dates beside them. Name a column of dates first in --time.")
    table.notes.append(f"The time of day is in {' and '.join(map(repr, parts))}.")
    for name, length in zip(parts, (60, 1), strict=False):
        if np.isnan(numbers := _clock_numbers(table, name)).any():
            raise refuse(table.cells[name], np.isnan(numbers), "is not part of a time of day", "Correct that row.")
        if length == 60 and numbers.min() > 0 and numbers.max() == 24:
            table.notes.append("Hours run from 1 to 24, so each is dated by its start, from 0 to 23.")
            numbers = numbers - 1
        minutes = minutes + length * numbers
    start = days.tz_localize(None) if reader.timezone else days
    return reader.parse(pd.Series(start + pd.to_timedelta(minutes, unit="min"), table.cells.index, name=parts[0]))
