"""Turning what users pass (arrays, frames, times, labels) into plain arrays and time grids."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from dhp_jax.data.grid import TimeGrid, infer_grid, parse_width, show_time
from dhp_jax.data.limits import check_size
from dhp_jax.messages import InputError, listed

HIDDEN_ZEROS = (
    "No count is 0, though many are 1, and some are blank. The blanks may be zeros, as in a pivot table. Taken for "
    "unknown, they make forecasts too high."
)


def default_names(n_series: int) -> list[str]:
    return ["count"] if n_series == 1 else [str(column) for column in range(n_series)]


def make_grid(start: Any, step: str | float | None) -> TimeGrid:
    numbered = start is None or isinstance(start, int | float)
    return TimeGrid.starting(0 if start is None else start, step or (1 if numbered else "1D"))


def as_times(times: Any) -> pd.Index:
    """Numbers as they are, and anything else as dates."""
    index = pd.Index(np.asarray(times) if isinstance(times, jax.Array) else times)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) or pd.api.types.is_numeric_dtype(index):
        return index
    try:
        return pd.to_datetime(index, format="ISO8601")
    except (ValueError, TypeError):
        raise InputError(
            f"Times must be numbers, dates or ISO text, not values like {index[0]!r}. "
            "Convert them with pandas.to_datetime, or use dhp.read."
        ) from None


def number_series(labels: Any, n_rows: int) -> tuple[np.ndarray, list[str]]:
    """A column number for each row, and the sorted names of the columns."""
    if labels is None:
        return np.zeros(n_rows, dtype=np.int64), default_names(1)
    columns, names = pd.factorize(pd.Series(labels), sort=True)
    if len(columns) != n_rows or (columns < 0).any():
        raise InputError("Every row needs a series label. Fill in the missing ones, or drop those rows.")
    check_size("series", len(names), "The series column", "Check that it names groups and not single events.")
    return columns, [str(name) for name in names]


def as_matrix(values: Any) -> np.ndarray:
    try:
        pandas = isinstance(values, pd.Series | pd.DataFrame)
        dense = values.to_numpy(float, na_value=np.nan) if pandas else np.asarray(values, dtype=float)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"Counts must be numbers ({error}). For a file use dhp.read; for a DataFrame, make the times its index."
        ) from None
    if dense.ndim not in (1, 2) or dense.size == 0:
        raise InputError(f"Counts must have shape (bins,) or (bins, series) and not be empty, but have {dense.shape}.")
    return dense.reshape(len(dense), -1)


def hides_zeros(counts: np.ndarray) -> bool:
    """Whether there are blanks and no zeros, where a mixture of Poisson counts would be expected to give five."""
    if not np.isnan(counts).any() or (counts == 0).any():
        return False
    return bool((counts == 1).sum() ** 2 / (2 * (counts == 2).sum() + 2) >= 5)


def as_frame(values: pd.Series | pd.DataFrame) -> pd.DataFrame:
    return values.to_frame(values.name or "count") if isinstance(values, pd.Series) else values


def in_time_order(values: Any, covariates: Any) -> tuple[pd.DataFrame, Any, TimeGrid]:
    frame = as_frame(values)
    dates = frame.select_dtypes(["datetime", "datetimetz"]).columns
    frame = frame.set_index(dates[0]) if len(dates) == 1 else frame
    if frame.empty:
        raise InputError("The table of counts is empty. Pass at least one row and one column.")
    frame = frame.set_axis(as_times(frame.index)).sort_index()
    if frame.index.has_duplicates:
        twice = show_time(frame.index[frame.index.duplicated()][0])
        raise InputError(f"The time {twice} appears twice. Add those rows up, or use Counts.from_events.")
    grid = infer_grid(frame.index)
    gaps = np.flatnonzero(np.diff(grid.steps_named(frame.index)) > 1)
    if len(gaps):
        raise InputError(
            f"There is no row after {listed(map(show_time, frame.index[gaps]))}. Add the absent rows, "
            "with 0 where nothing happened and NaN where the count is unknown (DataFrame.asfreq does this)."
        )
    if isinstance(covariates, pd.DataFrame) and covariates.index.equals(values.index):
        covariates = covariates.set_axis(as_times(values[dates[0]] if len(dates) == 1 else values.index)).sort_index()
    return frame, covariates, grid


def in_zone(time: Any, times: pd.Index) -> Any:
    if not isinstance(times, pd.DatetimeIndex):
        return float(time)
    time = pd.Timestamp(time)
    return time.tz_convert(times.tz) if time.tz and times.tz else time.tz_localize(times.tz)


def round_down(time: Any, width: str | float) -> Any:
    unit, size = parse_width(width)
    if not isinstance(time, pd.Timestamp):
        return float(TimeGrid(0, size=size).steps([time])[0] * size)
    day = time.normalize()
    if unit == "second":
        return day + (time - day).floor(pd.Timedelta(seconds=size))
    if unit == "month":
        return day.replace(day=1, month=(day.month - 1) // int(size) * int(size) + 1)
    return day.tz_localize(None) - pd.Timedelta(days=day.day_of_week if size % 7 == 0 else 0)
