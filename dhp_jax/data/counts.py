"""Counts of events in time bins, stored by their non-zero entries."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from dhp_jax.data.aligning import aligned
from dhp_jax.data.entries import Entries
from dhp_jax.data.filling import FILLS, Cells, filled_cells
from dhp_jax.data.grid import TimeGrid, show_time
from dhp_jax.data.inputs import (
    as_matrix,
    as_names,
    as_times,
    default_names,
    flat_names,
    in_zone,
    make_grid,
    number_series,
    round_down,
)
from dhp_jax.data.limits import check_size
from dhp_jax.data.tables import grid_for, in_time_order, is_table, named_values, names_for, warn_of_table
from dhp_jax.data.timeline import Timeline
from dhp_jax.messages import InputError, choose, counted, listed, warn

_FEW_BINS = 10


@jax.tree_util.register_static
class Counts:
    """Counts for one or more series on a regular time grid. NaN marks a missing bin.

    Args:
        values: an array of shape (bins,) or (bins, series), or a pandas Series or DataFrame, whose index gives
            the times and whose columns name the series. A Polars or Arrow table needs a column of dates for that.
        series: names for the series.
        start, step: the time of the first bin and the bin width ("1W", "5min"), for values without an index.
        covariates: a mapping or DataFrame of values for each bin. They may continue past the last count. Where
            they and the counts have dates, they are matched by date, and may also begin earlier.
        marks: for each mark, how many of the counts carry it.
    """

    entries: Entries
    timeline: Timeline
    series: tuple[str, ...]
    notes: tuple[str, ...] = ()
    traced: jax.Array | None = None  # The values themselves, when they are not yet known under jit or vmap.

    def __init__(
        self,
        values: Any,
        *,
        series: Sequence[str] | None = None,
        start: Any = None,
        step: str | float | None = None,
        covariates: Any = None,
        marks: Mapping[str, Any] | None = None,
    ) -> None:
        grid, rows = make_grid(start, step), None
        if is_table(values):
            values, rows, indexed = in_time_order(values)
            grid, series = grid_for(indexed, grid, start, step), names_for(values, series)
        if isinstance(values, jax.core.Tracer):
            self.traced = values.reshape(values.shape[0], -1) * 1.0
            values = np.zeros(self.traced.shape)
        dense = as_matrix(values)
        bins, columns = np.nonzero(dense)
        names = default_names(dense.shape[1]) if series is None else series
        names = as_names(names) if dense.shape[1] == 1 else names
        if len(names) != dense.shape[1]:
            raise InputError(f"There are {dense.shape[1]} series but {len(names)} names. Give one name a column.")
        timeline = Timeline((len(dense),), grid)
        marked = {str(name): as_matrix(given) for name, given in aligned("mark", marks, timeline, names, rows).items()}
        for name, given in marked.items():
            if given.shape != dense.shape or (given > dense).any() or (given < 0).any() or (given % 1 > 0).any():
                raise InputError(f"The mark {name!r} must give, for each cell, a whole number from 0 to its count.")
        entries = Entries(bins, columns, dense[bins, columns], {k: v[bins, columns] for k, v in marked.items()})
        timeline = timeline.with_covariates(aligned("covariate", covariates, timeline, names, rows))
        self._assemble(entries, timeline, names)
        if rows is not None:
            warn_of_table(dense, self.series)

    def _assemble(self, entries: Entries, timeline: Timeline, series: Sequence[Any]) -> None:
        self.entries, self.timeline, self.series = entries, timeline, tuple(map(str, series))
        if len(set(self.series)) < len(self.series):
            repeated = sorted({name for name in self.series if self.series.count(name) > 1})
            raise InputError(f"Series names must differ, but {listed(repeated)} repeats. Rename one.")
        for name, values in timeline.covariates.items():
            if len(values) < self.n_bins or values.shape[1:] not in ((), (self.n_series,)):
                raise InputError(
                    f"The covariate {name!r} has shape {values.shape}, but there are {self.n_bins} bins and "
                    f"{self.n_series} series. Give one value a bin, or one for each bin and series."
                )
        counts = entries.counts
        wrong = (counts < 0) | (counts > 2.0**53) | (np.floor(counts) < counts)
        if wrong.any():
            first = int(np.argmax(wrong))
            raise InputError(
                f"Counts must be whole numbers from 0 up, but row {entries.bins[first]} "
                f"(time {timeline.show(entries.bins[first])}, series {self.series[entries.series[first]]}) holds "
                f"{counts[first]:g}. Correct it, or use NaN for a missing bin."
            )

    @classmethod
    def from_entries(
        cls, entries: Entries, timeline: Timeline, series: Sequence[Any], notes: Sequence[str] = ()
    ) -> "Counts":
        self = object.__new__(cls)
        self._assemble(entries, timeline, series)
        self.notes = tuple(notes)
        return self

    @classmethod
    def from_events(
        cls,
        times: Any,
        bin: str | float,
        *,
        series: Any = None,
        marks: Mapping[str, Any] | None = None,
        counts: Any = None,
        start: Any = None,
        end: Any = None,
    ) -> "Counts":
        """Bin an event log: a time for each event and, optionally, its series, its 0/1 marks and its size.

        Bins run from `start` (default: the round time before the first event) up to `end` (default: through the
        last event).
        """
        times = as_times(times)
        if not len(times) or times.hasnans:
            raise InputError("Every event needs a time, and there must be at least one. Drop the rows without.")
        grid = TimeGrid.starting(round_down(times.min(), bin) if start is None else in_zone(start, times), bin)
        bins = grid.steps(times)
        n_bins = int(bins.max()) + 1
        n_bins = n_bins if end is None else Timeline((n_bins,), grid).locate(end)
        span = f"Bins of {grid.describe()} from {show_time(times.min())} to {show_time(times.max())}"
        check_size("bins", n_bins, span, "Look for a mistyped year, or use wider bins.")
        if bins.min() < 0 or bins.max() >= n_bins:
            raise InputError(f"{span} reach outside the window asked for. Widen it, or drop those events.")
        columns, names = number_series(series, len(times))
        sizes = np.ones(len(times)) if counts is None else np.asarray(counts, dtype=float)
        if sizes.shape != times.shape:
            raise InputError(f"counts has shape {sizes.shape}, for {len(times)} times. Give one count for each time.")
        flags = {str(name): np.asarray(each, dtype=float) for name, each in named_values("mark", marks).items()}
        for name, values in flags.items():
            if values.shape != sizes.shape or not np.isin(values, (0, 1)).all():
                raise InputError(f"The mark {name!r} must be 0 or 1 for each event.")
        entries = Entries(bins, columns, sizes, {name: values * sizes for name, values in flags.items()})
        return cls.from_entries(entries.summed(), Timeline((n_bins,), grid), names)

    @classmethod
    def from_runs(cls, runs: Sequence[Any]) -> "Counts":
        """Independent runs of the same series. No history crosses from one to the next."""
        parts = [as_counts(run) for run in runs]
        if not parts:
            raise InputError("There are no runs. Pass a list of at least one array or Counts.")
        grid, names = parts[0].timeline.grid, parts[0].series
        parts = [each.select(*names) if each.series != names and {*each.series} == {*names} else each for each in parts]
        if dropped := {name for part in parts for name in part.timeline.covariates} - {*parts[0].timeline.covariates}:
            warn(f"The first run lacks the covariates {listed(sorted(dropped))}, so no run keeps them. Add them there.")
        if any(part.timeline.grid.describe() != grid.describe() for part in parts):
            raise InputError("Runs must have bins of the same width. Bin them alike first.")
        offsets = [grid.steps(part.timeline.labels(part.timeline.edges[:-1])) for part in parts]
        lengths = tuple(length for part in parts for length in part.timeline.lengths)
        return _join(parts, Timeline(lengths, grid, tuple(np.concatenate(offsets).tolist())))

    def append(self, later: Any) -> "Counts":
        """These counts followed directly by later ones."""
        later = self.continuation(later)
        lengths = (*self.timeline.lengths[:-1], self.timeline.lengths[-1] + later.n_bins)
        return _join([self, later], replace(self.timeline, lengths=lengths))

    def continuation(self, later: Any) -> "Counts":
        """Later counts, checked against these and placed on the bins that follow them."""
        placed = place(later, self.timeline.window(self.n_bins, self.n_bins), self.series)
        if isinstance(later, Counts) and (repeated := self._repeated_by(later)):
            warn(
                f"The new counts begin with {counted(repeated, 'bin')} that the earlier ones hold too, and are taken "
                f"to follow them all the same. Pass only those from {self.timeline.show(self.n_bins)} on."
            )
        return placed

    def _repeated_by(self, later: "Counts") -> int:
        """Bins with the same numbers and counts. Any array is numbered from 0, so from there it takes all of these."""
        if self.timeline.grid.dated or later.timeline.grid != self.timeline.grid:
            return 0
        first = later.timeline.offsets[0] - self.timeline.offsets[0]
        if not 0 <= first < self.n_bins or not (later.timeline.offsets[0] or _FEW_BINS <= self.n_bins <= later.n_bins):
            return 0
        own = self[first : first + later.n_bins]
        return own.n_bins if own.total_count and own.entries.same_counts(later[: own.n_bins].entries) else 0

    @property
    def n_bins(self) -> int:
        return self.timeline.n_bins

    @property
    def n_series(self) -> int:
        return len(self.series)

    @cached_property
    def n_missing(self) -> int:
        return int(np.isnan(self.entries.counts).sum())

    @cached_property
    def total_count(self) -> int:
        return int(np.nansum(self.entries.counts))

    @property
    def marks(self) -> tuple[str, ...]:
        return tuple(self.entries.marks)

    @property
    def times(self) -> pd.Index:
        return self.timeline.labels(np.arange(self.n_bins))

    @property
    def values(self) -> np.ndarray:
        """The counts as a (bins, series) array: integers, or floats with NaN where some are missing."""
        return self.dense() if self.n_missing else self.dense().astype(np.int64)

    def dense(self, mark: str | None = None) -> np.ndarray:
        what = f"Holding all {self.n_bins:,} bins of {self.n_series:,} series"
        check_size(
            "cells", self.n_bins * self.n_series, what, "Use wider bins, or a Poisson model with geometric kernels."
        )
        values = np.zeros((self.n_bins, self.n_series))
        values[self.entries.bins, self.entries.series] = self.entries.source(mark)
        return values

    def totals(self, mark: str | None = None) -> np.ndarray:
        """The sum of each series."""
        return np.bincount(self.entries.series, np.nan_to_num(self.entries.source(mark)), self.n_series)

    def rates(self) -> np.ndarray:
        """The mean count of each series, kept positive by counting an empty series as half an event."""
        missing = np.bincount(self.entries.series, np.isnan(self.entries.counts), self.n_series)
        return np.maximum(self.totals(), 0.5) / np.maximum(self.n_bins - missing, 1)

    def filled(self, mark: str | None = None, fill: str = "mirrored", hindsight: bool = False) -> np.ndarray:
        """Entry values with missing ones filled in from the past alone, or with `hindsight` from both sides.

        The k-th bin of a gap takes the mean of the k bins before the gap, and a gap at the start of a run takes 0.
        `fill` may limit those bins, as in `Hawkes`.
        """
        choose("fill", fill, FILLS)
        entries, edges = self.entries, self.timeline.edges
        values = np.where(np.isnan(entries.counts), np.nan, entries.source(mark))
        for column in np.unique(entries.series[np.isnan(values)]):
            rows = np.flatnonzero(entries.series == column)
            runs = self.timeline.run_of(entries.bins[rows])
            cells = Cells(entries.bins[rows], entries.counts[rows], values[rows], edges[runs], edges[runs + 1])
            values[rows] = filled_cells(cells, fill == "recent", hindsight)
        return values

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, index=self.times.rename("time"), columns=list(self.series))

    def __len__(self) -> int:
        return self.n_bins

    def __getitem__(self, bins: slice) -> "Counts":
        """A stretch of bins by position. It keeps its dates and its place in trends and seasons."""
        if not isinstance(bins, slice) or bins.step not in (None, 1):
            raise InputError("Counts are sliced by a range of bins, as in data[:100]. For series use data.select(...).")
        if not all(end is None or hasattr(end, "__index__") for end in (bins.start, bins.stop)):
            raise InputError("Counts are sliced by position. For a time, write data[data.split_index(time) :].")
        start, stop, _ = bins.indices(self.n_bins)
        kept = self.entries.take(slice(*np.searchsorted(self.entries.bins, [start, stop])))
        timeline = self.timeline.window(start, max(start, stop))
        return Counts.from_entries(replace(kept, bins=kept.bins - start), timeline, self.series)

    def select(self, *names: str | Iterable[str]) -> "Counts":
        """The named series, in that order."""
        chosen = flat_names(names)
        for name in chosen:
            choose("series", name, self.series)
        columns = [self.series.index(name) for name in chosen]
        renumber = np.full(self.n_series, -1)
        renumber[columns] = np.arange(len(chosen))
        kept = self.entries.take(renumber[self.entries.series] >= 0)
        timeline = self.timeline.for_series(columns)
        return Counts.from_entries(replace(kept, series=renumber[kept.series]).summed(), timeline, chosen)

    def split(self) -> dict[str, "Counts"]:
        """Each series alone, by name."""
        ordered, timeline, found = self.entries.take(np.argsort(self.entries.series, kind="stable")), self.timeline, {}
        edges = np.searchsorted(ordered.series, np.arange(self.n_series + 1))
        for column, name in enumerate(self.series):
            own = ordered.take(slice(edges[column], edges[column + 1]))
            found[name] = Counts.from_entries(replace(own, series=0 * own.series), timeline.for_series(column), [name])
        return found

    def shaped_like(self, other: "Counts") -> "Counts":
        """These counts with the missing cells of others, and with their marks: none where these lack one."""
        gaps, own = other.entries.take(np.isnan(other.entries.counts)), self.entries
        marks = {name: np.r_[own.marks.get(name, 0 * own.counts), np.zeros(len(gaps.bins))] for name in other.marks}
        entries = Entries(
            np.r_[own.bins, gaps.bins], np.r_[own.series, gaps.series], np.r_[own.counts, gaps.counts], marks
        )
        return Counts.from_entries(entries.summed(), self.timeline, self.series)

    def split_index(self, when: Any) -> int:
        """The position of a date or index, checked to leave bins on both sides."""
        first = self.timeline.locate(when)
        if not 0 < first < self.n_bins:
            raise InputError(
                f"Splitting at {when} leaves no bins on one side: the data run from {self.timeline.show(0)} to "
                f"{self.timeline.show(self.n_bins - 1)}. Choose a time in between."
            )
        return first

    def __repr__(self) -> str:
        span = f"{self.timeline.show(0)} to {self.timeline.show(self.n_bins - 1)}"
        return f"Counts({self.n_bins:,} bins, {self.n_series:,} series, {self.total_count:,} in total, {span})"


def as_counts(data: Any) -> Counts:
    return data if isinstance(data, Counts) else Counts(data)


def place(values: Any, ahead: Timeline, series: tuple[str, ...]) -> Counts:
    """New counts on a timeline that starts at their first bin."""
    if len(series) > 1 and isinstance(values, Mapping | pd.Series) and set(map(str, values.keys())) == set(series):
        values = pd.Series(values).to_frame().T  # One bin, as a row of a table.
    if not (isinstance(values, Counts) or is_table(values)) and np.ndim(values) < 2:
        values = np.reshape(values, (-1, 1) if len(series) == 1 else (1, -1))
    new = as_counts(values)
    if len(series) > 1 and list(new.series) != default_names(new.n_series):
        new = new.select(*series)
    if new.n_series != len(series):
        raise InputError(f"The new counts have {new.n_series} series, but {len(series)} are needed: {listed(series)}.")
    if new.timeline.grid.dated and ahead.grid.dated:
        ends = np.array([0, new.n_bins - 1])
        if (ahead.grid.steps(new.timeline.labels(ends)) != ahead.clock(ends)).any():
            raise InputError(
                f"New counts must start at {ahead.show(0)} and go on in steps of {ahead.grid.describe()}, but these "
                f"start at {new.timeline.show(0)}. Use NaN for bins that were not observed."
            )
    timeline = ahead.window(0, new.n_bins).with_covariates(new.timeline.covariates)
    if lacking := [name for name, values in timeline.covariates.items() if len(values) < new.n_bins]:
        raise InputError(
            f"The new counts need their values of {listed(lacking)}. Pass them as dhp.Counts(counts, covariates=...)."
        )
    return Counts.from_entries(new.entries, timeline, series)


def _join(parts: Sequence[Counts], timeline: Timeline) -> Counts:
    first = parts[0]
    for part in parts:
        if (part.n_series, set(part.marks)) != (first.n_series, set(first.marks)):
            raise InputError(
                f"Counts that are joined need the same series and marks: {first.n_series} series with marks "
                f"{list(first.marks)} were followed by {part.n_series} with {list(part.marks)}."
            )
    starts = np.cumsum([0, *(part.n_bins for part in parts)])
    entries = Entries(
        np.concatenate([part.entries.bins + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.entries.series for part in parts]),
        np.concatenate([part.entries.counts for part in parts]),
        {name: np.concatenate([part.entries.marks[name] for part in parts]) for name in first.marks},
    )
    covariates = {}
    for name in first.timeline.covariates:
        pieces = [part.timeline.covariate(name, np.arange(part.n_bins)) for part in parts]
        covariates[name] = np.concatenate([*pieces, parts[-1].timeline.covariates[name][parts[-1].n_bins :]])
    return Counts.from_entries(entries, replace(timeline, covariates=covariates), first.series)
