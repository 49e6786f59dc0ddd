"""Matching covariates and marks to counts: by their dates and names where they have them, and otherwise by position."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.grid import TimeGrid, show_time
from dhp_jax.data.inputs import as_times
from dhp_jax.data.tables import indexed_by_time, named_values
from dhp_jax.data.timeline import Timeline
from dhp_jax.messages import InputError, warn

_FINER = 0.75  # Of a bin. Dates that lie closer than this, on average, are those of narrower bins.


def _dates(index: pd.Index) -> pd.DatetimeIndex | None:
    try:
        times = as_times(index)
    except InputError:
        return None
    return times if isinstance(times, pd.DatetimeIndex) and len(times) else None


def _clock_times(times: pd.DatetimeIndex, grid: TimeGrid) -> pd.DatetimeIndex:
    return (times.tz_convert(grid.zone) if times.tz and grid.zone else times).tz_localize(None)


def _by_date(what: str, given: Any, timeline: Timeline) -> Any:
    """In time order, and from the first bin on. Dates less than a bin off pass, as for the other end of a week.

    Exactly one value for each bin is never cut or refused, as it may be a delay or another year's weather.
    """
    given, grid = given.sort_index(kind="stable"), timeline.grid
    times = _clock_times(given.index, grid)
    wanted = timeline.labels(np.arange(len(times))).tz_localize(None)
    one_each = len(times) == timeline.n_bins
    first = 0 if one_each else int(np.argmax(times == wanted[0]))
    times, width = times[first:], pd.Timedelta(seconds=grid.seconds)
    if (off := abs(times - wanted[: len(times)]) >= width).any():
        if not one_each and times[-1] - times[0] < _FINER * width * (len(times) - 1):
            raise InputError(
                f"The dates of {what} are closer together than the bins, of {grid.describe()}. "
                "Give one value for each bin, as DataFrame.resample or reindex does."
            )
        row = int(off.argmax())
        warn(
            f"The dates of {what} are not those of the bins: the value for {show_time(times[row])} is used for "
            f"{show_time(wanted[row])}. Give the bins' own dates or, if that is meant, drop the dates."
        )
    return given.iloc[first:]


def _by_bin(what: str, given: Any, timeline: Timeline, rows: pd.Series | None) -> Any:
    if isinstance(given, pd.Series | pd.DataFrame):
        given = indexed_by_time(given) if given.ndim == 2 else given
        if rows is not None and (given.index.equals(rows.index) or given.index.equals(pd.Index(rows))):
            return given.iloc[rows.argsort()]
        if timeline.grid.dated and len(timeline.lengths) == 1 and (dates := _dates(given.index)) is not None:
            return _by_date(what, given.set_axis(dates), timeline)
    if rows is not None and not rows.is_monotonic_increasing:
        warn(
            f"The counts were put in time order, and the values of {what} are taken to be in that order already. "
            "If they follow the rows of the table, give them its index."
        )
    return given


def _by_series(given: Any, series: Sequence[Any]) -> Any:
    """With its columns in the order of the series, if they are named after them."""
    names = list(map(str, series))
    if isinstance(given, pd.DataFrame) and sorted(map(str, given.columns)) == sorted(names):
        return given.rename(columns=str)[names]
    return given


def aligned(
    kind: str, given: Any, timeline: Timeline, series: Sequence[Any], rows: pd.Series | None = None
) -> dict[Any, Any]:
    """The values of each covariate or mark, from the first bin on. `rows` has the times of a table of counts."""
    given = named_values(kind, given)
    if isinstance(given, pd.DataFrame):
        return dict(_by_bin(f"the {kind}s", given, timeline, rows).items())
    return {name: _by_series(_by_bin(repr(name), each, timeline, rows), series) for name, each in given.items()}
