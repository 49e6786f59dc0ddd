"""Tables of counts in memory, of pandas or another library: their times, their names and what is given beside them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.grid import TimeGrid, infer_grid, show_time
from dhp_jax.data.inputs import HIDDEN_ZEROS, as_times, hides_zeros, holds_dates
from dhp_jax.messages import InputError, listed, warn


def as_frame(values: pd.Series | pd.DataFrame) -> pd.DataFrame:
    return values.to_frame(values.name or "count") if isinstance(values, pd.Series) else values


def as_pandas(table: Any) -> Any:
    """That of another library, such as Polars, Arrow or xarray, converted. Anything else is left as it is."""
    try:
        return table.to_pandas() if hasattr(table, "to_pandas") else table
    except ImportError:
        raise InputError(f"Converting this {type(table).__name__} needs pyarrow: pip install pyarrow.") from None
    except ValueError as error:
        raise InputError(f"Cannot convert this {type(table).__name__} ({error}). Pass a pandas DataFrame.") from None


def named_values(kind: str, given: Any) -> Any:
    """Covariates or marks as a DataFrame or a mapping."""
    given = as_pandas(given)
    if isinstance(given, pd.Series) and pd.api.types.is_numeric_dtype(given):
        return {given.name or kind: given}
    if hasattr(given, "items"):
        return given
    if given is None or (isinstance(given, Sequence) and not given):
        return {}
    raise InputError(f"Each {kind} needs a name. Pass a DataFrame, or a dict such as {{'name': values}}.")


def is_table(values: Any) -> bool:
    """Whether it is a pandas object, or another library's table with a column of dates."""
    if not hasattr(values, "to_pandas"):
        return isinstance(values, pd.Series | pd.DataFrame)
    names = getattr(values, "column_names", None) or getattr(values, "columns", ())
    return any(holds_dates(np.asarray(values[name])) for name in names)


def _is_dated(column: pd.Series) -> bool:
    return holds_dates(column) or pd.api.types.infer_dtype(column) in ("date", "datetime", "period")


def indexed_by_time(frame: pd.DataFrame) -> pd.DataFrame:
    """By its column of dates, if it has just one, beside others."""
    others = frame.select_dtypes(exclude="number")
    dates = [name for name, column in others.items() if _is_dated(column)]
    return frame.set_index(dates[0]) if len(dates) == 1 < frame.shape[1] else frame


def warn_of_table(counts: np.ndarray, series: Sequence[str]) -> None:
    """Of blanks that may be zeros, and of a column that numbers the rows, as years and weeks do."""
    if hides_zeros(counts):
        warn(f"{HIDDEN_ZEROS} If so, call .fillna(0) on the table first.")
    if len(counts) >= 10 and len(series) > 1 and (rising := (np.diff(counts[:200], axis=0) == 1).mean(0) > 0.85).any():
        warn(
            f"The column {series[rising.argmax()]!r} goes up by 1 from row to row, as a time does, but is taken for "
            "counts. If it is not a series, make it the index, or use dhp.read."
        )


def names_for(frame: pd.DataFrame, series: Sequence[Any] | None) -> Sequence[Any]:
    own = list(frame.columns)
    if series is not None and list(series) != own and set(series) == set(own):
        warn("series renames the columns, and here swaps their names. To reorder them, use Counts(table).select(...).")
    return own if series is None else series


def grid_for(indexed: TimeGrid, asked: TimeGrid, start: Any, step: str | float | None) -> TimeGrid:
    """That of a table's own times, unless `start` or `step` asks for another."""
    if start is None and step is None:
        return indexed
    if step is None and indexed.dated and asked.dated and asked.seconds != indexed.seconds:
        warn(f"start replaces the table's dates, so its bins of {indexed.describe()} become days. Give step too.")
    return asked


def in_time_order(table: Any) -> tuple[pd.DataFrame, pd.Series, TimeGrid]:
    """The counts, the time of each row as it was given, and their grid."""
    given = as_frame(as_pandas(table))
    frame = indexed_by_time(given)
    if frame.empty:
        raise InputError("The table of counts is empty. Pass at least one row and one column.")
    rows = pd.Series(as_times(frame.index), given.index)
    frame = frame.set_axis(pd.Index(rows)).sort_index()
    if frame.index.has_duplicates:
        twice = show_time(frame.index[frame.index.duplicated()][0])
        raise InputError(
            f"The time {twice} appears twice. Add those rows up, or use Counts.from_events. "
            "If a column names the series, use dhp.read."
        )
    grid = infer_grid(frame.index)
    gaps = np.flatnonzero(np.diff(grid.steps_named(frame.index)) > 1)
    if len(gaps):
        raise InputError(
            f"There is no row after {listed(map(show_time, frame.index[gaps]))}. Add the absent rows, "
            "with 0 where nothing happened and NaN where the count is unknown (DataFrame.asfreq does this)."
        )
    return frame, rows, grid
