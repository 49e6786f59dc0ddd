"""Values of a model that were given by the names of their series, and so in an order of their own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.inputs import default_names
from dhp_jax.messages import listed, warn
from dhp_jax.parts.base import SERIES_AXES, set_at

Labels = tuple[tuple[str, tuple[tuple[str, ...], ...]], ...]  # For each value, the labels along each of its axes.


def labels_of(**values: Any) -> Labels:
    """Of those that are pandas objects. Rows that name none of a matrix's columns are taken to be in their order."""
    found = []
    for name, value in values.items():
        if isinstance(value, pd.Series | pd.DataFrame):
            axes = [tuple(map(str, axis)) for axis in value.axes]
            found.append((name, tuple(axis if set(axis) & set(axes[-1]) else axes[-1] for axis in axes)))
    return tuple(found)


def _places(name: str, labels: Sequence[str], series: Sequence[str]) -> list[int]:
    """Where each series is among the labels. Ones that only number the values, or name other things, move nothing."""
    place, same = {label: index for index, label in enumerate(labels)}, list(range(len(labels)))
    if list(labels) == default_names(len(labels)):
        return same
    if not (absent := [each for each in series if each not in place]):
        return [place[each] for each in series]
    if any(place.get(each, index) != index for index, each in enumerate(series)):
        warn(f"The labels of {name} lack the series {listed(absent)}, so it is matched by position. Name them alike.")
    return same


def in_order_of(series: Sequence[str], model: Any) -> Any:
    """The model with its labelled values in the order of these series, and without their labels."""
    declared = {entry.name: entry for entry in model.declared()}
    for name, axes in model.series_labels:
        entry = declared.get(name)
        if entry and np.shape(entry.value) == tuple(map(len, axes)) and set(entry.axes) <= set(SERIES_AXES):
            model = set_at(model, entry.path, entry.value[np.ix_(*(_places(name, axis, series) for axis in axes))])
    return model.replace(series_labels=())
