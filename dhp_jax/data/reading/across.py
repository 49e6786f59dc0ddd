"""Layouts with times in the header."""

import numpy as np
import pandas as pd

from dhp_jax.data.reading import columns, words
from dhp_jax.data.reading.numbers import parse_numbers
from dhp_jax.data.reading.periods import (
    are_split_years,
    calendar_years,
    first_year,
    first_years,
    opening_period,
    period_number,
    period_numbers,
    week_starts,
)
from dhp_jax.data.reading.records import Records, Roles, count_matrix, one_label, series_labels, unpadded
from dhp_jax.data.reading.times import TimeReader
from dhp_jax.messages import InputError, listed


def times_across(reader: TimeReader, roles: Roles) -> Records | None:
    """A row for each series, or a table of weeks, months or quarters by years. None for any other layout."""
    table, names = reader.table, reader.table.names
    years = [name for name in names if words.is_year(name)]
    periods = [name for name in names[1:] if period_number(name)]
    dates = [name for name in names if words.cell_kind(name) == "date"]
    first = [text for text in table.sample(names[0]) if words.cell_kind(text) != "text" or period_number(text)]
    down_periods = len(first) >= 12 and all(0 < (period_number(text) or 0) <= 53 for text in first)
    across_years = len(years) >= max(len(names) - 4, 2) and (np.abs(np.diff(np.array(years, int))) == 1).all()
    if across_years and down_periods and names[0] not in years:
        return _calendar_matrix(reader, years, by_year=True)
    if down_periods and not roles.series and are_split_years(names[1:]):
        return _calendar_matrix(reader, [name for name in names if first_year(name)], by_year=True)
    if _are_years(first) and (len(periods) in (12, 52, 53) or (len(periods) > 12 and are_split_years(first))):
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
    rows, labels = len(table.cells), series_labels(table, named, "count")
    values = count_matrix(table, across, reader.decimal).ravel()
    lines = table.cells.index.to_numpy().repeat(len(across))
    return Records(times[np.tile(np.arange(len(across)), rows)], lines, labels.repeat(len(across)), values)


def _are_years(texts: list[str]) -> bool:
    return bool(texts) and all(words.is_year(text) or first_year(text) for text in texts)


def _calendar_matrix(reader: TimeReader, across: list[str], by_year: bool) -> Records:
    table, key = reader.table, reader.table.names[0]
    if table.kind(key) != "text":
        columns.drop_remarks(table, key)
    values, quarterly = count_matrix(table, across, reader.decimal), not by_year and len(across) == 4
    split = any(map(first_year, across if by_year else table.sample(key)))
    if by_year:
        numbers = period_numbers(table.cells[key])
        years, periods = np.meshgrid(first_years(pd.Series(across)) if split else np.array(across, int), numbers)
    else:
        numbers = np.arange(1, 5) if quarterly else period_numbers(pd.Series(across))
        periods, years = np.meshgrid(numbers, first_years(table.cells[key]) if split else parse_numbers(table, key))
    years = calendar_years(years, periods, opening_period(np.zeros(len(numbers)), numbers), split)
    lines = np.broadcast_to(table.cells.index.to_numpy()[:, None], values.shape)
    order, weekly = years * 100 + periods, periods.max() > 12
    if np.isnan(values).all():
        raise InputError("The table of years has no counts in it. Check the export.")
    # The table has a cell for week 53 of every year and for the rest of this year, whether or not they exist.
    kept = unpadded(order, values)
    if weekly:
        absent = {s: week_starts(years.ravel(), periods.ravel(), s).isna().reshape(kept.shape) for s in ("iso", "mmwr")}
        reader.weeks = reader.weeks or min(absent, key=lambda system: (values[absent[system]] > 0).sum())
        kept &= ~(absent.get(reader.weeks, absent["iso"]) & ~(values > 0))
    unit = "week" if weekly else "quarter" if quarterly else "month"
    table.notes.append(f"A table of {unit}s by years, read as one series.")
    cells = pd.Series(periods[kept].astype(str), index=lines[kept], name=unit)
    times = reader.from_periods(cells, years[kept], periods[kept], unit)
    return Records(times, lines[kept], one_label("count", len(times)), values[kept])
