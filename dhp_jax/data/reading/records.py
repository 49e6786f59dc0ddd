"""The form that every layout is read into, and its series and counts."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.reading.numbers import parse_labels, parse_numbers
from dhp_jax.data.reading.table import Table
from dhp_jax.messages import InputError


@dataclass
class Records:
    times: pd.Index
    lines: np.ndarray
    labels: pd.Categorical
    values: np.ndarray | None  # None in an event log, where each record is one event
    marks: dict[str, np.ndarray] = field(default_factory=dict)
    covariates: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass
class Roles:
    """The columns that the user named."""

    time: Any
    count: list[str]
    series: list[str]
    marks: list[str]
    covariates: list[str] | None
    filtered: list[str]

    @property
    def taken(self) -> list[str]:
        return [*self.count, *self.series, *self.marks, *(self.covariates or []), *self.filtered]


def one_label(name: str, rows: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(rows, np.int8), [name])


def unpadded(times: Any, values: np.ndarray) -> np.ndarray:
    """Which cells lie from the first count to the last, of which there must be one. The others only fill a table."""
    known = times[~np.isnan(values)]
    return (times >= known.min()) & (times <= known.max())


def series_labels(table: Table, names: list[str], default: str) -> pd.Categorical:
    if not names:
        return one_label(default, len(table.cells))
    table.notes.append(f"Series are named by {' and '.join(map(repr, names))}.")
    if len(names) == 1:
        return parse_labels(table.cells[names[0]])
    joined = table.cells[names].apply(lambda row: ", ".join(filter(None, map(str.strip, map(str, row)))), axis=1)
    return parse_labels(joined.rename(names[0]))


def count_matrix(table: Table, names: list[str], decimal: str | None) -> np.ndarray:
    """Several columns of counts, parsed together so that they share one number style."""
    if any(pd.api.types.is_numeric_dtype(table.cells[name]) for name in names):
        return np.stack([parse_numbers(table, name, decimal, whole=True) for name in names], axis=1)
    cells = table.cells[names].to_numpy()
    flat = replace(table, cells=pd.DataFrame({"": cells.ravel()}))
    try:
        return parse_numbers(flat, "", decimal, whole=True).reshape(cells.shape)
    except InputError:  # Column by column, the message names the line and the column.
        return np.stack([parse_numbers(table, name, decimal, whole=True) for name in names], axis=1)
