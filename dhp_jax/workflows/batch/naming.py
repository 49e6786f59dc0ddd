"""The series of a batch and their names, from any collection that holds them."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from pandas.api.types import is_scalar
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from dhp_jax.data.counts import Counts, as_counts
from dhp_jax.data.tables import is_table
from dhp_jax.messages import InputError


def _label(group: Any) -> str:
    return ", ".join(map(str, group)) if isinstance(group, tuple) else str(group)


def _is_pair(item: Any) -> bool:
    """Of a name and a series, as `zip` and `dict.items` give."""
    return isinstance(item, tuple) and len(item) == 2 and is_scalar(item[0]) and not is_scalar(item[1])


def _pairs(datasets: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(datasets, Counts) or (is_table(datasets) and not isinstance(datasets, pd.Series)):
        return as_counts(datasets).split().items()
    if isinstance(datasets, np.ndarray | jax.Array | str):
        raise InputError(
            "Pass a list of series, as list(array), or a panel whose columns are series, as dhp.Counts(array)."
        )
    if isinstance(datasets, DataFrameGroupBy):
        return [(_label(name), group.drop(columns=datasets.exclusions, errors="ignore")) for name, group in datasets]
    if isinstance(datasets, SeriesGroupBy):
        return [(_label(name), group) for name, group in datasets]
    if isinstance(datasets, Mapping):
        return datasets.items()
    items = list(datasets)
    return items if all(map(_is_pair, items)) else enumerate(items)


def by_name(datasets: Any) -> dict[str, Any]:
    named = {}
    for name, data in _pairs(datasets):
        if str(name) in named:
            raise InputError(f"Two series are both called '{name}'. Rename one.")
        named[str(name)] = data
    return named
