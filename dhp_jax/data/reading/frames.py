"""From a pandas object, in any of the shapes that pandas leaves it in, to plain columns under one header."""

from typing import Any

import pandas as pd


def _one_header(columns: pd.Index) -> pd.Index:
    """Of several, as `unstack` and `agg` leave, those that tell the columns apart are joined."""
    if columns.nlevels == 1:
        return columns
    full = columns[columns.get_level_values(-1) != ""]  # What was the index has a name on the first level alone.
    telling = [level for level in range(columns.nlevels) if full.get_level_values(level).nunique() > 1] or [0]
    return pd.Index([" ".join(str(each[level]) for level in telling).strip() or each[0] for each in columns])


def _index_is_data(frame: pd.DataFrame) -> bool:
    """pandas holds an index of years as a range too, like the one that only numbers the rows."""
    index = frame.index
    numbers_rows = isinstance(index, pd.RangeIndex) and (index.name is None or index.start in (0, 1))
    return not (numbers_rows or all(name is not None and name in frame.columns for name in index.names))


def _plain_times(column: pd.Series) -> Any:
    """Periods become their first days, apart from years, which stay numbers as in a file."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind == "M":
        return column.astype(column.cat.categories.dtype)
    is_period = isinstance(column.dtype, pd.PeriodDtype) and not isinstance(column.dtype.freq, pd.offsets.YearEnd)
    return column.dt.start_time if is_period else column


def plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.set_axis(_one_header(frame.columns), axis=1)
    frame = frame.reset_index(drop=not _index_is_data(frame), allow_duplicates=True)
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype | pd.PeriodDtype):
            frame.isetitem(position, _plain_times(frame.iloc[:, position]))
    return frame
