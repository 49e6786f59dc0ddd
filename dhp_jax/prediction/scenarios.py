"""What a forecast assumes about the future: marks, and events that are put there to see their effect."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dhp_jax.messages import InputError, choose
from dhp_jax.parts.base import set_at
from dhp_jax.prediction.members import Members


def imposed_events(
    model: Any, series: Sequence[str], horizon: int, added: Sequence[Any], marks: Mapping[str, Any]
) -> dict[str | None, np.ndarray]:
    """For all events (None) and for each mark, what feeds the channels whatever is drawn."""
    imposed: dict[str | None, np.ndarray] = {}
    mark: Any
    for mark, values in marks.items():
        choose("mark", mark, model.marks)
        imposed[mark] = np.array(values, dtype=float).reshape(len(values), -1)
        if imposed[mark].shape != (horizon, len(series)) or (imposed[mark] % 1 != 0).any() or (imposed[mark] < 0).any():
            raise InputError(f"marks[{mark!r}] must hold counts of shape (horizon, series) = {horizon, len(series)}.")
    for event in [added] if isinstance(added, str | Mapping) else added:
        details: dict[str, Any] = {"series": event} if isinstance(event, str) else dict(event)
        for field in details:
            choose("field of an event", field, ["series", "mark", "bin"])
        name, mark, bin = details.get("series", ""), details.get("mark"), details.get("bin", 0)
        choose("series", name, series)
        if mark is not None:
            choose("mark", mark, model.marks)
        if bin not in range(horizon):
            raise InputError(f"An added event needs a bin from 0 to {horizon - 1}, not {bin!r}.")
        for source in {None, mark}:
            imposed.setdefault(source, np.zeros((horizon, len(series))))[bin, series.index(name)] += 1
    return imposed


def with_mark_probability(members: Members, probabilities: Mapping[str, Any]) -> Members:
    models = members.models
    for mark, value in probabilities.items():
        choose("mark", mark, models.marks)
        if not np.all((np.asarray(value) >= 0) & (np.asarray(value) <= 1)):
            raise InputError(f"The probability of the mark {mark!r} must be from 0 to 1, not {value}.")
        for index, channel in enumerate(models.channels):
            if channel.mark == mark:
                path = ("channels", index, "marking", "probability")
                models = set_at(models, path, np.broadcast_to(value, (members.size, np.size(value))))
    return Members(models, members.weights)
