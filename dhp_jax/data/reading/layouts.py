"""From a table in any layout to one record a count."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.grid import infer_grid, parse_width
from dhp_jax.data.reading import columns, time_columns, words
from dhp_jax.data.reading.numbers import parse_labels, parse_marks, parse_numbers
from dhp_jax.data.reading.table import Table
from dhp_jax.data.reading.times import TimeReader, week_starts
from dhp_jax.messages import InputError, listed


@dataclass
class Records:
    times: pd.Index
    lines: np.ndarray
    labels: pd.Categorical
    values: np.ndarray | None  # None in an event log, where each record is one event
    marks: dict[str, np.ndarray] = field(default_factory=dict)
    covariates: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass
class Roles:
    """The columns that the user named."""

    time: Any
    count: list[str]
    series: list[str]
    marks: list[str]
    covariates: list[str] | None
    filtered: list[str]

    @property
    def taken(self) -> list[str]:
        return [*self.count, *self.series, *self.marks, *(self.covariates or []), *self.filtered]


def _one_label(name: str, rows: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(rows, np.int8), [name])


def _labels(table: Table, names: list[str], default: str) -> pd.Categorical:
    if not names:
        return _one_label(default, len(table.cells))
    table.notes.append(f"Series are named by {' and '.join(map(repr, names))}.")
    if len(names) == 1:
        return parse_labels(table.cells[names[0]])
    joined = table.cells[names].apply(lambda row: ", ".join(filter(None, map(str.strip, map(str, row)))), axis=1)
    return parse_labels(joined.rename(names[0]))


def _matrix(table: Table, names: list[str], decimal: str | None) -> np.ndarray:
    """Several columns of counts, parsed together so that they share one number style."""
    if any(pd.api.types.is_numeric_dtype(table.cells[name]) for name in names):
        return np.stack([parse_numbers(table, name, decimal, whole=True) for name in names], axis=1)
    cells = table.cells[names].to_numpy()
    flat = Table(pd.DataFrame({"": cells.ravel()}), table.separator)
    try:
        return parse_numbers(flat, "", decimal, whole=True).reshape(cells.shape)
    except InputError:  # Column by column, the message names the line and the column.
        return np.stack([parse_numbers(table, name, decimal, whole=True) for name in names], axis=1)


def read_records(reader: TimeReader, roles: Roles, width: str | float | None) -> Records:
    table, binned = reader.table, width is not None
    if roles.time is None and not roles.count and (records := _times_across(reader, roles)) is not None:
        return records
    time = time_columns.find_time_columns(reader, roles.time, roles.taken)
    rest = [name for name in table.names if name not in roles.taken + time]
    if not time and binned and len(rest) == 1 and words.plain(rest[0]) not in words.COUNT:
        time, rest = rest, []
    if time:
        times = time_columns.read_times(reader, time)
    else:
        table.notes.append("There is no time column, so the rows are taken as consecutive bins.")
        times = pd.RangeIndex(len(table.cells))
    hours = _hours(table, roles, times, rest, width)
    times, rest = time_columns.at_hours(reader, times, hours), [name for name in rest if name not in hours]
    # An unnamed first column beside a time is the row numbering that pandas and R write.
    numeric = [name for name in rest if table.kind(name) in ("number", "missing") and not (time and name == "column 1")]
    calendar = words.YEAR | words.WEEK | words.MONTH | words.TIME | {"id", "unnamed0"}
    numeric = [name for name in numeric if words.plain(name) not in calendar]
    generic = [name for name in numeric if words.plain(name) in words.COUNT]
    count = roles.count or (generic if len(generic) == 1 and not {"x", "y"} <= set(numeric) else [])
    lines = table.cells.index.to_numpy()
    if binned and not count and not (numeric and _is_regular(times)):
        table.notes.append("Each row is one event.")
        series = roles.series or [name for name in rest if words.plain(name) in words.SERIES][:1]
        if unused := [name for name in rest if name not in series]:
            table.notes.append(f"Not used: {listed(unused)} (see --series and --mark).")
        marks = {mark: flags for name in roles.marks for mark, flags in parse_marks(table.cells[name]).items()}
        return Records(
            times, lines, _labels(table, series, "count"), None, marks, _covariates(reader, roles.covariates)
        )
    series = roles.series
    if not series and not binned:
        series = columns.find_series_column(table, times, [name for name in rest if name not in count])
    count = count or _count_columns(reader, [name for name in numeric if name not in series], bool(series))
    values = _matrix(table, count, reader.decimal)
    covariates, reasons = roles.covariates, dict[str, str]()
    if covariates is None and len(count) == 1 and words.plain(count[0]) in words.COUNT and not binned:
        covariates, reasons = columns.find_covariates(
            table, [n for n in numeric if n not in count + series], values[:, 0], reader.decimal
        )
    table.notes.append(f"Counts are in {listed(map(repr, count))}.")
    table.notes += [f"Covariates: {listed(covariates, 12)} (choose with --covariates)."] if covariates else []
    if unused := [name for name in rest if name not in count + series + (covariates or [])]:
        explained = listed(f"{name} ({reasons[name]})" if name in reasons else name for name in unused)
        table.notes.append(f"Not used: {explained}." + " To use one, name it with --covariates." * bool(reasons))
    extras = _covariates(reader, covariates)
    if len(count) == 1:
        marks = {name: parse_numbers(table, name, reader.decimal, whole=True) for name in roles.marks}
        return Records(times, lines, _labels(table, series, count[0]), values[:, 0], marks, extras)
    if series or roles.marks:
        raise InputError(f"With --series or --mark, name one column with --count, not {listed(count)}.")
    labels = pd.Categorical.from_codes(np.tile(np.arange(len(count)), len(lines)), count)
    extras = {name: column.repeat(len(count)) for name, column in extras.items()}
    return Records(times.repeat(len(count)), lines.repeat(len(count)), labels, values.ravel(), {}, extras)


def _hours(table: Table, roles: Roles, times: pd.Index, rest: list[str], width: str | float | None) -> list[str]:
    """The columns of a time of day that are used unasked. A daily panel, or a log in daily bins, needs none."""
    if roles.time is not None or not (hours := time_columns.find_hours(table, times, rest)):
        return []
    if width is not None:
        return hours if parse_width(width)[0] == "second" or _tell_apart(table.cells[hours], times) else []
    labels = [roles.series] if roles.series else [[name] for name in rest if table.kind(name) == "text"]
    return [] if any(_tell_apart(table.cells[names], times) for names in labels) else hours


def _tell_apart(labels: pd.DataFrame, times: pd.Index) -> bool:
    """Whether labels recur, but never at one time."""
    return labels.duplicated().any() and not labels.set_index([times, *labels.columns]).index.has_duplicates


def _covariates(reader: TimeReader, names: list[str] | None) -> dict[str, np.ndarray]:
    return {name: parse_numbers(reader.table, name, reader.decimal) for name in names or []}


def _is_regular(times: pd.Index) -> bool:
    if not 10 <= len(times) <= 1_000_000 or times.has_duplicates:
        return False
    try:
        return bool(infer_grid(times.sort_values()).steps(times).max() < 1.1 * len(times))
    except InputError:
        return False


def _count_columns(reader: TimeReader, numeric: list[str], long: bool) -> list[str]:
    """The only numeric column, or all of them as the series of a wide table."""
    if not numeric:
        raise InputError("No column holds counts. If each row is one event, give a bin width, as in --bin 1D.")
    if len(numeric) == 1:
        return numeric
    values = _matrix(reader.table, numeric, reader.decimal)
    if long or ((values % 1 > 0).mean(0) > 0.2).any():
        raise InputError(
            f"It is not clear which column holds the counts: {listed(numeric, 15)}. Name it with --count. "
            "If each row is one event, give a bin width with --bin."
        )
    totals = [name for name in numeric if words.plain(name) in words.TOTAL]
    return [name for name in numeric if name not in totals] or numeric


def _times_across(reader: TimeReader, roles: Roles) -> Records | None:
    """Layouts with times in the header: a row for each series, or a table of weeks, months or quarters by years."""
    table, names = reader.table, reader.table.names
    years = [name for name in names if words.is_year(name)]
    periods = [name for name in names[1:] if time_columns.period_number(name)]
    dates = [name for name in names if words.cell_kind(name) == "date"]
    first = [
        text for text in table.sample(names[0]) if words.cell_kind(text) != "text" or time_columns.period_number(text)
    ]
    down_periods = len(first) >= 12 and all(0 < (time_columns.period_number(text) or 0) <= 53 for text in first)
    across_years = len(years) >= max(len(names) - 4, 2) and (np.abs(np.diff(np.array(years, int))) == 1).all()
    if across_years and down_periods and names[0] not in years:
        return _calendar_matrix(reader, years, by_year=True)
    if len(periods) in (12, 52, 53) and _are_years(first):
        return _calendar_matrix(reader, periods, by_year=False)
    quarters = [name for name in names[1:] if words.quarter_number(name) and "q" in name.lower()]
    if [words.quarter_number(name) for name in quarters] == [1, 2, 3, 4] and _are_years(first):
        return _calendar_matrix(reader, quarters, by_year=False)
    if len(dates) < 3 and not (across_years and table.kind(names[0]) == "text"):
        return None
    across = dates if len(dates) >= 3 else years
    table.notes.append(f"Times are the column names, {across[0]} to {across[-1]}; each row is a series.")
    named = [name for name in names if name not in across and table.kind(name) == "text"]
    named = roles.series or named or [name for name in names if name not in across][:1]
    total = table.cells[named].map(lambda cell: words.plain(cell) in words.TOTAL).any(axis=1)
    if total.any() and not total.all():
        table.notes.append(f"Skipped totals on line {listed(table.cells.index[total])}.")
        table.cells = table.cells[~total]
    times = reader.parse(pd.Series(across, index=[table.cells.index[0] - 1] * len(across), name="header", dtype=object))
    rows, labels = len(table.cells), _labels(table, named, "count")
    values, lines = _matrix(table, across, reader.decimal).ravel(), table.cells.index.to_numpy().repeat(len(across))
    return Records(times[np.tile(np.arange(len(across)), rows)], lines, labels.repeat(len(across)), values)


def _are_years(texts: list[str]) -> bool:
    return bool(texts) and all(map(words.is_year, texts))


def _calendar_matrix(reader: TimeReader, across: list[str], by_year: bool) -> Records:
    table, key = reader.table, reader.table.names[0]
    if table.kind(key) != "text":
        columns.drop_remarks(table, key)
    values, quarterly = _matrix(table, across, reader.decimal), not by_year and len(across) == 4
    if by_year:
        years, periods = np.meshgrid(np.array(across, int), time_columns.period_numbers(table.cells[key]))
    else:
        numbers = np.arange(1, 13, 3) if quarterly else time_columns.period_numbers(pd.Series(across))
        periods, years = np.meshgrid(numbers, parse_numbers(table, key))
    lines = np.broadcast_to(table.cells.index.to_numpy()[:, None], values.shape)
    order, weekly = years * 100 + periods, periods.max() > 12
    if np.isnan(values).all():
        raise InputError("The table of years has no counts in it. Check the export.")
    # The table has a cell for week 53 of every year and for the rest of this year, whether or not they exist.
    kept = (order >= order[~np.isnan(values)].min()) & (order <= order[~np.isnan(values)].max())
    if weekly:
        absent = {s: week_starts(years.ravel(), periods.ravel(), s).isna().reshape(kept.shape) for s in ("iso", "mmwr")}
        reader.weeks = reader.weeks or min(absent, key=lambda system: (values[absent[system]] > 0).sum())
        kept &= ~(absent.get(reader.weeks, absent["iso"]) & ~(values > 0))
    steps = "weeks" if weekly else "quarters" if quarterly else "months"
    table.notes.append(f"A table of {steps} by years, read as one series.")
    cells = pd.Series(periods[kept].astype(str), index=lines[kept], name="week" if weekly else "month")
    times = reader.from_periods(cells, years[kept], periods[kept], weekly)
    return Records(times, lines[kept], _one_label("count", len(times)), values[kept])
