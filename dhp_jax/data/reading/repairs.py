"""From records to counts. Whatever is wrong with them is named, and repaired only on request."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dhp_jax.data.counts import Counts
from dhp_jax.data.entries import Entries
from dhp_jax.data.grid import TimeGrid, infer_grid, show_time
from dhp_jax.data.inputs import HIDDEN_ZEROS, hides_zeros
from dhp_jax.data.limits import check_size
from dhp_jax.data.reading.records import Records
from dhp_jax.data.reading.totals import rises, without_needless_blanks
from dhp_jax.data.timeline import Timeline
from dhp_jax.messages import InputError, choose, counted, listed, warn

_CHOICES = {
    "gaps": ("zero", "missing"),
    "duplicates": ("sum", "first", "last"),
    "negatives": ("clip", "missing"),
    "fractions": ("round", "missing"),
    "blanks": ("zero", "missing"),
}


@dataclass(frozen=True)
class Repairs:
    cumulative: bool
    gaps: str | None
    duplicates: str | None
    negatives: str | None
    fractions: str | None
    blanks: str | None
    notes: list[str]

    def __post_init__(self) -> None:
        for option, choices in _CHOICES.items():
            if getattr(self, option) is not None:
                choose(f"value for --{option}:", getattr(self, option), choices)

    def require(self, option: str, problem: str, hint: str = "") -> str:
        """The repair that the user chose for a problem, which is noted. Without one, the problem is an error."""
        if (choice := getattr(self, option)) is None:
            options = " or ".join(f"--{option} {choice}" for choice in _CHOICES[option])
            raise InputError(f"{problem}. Pass {options}{hint}.")
        self.notes.append(f"{problem}. Repaired with --{option} {choice}.")
        return choice


def _places(rows: pd.DataFrame, records: Records, values: bool = True) -> str:
    names, shown = records.labels.categories, []
    for row in rows.head(8).itertuples():
        where = f"{names[row.series]}, " * (len(names) > 1) + f"line {row.line}"
        shown.append(f"{row.value:g} at " * values + f"{show_time(row.time)} ({where})")
    return ", ".join(shown) + ", ..." * (len(rows) > 8)


def _frame(records: Records) -> pd.DataFrame:
    columns = {"time": records.times, "series": records.labels.codes.astype(np.int64), "line": records.lines}
    marks = {f"mark {name}": values for name, values in records.marks.items()}
    return pd.DataFrame({**columns, "value": records.values, **marks}).sort_values(["time", "series"], kind="stable")


def _counts_are(chosen: pd.Series) -> str:
    return counted(chosen.sum(), "count is", "counts are")


def _mend_blanks(rows: pd.DataFrame, records: Records, repairs: Repairs) -> pd.DataFrame:
    """Rows that end a table with covariates alone are for forecasts, and so stay blank."""
    if repairs.blanks is None and not repairs.cumulative and hides_zeros(rows["value"].to_numpy()):
        warn(f"{HIDDEN_ZEROS} Pass --blanks zero (blanks='zero'), or --blanks missing if they are unknown.")
    if repairs.blanks != "zero":
        return rows
    blank = rows["value"].isna()
    if records.covariates:
        blank &= rows["time"] <= rows["time"][~blank].max()
    if blank.any():
        before = rows.groupby("series")["value"].ffill().fillna(0) if repairs.cumulative else 0
        rows["value"] = rows["value"].mask(blank, before)
        repairs.notes.append(f"{_counts_are(blank)} blank, and read as no events.")
    return rows


def _mend_values(rows: pd.DataFrame, records: Records, repairs: Repairs) -> pd.DataFrame:
    if repairs.cumulative:
        rows["value"] = rises(rows, repairs.notes)
    if (wrong := rows["value"] < 0).any():
        problem = f"{_counts_are(wrong)} negative: {_places(rows[wrong], records)}"
        choice = repairs.require("negatives", problem)
        rows.loc[wrong, "value"] = 0 if choice == "clip" else np.nan
    if (wrong := rows["value"] % 1 > 0).any():
        problem = f"{counted(wrong.sum(), 'count is not a whole number', 'counts are not whole numbers')}: "
        problem += _places(rows[wrong], records)
        choice = repairs.require("fractions", problem, ", or check --count and --decimal, or --bin for a log of events")
        rows.loc[wrong, "value"] = np.floor(rows["value"][wrong] + 0.5) if choice == "round" else np.nan
    if (blank := rows["value"].isna()).any():
        repairs.notes.append(f"{_counts_are(blank)} missing, and not scored: {_places(rows[blank], records, False)}.")
    for name in records.marks:
        mark = rows[f"mark {name}"]
        if (wrong := ~blank & ~((mark >= 0) & (mark <= rows["value"]) & (mark % 1 == 0))).any():
            raise InputError(f"{name!r} must be a whole number from 0 to the count: {_places(rows[wrong], records)}.")
    return rows


def _entries(rows: pd.DataFrame, bins: np.ndarray, records: Records) -> Entries:
    marks = {name: rows[f"mark {name}"].fillna(0).to_numpy() for name in records.marks}
    return Entries(bins, rows["series"].to_numpy(), rows["value"].to_numpy(), marks)


def bin_records(records: Records, width: str | float, repairs: Repairs) -> Counts:
    """Sum events, or rows of counts, into bins."""
    if records.covariates:
        raise InputError("Covariates need one row a bin, so they cannot go with --bin. Bin the table first.")
    if records.values is None:
        return Counts.from_events(records.times, width, series=records.labels, marks=records.marks)
    rows = _mend_blanks(_frame(records), records, repairs)
    timeline = Counts.from_events(records.times[[records.times.argmin(), records.times.argmax()]], width).timeline
    if repairs.cumulative:
        rows = without_needless_blanks(rows, timeline.grid.steps(rows["time"]))
    rows = _mend_values(rows, records, repairs)
    repairs.notes.append("Rows are summed into bins; a bin without rows counts as 0, and the end bins may be partial.")
    entries = _entries(rows, timeline.grid.steps(rows["time"]), records)
    return Counts.from_entries(entries.summed(), timeline, records.labels.categories)


def assemble(records: Records, repairs: Repairs) -> Counts:
    """Place rows of counts on the grid that their times imply."""
    rows, names = _mend_blanks(_frame(records), records, repairs), records.labels.categories
    times = pd.Index(rows["time"].unique())
    grid = infer_grid(times)
    if (repeated := rows.duplicated(["time", "series"])).any():
        repeats = counted(repeated.sum(), "row repeats", "rows repeat")
        problem = f"{repeats} a time: {_places(rows[repeated], records, False)}"
        hint = (
            "; or --series or --where if rows differ by group, --bin if each is an event, --timezone if clocks changed"
        )
        hint += ". If weeks or months start again, add a column of years" * (not grid.dated)
        choice = repairs.require("duplicates", problem, hint)
        if choice == "sum":
            summed = [name for name in rows if name not in ("time", "series", "line")]
            rows[summed] = rows.groupby(["time", "series"])[summed].transform("sum", skipna=False)
        rows = rows.drop_duplicates(["time", "series"], keep="last" if choice == "last" else "first")
    bins = grid.steps_named(rows["time"])
    n_bins = int(bins.max()) + 1
    span = f"Steps of {grid.describe()} from {show_time(times[0])} to {show_time(times[-1])}"
    check_size("bins", n_bins, span, "Look for a mistyped year. If each row is one event, pass --bin.")
    unknown = np.empty(0, np.int64)
    if absent := n_bins * len(names) - len(rows):
        problem = f"{absent:,} of the {n_bins * len(names):,} bins of {grid.describe()} have no row: "
        hint = ", or --bin if each row is one event" + ", or --timezone if clocks changed" * (grid.unit == "second")
        if repairs.require("gaps", problem + _name_gaps(rows, bins, n_bins, grid, names), hint) == "missing":
            check_size("cells", n_bins * len(names), span, "Look for a mistyped year, or pass --gaps zero.")
            unknown = np.setdiff1d(np.arange(n_bins * len(names)), bins * len(names) + rows["series"].to_numpy())
    rows = _mend_values(rows, records, repairs)
    if repairs.cumulative and len(unknown):  # The rise after an unknown stretch cannot be placed in one bin.
        rows.loc[np.isin((bins - 1) * len(names) + rows["series"].to_numpy(), unknown), "value"] = np.nan
    found = _entries(rows, bins, records)
    entries = Entries(
        np.r_[found.bins, unknown // len(names)],
        np.r_[found.series, unknown % len(names)],
        np.r_[found.counts, np.full(len(unknown), np.nan)],
        {name: np.r_[values, np.zeros(len(unknown))] for name, values in found.marks.items()},
    )
    timeline = Timeline((n_bins,), grid).with_covariates(_covariates(records, rows, bins, n_bins))
    counts = Counts.from_entries(entries.summed(), timeline, names)
    known = bins[rows["value"].notna().to_numpy()]
    if records.covariates and len(known) and known.max() + 1 < n_bins:
        ahead = counted(n_bins - known.max() - 1, "bin has", "bins have")
        repairs.notes.append(f"The last {ahead} only covariates, kept for forecasts.")
        return counts[: int(known.max()) + 1]
    return counts


def _name_gaps(rows: pd.DataFrame, bins: np.ndarray, n_bins: int, grid: TimeGrid, names: pd.Index) -> str:
    gaps, series = [], rows["series"].to_numpy()
    for column in np.flatnonzero(np.bincount(series, minlength=len(names)) < n_bins)[:9]:
        own = np.r_[-1, bins[series == column], n_bins]
        for at in np.flatnonzero(np.diff(own) > 1)[:9]:
            ends = map(show_time, grid.labels([own[at] + 1, own[at + 1] - 1]))
            gaps.append(" to ".join(dict.fromkeys(ends)) + f" ({names[column]})" * (len(names) > 1))
    return listed(gaps[:8], 8) + ", ..." * (len(gaps) > 8)


def _covariates(records: Records, rows: pd.DataFrame, bins: np.ndarray, n_bins: int) -> dict[str, np.ndarray]:
    """Each with one value a bin where all series agree, and otherwise with one for each series."""
    found = {}
    for name, values in records.covariates.items():
        check_size("cells", n_bins * len(records.labels.categories), "Holding the covariates", "Pass --covariates ''.")
        table = np.full((n_bins, len(records.labels.categories)), np.nan)
        table[bins, rows["series"].to_numpy()] = values[rows.index.to_numpy()]
        high, low = np.fmax.reduce(table, axis=1), np.fmin.reduce(table, axis=1)
        found[name] = high if np.array_equal(high, low, equal_nan=True) else table
    return found
