"""Turning what users pass (arrays, times, labels) into plain arrays and time grids."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
import pandas as pd

from dhp_jax.data.grid import TimeGrid, parse_time, parse_width
from dhp_jax.data.limits import check_size
from dhp_jax.messages import InputError

HIDDEN_ZEROS = (
    "No count is 0, though many are 1, and some are blank. The blanks may be zeros, as in a pivot table. Taken for "
    "unknown, they make forecasts too high."
)


def default_names(n_series: int) -> list[str]:
    return ["count"] if n_series == 1 else [str(column) for column in range(n_series)]


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """One name stands for itself, and not for its letters."""
    return (names,) if isinstance(names, str) and names else tuple(names)


def flat_names(given: Iterable[Any]) -> list[str]:
    """Of names given one by one or in lists."""
    return [name for each in given for name in ([each] if isinstance(each, str) or not np.iterable(each) else each)]


def make_grid(start: Any, step: str | float | None) -> TimeGrid:
    numbered = start is None or isinstance(start, int | float | np.number)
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


def as_floats(values: Any) -> np.ndarray:
    """With NaN for what pandas or a masked array holds as missing."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.to_numpy(float, na_value=np.nan)
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values, dtype=float)


def holds_dates(values: Any) -> bool:
    """NumPy would turn them into large numbers."""
    kinds = values.dtypes if isinstance(values, pd.DataFrame) else [getattr(values, "dtype", None)]
    return any(getattr(kind, "kind", "") == "M" for kind in kinds)


def as_matrix(values: Any) -> np.ndarray:
    if holds_dates(values):
        raise InputError(
            "Counts must be numbers, but these hold dates. For the times of events, use Counts.from_events. "
            "For a table, keep one column of dates, or use dhp.read."
        )
    try:
        dense = as_floats(values)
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


def in_zone(time: Any, times: pd.Index) -> Any:
    if not isinstance(times, pd.DatetimeIndex):
        return float(time)
    time = parse_time(time)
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
