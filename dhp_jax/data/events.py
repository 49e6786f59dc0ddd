"""Exact event times, for continuous-time models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.counts import Counts
from dhp_jax.data.entries import Entries
from dhp_jax.data.grid import TimeGrid, seconds_in
from dhp_jax.data.inputs import as_times, in_zone, number_series
from dhp_jax.data.seeds import entropy
from dhp_jax.data.timeline import Timeline
from dhp_jax.messages import InputError


@dataclass(frozen=True, eq=False)
class Events:
    """Sorted event times inside an observation window. Build them with `Events.of` or `dhp.read_events`.

    Dates become numbers of `unit` since `origin`, the start of the window.
    """

    times: np.ndarray
    columns: np.ndarray
    series: tuple[str, ...]
    start: float
    end: float
    origin: str | None = None
    unit: str | None = None
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, times: Any, *, start: Any = None, end: Any = None, series: Any = None, unit: str = "1D") -> "Events":
        """The window defaults to 0 (for dates, the first event) up to the last event."""
        index, origin = as_times(times), None
        if index.hasnans or (not len(index) and end is None):
            raise InputError("Every event needs a time, and there must be at least one. Drop the rows without.")
        columns, names = number_series(series, len(index))
        if isinstance(index, pd.DatetimeIndex):
            first, step = (
                index.min() if start is None else in_zone(start, index),
                pd.Timedelta(seconds=seconds_in(unit)),
            )
            end = None if end is None else (in_zone(end, index) - first) / step
            index, start, origin = (index - first) / step, 0.0, first.isoformat()
        values = index.to_numpy(float)
        order = np.argsort(values, kind="stable")
        values = values[order]
        notes = ["The window is taken to end at the last event; pass end (--end) if it went on."] * (end is None)
        end = float(values[-1] if end is None else end)
        if start is None and len(values) > 1 and values[0] > 10 * (end - values[0]) > 0:
            raise InputError(
                f"The events begin at {values[0]:g}, long after 0, where the window starts by default. "
                "Pass start (--start) as the time at which watching began."
            )
        start = float(start or 0.0)
        outside = int(((values < start) | (values > end)).sum())
        if outside or not start < end < np.inf:
            raise InputError(
                f"{outside} events lie outside the window from {start:g} to {end:g}, which must have some length. "
                "Widen it with start and end (--start, --end), or drop those events."
            )
        return cls(values, columns[order], tuple(names), start, end, origin, unit if origin else None, notes)

    @property
    def n_series(self) -> int:
        return len(self.series)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def length(self) -> float:
        return self.end - self.start

    def totals(self) -> np.ndarray:
        return np.bincount(self.columns, minlength=self.n_series)

    def rates(self) -> np.ndarray:
        """Events per unit of time in each series, with an empty one counted as half an event."""
        return np.maximum(self.totals(), 0.5) / self.length

    def refuse_ties(self) -> None:
        if len(ties := np.flatnonzero(np.diff(self.times) == 0)):
            raise InputError(
                f"{len(ties)} events share their time with another, the first at {self.times[ties[0]]:.12g}, and a "
                "continuous-time model allows no ties. Count them in bins (events.bin(width), or --bin), or spread "
                "them over the clock's resolution with seeded jitter (dhp.Events.of(times).jittered(width, key=0), "
                "or --jitter)."
            )

    def jittered(self, width: float, *, key: Any) -> "Events":
        """With each tied event moved to a uniform time in the `width` after its own, or before the window's end."""
        if not 0 < width < self.length:
            raise InputError(f"The jitter must be above 0 and shorter than the window, not {width}.")
        rng = np.random.default_rng(entropy(key))
        tied = pd.Index(self.times).duplicated(keep=False)
        times = np.where(tied, np.minimum(self.times, self.end - width) + rng.uniform(0, width, len(self)), self.times)
        order, note = np.argsort(times), f"{tied.sum()} tied events were each moved within a window of {width:g}."
        return replace(self, times=times[order], columns=self.columns[order], notes=(*self.notes, note))

    def latest(self, width: float, most: int) -> Counts:
        """Counts in up to `most` bins of this width that end with the window."""
        size = int(np.clip(self.length / width + 1e-9, 1, most))
        bins, first = np.ceil((self.times - self.end) / width).astype(int) + size - 1, self.end - size * width
        entries = Entries(bins, self.columns, np.ones(len(self))).take(bins >= 0).summed()
        grid = TimeGrid(first, size=width)
        if self.origin is not None and self.unit is not None:
            unit = seconds_in(self.unit)
            grid = TimeGrid.starting(
                pd.Timestamp(self.origin) + pd.Timedelta(seconds=round(first * unit, 6)), f"{width * unit:f}s"
            )
        return Counts.from_entries(entries, Timeline((size,), grid), self.series)

    def bin(self, width: str | float) -> Counts:
        """Counts in bins of this width, over the whole window."""
        edges = np.concatenate([[self.start], self.times, [self.end]])
        times = pd.Index(edges)
        if self.origin is not None and self.unit is not None:
            times = pd.Timestamp(self.origin) + pd.to_timedelta(edges * seconds_in(self.unit), unit="s").round("us")
        end = times[-1] if not len(self) or self.times[-1] < self.end else None
        start = None if self.origin else times[0]
        labels = pd.Categorical.from_codes(self.columns, self.series)
        return Counts.from_events(times[1:-1], width, series=labels, start=start, end=end)


def as_events(times: Any, **window: Any) -> Events:
    if not isinstance(times, Events):
        return Events.of(times, **window)
    if any(value is not None for value in window.values()):
        raise InputError("These Events already have their window and series. Leave out start, end and series.")
    return times
