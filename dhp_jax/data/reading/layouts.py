"""From a table in any layout to one record a count."""

import numpy as np
import pandas as pd

from dhp_jax.data.grid import infer_grid, parse_width
from dhp_jax.data.reading import columns, time_columns, words
from dhp_jax.data.reading.across import times_across
from dhp_jax.data.reading.count_columns import find_count_columns, find_covariates
from dhp_jax.data.reading.numbers import parse_marks, parse_numbers
from dhp_jax.data.reading.records import Records, Roles, count_matrix, series_labels
from dhp_jax.data.reading.stacking import stack_parts, within_known
from dhp_jax.data.reading.table import Table
from dhp_jax.data.reading.times import TimeReader
from dhp_jax.messages import InputError, listed


def read_records(reader: TimeReader, roles: Roles, width: str | float | None) -> Records:
    table, binned = reader.table, width is not None
    calendar = words.YEAR | words.WEEK | words.MONTH | words.TIME | {"id", "unnamed0"}
    for index, name in enumerate(table.names):
        if name not in roles.taken and (not index or words.plain(name) in calendar):
            columns.drop_footnotes(table, name)
    roles = (stacked := stack_parts(table, roles, reader.decimal)) or roles
    if roles.time is None and not roles.count and (records := times_across(reader, roles)) is not None:
        return records
    time = time_columns.find_time_columns(reader, roles.time, roles.taken)
    rest = [name for name in table.names if name not in roles.taken + time]
    if not time and binned and len(rest) == 1 and words.plain(rest[0]) not in words.COUNT:
        time, rest = rest, []
    if time:
        times = time_columns.read_times(reader, time)
        times = within_known(table, times) if stacked else times
    else:
        table.notes.append("There is no time column, so the rows are taken as consecutive bins.")
        times = pd.RangeIndex(len(table.cells))
    hours = _hours(table, roles, times, rest, width)
    times, rest = time_columns.at_hours(reader, times, hours), [name for name in rest if name not in hours]
    # An unnamed first column beside a time is the row numbering that pandas and R write.
    numeric = [name for name in rest if table.kind(name) in ("number", "missing") and not (time and name == "column 1")]
    numeric = [name for name in numeric if words.plain(name) not in calendar]
    generic = words.named(numeric, words.COUNT)
    count = roles.count or (generic if len(generic) == 1 and not {"x", "y"} <= set(numeric) else [])
    lines = table.cells.index.to_numpy()
    if binned and not count and not (numeric and _is_regular(times)):
        table.notes.append("Each row is one event.")
        series = roles.series or words.named(rest, words.SERIES)[:1]
        if unused := [name for name in rest if name not in series]:
            table.notes.append(f"Not used: {listed(unused)} (see --series and --mark).")
        marks = {mark: flags for name in roles.marks for mark, flags in parse_marks(table.cells[name]).items()}
        return Records(
            times, lines, series_labels(table, series, "count"), None, marks, _covariates(reader, roles.covariates)
        )
    series = roles.series
    if not series and not binned:
        series = columns.find_series_column(table, times, [name for name in rest if name not in count])
    count = count or find_count_columns(
        table, [name for name in numeric if name not in series], bool(series), reader.decimal
    )
    values = count_matrix(table, count, reader.decimal)
    covariates, reasons = roles.covariates, dict[str, str]()
    if covariates is None and len(count) == 1 and words.plain(count[0]) in words.COUNT and not binned:
        covariates, reasons = find_covariates(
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
        return Records(times, lines, series_labels(table, series, count[0]), values[:, 0], marks, extras)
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
