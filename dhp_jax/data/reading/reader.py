"""The one reader behind `dhp.read` and every command."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dhp_jax.data.counts import Counts
from dhp_jax.data.events import Events
from dhp_jax.data.grid import parse_width
from dhp_jax.data.reading.columns import as_names, keep_rows
from dhp_jax.data.reading.layouts import read_records
from dhp_jax.data.reading.numbers import parse_labels, parse_numbers, recode_counts
from dhp_jax.data.reading.records import Roles
from dhp_jax.data.reading.repairs import Repairs, assemble, bin_records
from dhp_jax.data.reading.suspicions import suspicions
from dhp_jax.data.reading.table import read_table
from dhp_jax.data.reading.time_columns import find_time_columns, read_times
from dhp_jax.data.reading.times import TimeReader
from dhp_jax.data.reading.weekdays import as_days
from dhp_jax.data.reading.words import SERIES, named
from dhp_jax.messages import InputError, listed, noted_in, warn

Names = str | Sequence[str] | None
Where = Mapping[str, Any] | Sequence[str] | str | None


def read(
    source: Any,
    *,
    time: Names = None,
    count: Names = None,
    series: Names = None,
    mark: Names = None,
    covariates: Names = None,
    bin: str | float | None = None,
    where: Where = None,
    cumulative: bool = False,
    gaps: str | None = None,
    duplicates: str | None = None,
    negatives: str | None = None,
    fractions: str | None = None,
    blanks: str | None = None,
    recode: Mapping[Any, Any] | Sequence[str] | str | None = None,
    day_first: bool | None = None,
    weeks: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> Counts:
    """Read counts from a path, an open file, a DataFrame, a Series or standard input ("-").

    The format, the layout and the columns are found where the file leaves no doubt; `.notes` on the result says how
    it was understood, and keeps any warnings. Otherwise an `InputError` names the option that settles it.

    Args:
        time, count, series, mark, covariates: columns, as names or lists of names.
        bin: the bin width for a log with one row an event, such as "5min".
        where: the rows to keep, as {"Region": "Bayern"} or ["Region=Bayern"].
        cumulative: the values are running totals.
        gaps: what bins without a row hold, "zero" or "missing".
        duplicates: what to keep of rows with the same time, "sum", "first" or "last".
        negatives: "clip" or "missing".
        fractions: "round" or "missing".
        blanks: what blank counts and marks such as "-" are, "zero" or, by default, "missing".
        recode: the counts that other marks stand for, as {"<5": 2, "Suppressed": None} or ["<5=2", "Suppressed="].
        day_first: whether 01/02/2024 is in February.
        weeks: "iso" or "mmwr".
        timezone: the zone of local times, such as "Europe/Berlin".
        decimal: "." or ",".
    """
    table = read_table(source, encoding, separator, sheet)
    repairs = Repairs(cumulative, gaps, duplicates, negatives, fractions, blanks, table.notes)
    recode_counts(table, recode)
    if blanks == "zero" and "" in table.recoded.values():
        raise InputError("--blanks zero would read what --recode leaves unknown as 0. Fill the file's blanks with 0.")
    roles = Roles(
        time,
        as_names(count, table, "--count"),
        as_names(series, table, "--series"),
        as_names(mark, table, "--mark"),
        None if covariates is None else as_names(covariates, table, "--covariates"),
        keep_rows(table, where),
    )
    numbers_stay = bin is not None and parse_width(bin)[0] == "number"
    with noted_in(table.notes):
        records = read_records(TimeReader(table, day_first, weeks, timezone, decimal, numbers_stay), roles, bin)
        records = records if roles.series or len(roles.count) > 1 else as_days(records, table.notes)
        counts = assemble(records, repairs) if bin is None else bin_records(records, bin, repairs)
        for suspicion in suspicions(records, counts, table.notes, bin is not None, cumulative):
            warn(suspicion)
    return Counts.from_entries(counts.entries, counts.timeline, counts.series, table.notes)


def read_events(
    source: Any,
    *,
    time: Names = None,
    series: str | None = None,
    where: Where = None,
    start: Any = None,
    end: Any = None,
    unit: str = "1D",
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> Events:
    """Read exact event times, one a row, as `read` would. Dates are measured in `unit`."""
    table = read_table(source, encoding, separator, sheet)
    groups = as_names(series, table, "--series") or named(table.names, SERIES)
    numbers_stay = any(str(edge).replace(".", "").isdigit() for edge in (start, end))
    reader = TimeReader(table, day_first, None, timezone, decimal, numbers_stay)
    names = find_time_columns(reader, time, keep_rows(table, where) + groups) or table.names[: len(table.names) == 1]
    if not names:
        raise InputError(f"It is not clear which column holds the times: {listed(table.names)}. Name it with --time.")
    times = read_times(reader, names)
    labels = parse_labels(table.cells[groups[0]]) if groups else None
    events = Events.of(times, start=start, end=end, series=labels, unit=unit)
    return replace(events, notes=(*table.notes, *events.notes))


def read_matrix(source: Any, series: Sequence[str]) -> np.ndarray:
    """A table whose first column names the series, in their order: an adjacency matrix, or a column of offsets."""
    table = read_table(source, None, None, None)
    labels, names = [str(label).strip() for label in table.cells.iloc[:, 0]], table.names[1:]
    if absent := [name for name in series if name not in labels or (len(names) > 1 and name not in names)]:
        raise InputError(
            f"{source} lacks the series {listed(absent)}. It needs a row, and a column if it is a matrix, for each."
        )
    values = np.stack([parse_numbers(table, name) for name in (series if len(names) > 1 else names)], axis=1)
    return values[[labels.index(name) for name in series]]
