"""Everything known about a stretch of bins apart from their counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.grid import TimeGrid, parse_time, show_time
from dhp_jax.data.inputs import as_floats
from dhp_jax.messages import InputError, listed, warn

LONGEST_COVARIATE_LAG = 366  # bins


@dataclass(frozen=True, eq=False)
class Timeline:
    """Bins on a time grid, with their covariates.

    Independent runs are laid end to end. Run `i` has `lengths[i]` bins, and its clock starts `offsets[i]` steps
    after the origin of the grid. Bins past the end continue the last run, and covariates may reach into them.
    A window keeps the covariates' `earlier` values, from just before its first bin, for effects that come with a delay.
    """

    lengths: tuple[int, ...]
    grid: TimeGrid = TimeGrid()
    offsets: tuple[int, ...] = (0,)
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    earlier: Mapping[str, np.ndarray] | None = field(default=None, metadata={"saved_if_set": True})

    @property
    def n_bins(self) -> int:
        return sum(self.lengths)

    @property
    def edges(self) -> np.ndarray:
        """The first bin of each run, then the number of bins."""
        return np.concatenate([[0], np.cumsum(self.lengths)])

    def run_of(self, bins: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], bins, side="right")

    def clock(self, bins: np.ndarray) -> np.ndarray:
        """Steps since the origin of the grid: the `t` of trends and harmonics."""
        return bins + (np.asarray(self.offsets) - self.edges[:-1])[self.run_of(bins)]

    def labels(self, bins: Any) -> pd.Index:
        return self.grid.labels(self.clock(np.asarray(bins, dtype=np.int64)))

    def show(self, bin: int) -> str:
        return show_time(self.labels([bin])[0])

    def dates(self, bins: np.ndarray, needed_by: str) -> pd.DatetimeIndex:
        """Local wall-clock times."""
        if not self.grid.dated:
            raise InputError(
                f"{needed_by} needs dates, but these bins are only numbered. Use data with a date column, "
                "or pass start='2024-01-01' and step='1D'."
            )
        return self.labels(bins).tz_localize(None)

    def clock_changes(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The bins that follow a change of the clocks, up to the one after the last, and its size in bins. Or None."""
        if self.grid.zone is None:
            return None
        times = pd.DatetimeIndex(self.labels(np.arange(self.n_bins + 1)))
        offsets = (times.tz_localize(None) - times.tz_convert(None)).total_seconds()
        jumps = np.rint(np.diff(offsets, prepend=offsets[0]) / self.grid.size).astype(int)
        return (np.flatnonzero(jumps), jumps[jumps != 0]) if jumps.any() else None

    def covariate(self, name: str, bins: np.ndarray) -> np.ndarray:
        if name not in self.covariates:
            raise InputError(
                f"The model uses the covariate {name!r}, but the data have {listed(self.covariates) or 'none'}. "
                "Pass it with --covariates (covariates=...)."
            )
        values = self.covariates[name]
        if len(bins) and bins.max() >= len(values):
            raise InputError(
                f"The covariate {name!r} ends before {self.show(len(values))}. Pass its later values as covariates=..."
            )
        return values[bins]

    def before(self, name: str) -> np.ndarray:
        """The known values of a covariate just before the first bin, which may be none."""
        return (self.earlier or {}).get(name, np.empty(0))

    def lagged(self, name: str, bins: np.ndarray, lags: Sequence[int]) -> np.ndarray:
        """Shaped (bin, lag) or (bin, lag, series). The first value known in a run stands for those before it."""
        before, runs = self.before(name), self.run_of(bins)
        wanted = np.maximum(bins[:, None] - np.asarray(lags), np.where(runs, self.edges[runs], -len(before))[:, None])
        if (wanted >= 0).all():
            return self.covariate(name, wanted)
        return end_to_end(before, self.covariate(name, np.arange(wanted.max() + 1)))[wanted + len(before)]

    def _earlier_than(self, start: int) -> dict[str, np.ndarray] | None:
        """The latest values of each covariate that is known up to that bin, within its run."""
        run, found = int(self.run_of(np.asarray(start))), {}
        first = max(self.edges[run], start - LONGEST_COVARIATE_LAG)
        for name, values in self.covariates.items():
            before = self.before(name) if first == 0 else np.empty(0)
            if len(values) >= start and len(known := end_to_end(before, values[first:start])):
                found[name] = known[-LONGEST_COVARIATE_LAG:]
        return found or None

    def for_series(self, columns: int | list[int]) -> "Timeline":
        """With only these columns of each covariate that differs between series."""

        def chosen(covariates: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: values[:, columns] if values.ndim == 2 else values for name, values in covariates.items()}

        return replace(self, covariates=chosen(self.covariates), earlier=self.earlier and chosen(self.earlier))

    def _position(self, number: int) -> int:
        first, last = self.labels([0, self.n_bins]).year
        if first <= number <= last + 1:
            warn(f"{number} is taken for the position of a bin. If it is a year, write {number}-01-01.")
        return number + self.n_bins * (number < 0)

    def locate(self, when: Any) -> int:
        """The first bin at or after a date or a time label. With dated bins, an integer is a position."""
        try:
            if not self.grid.dated:
                when = float(when)
            elif str(when).lstrip("-").isdigit():
                return self._position(int(when))
            else:
                when = parse_time(when)
            step = int(self.grid.steps([when])[0])
        except ValueError:
            raise InputError(f"Cannot read {when!r} as a time. Write it like {self.show(0)}.") from None
        first = int(self.edges[-2]) - self.offsets[-1]
        if not self.grid.dated and self.grid.starts_at([when])[0]:
            return first + int(self.grid.steps_named([when])[0])
        label = self.grid.labels([step])[0]
        if self.grid.dated:
            when = when.tz_convert(label.tz) if when.tz and label.tz else when
            label, when = label.tz_localize(None), when.tz_localize(None)
        return first + step + bool(label < when)

    def window(self, start: int, stop: int) -> "Timeline":
        """Bins `start` to `stop`, which may lie in the future. They keep their clock and later covariates."""
        inner = [int(edge) for edge in self.edges[1:-1] if start < edge < stop]
        firsts = np.array([start, *inner])
        return Timeline(
            tuple(np.diff([*firsts, stop]).tolist()),
            self.grid,
            tuple(self.clock(firsts).tolist()),
            {name: values[start:] for name, values in self.covariates.items()},
            self._earlier_than(start) if self.covariates else None,
        )

    def with_covariates(self, covariates: Any, start: int = 0) -> "Timeline":
        """A copy with these covariate values from bin `start` on."""
        if covariates is None:
            return self
        merged = dict(self.covariates)
        for name, given in covariates.items():
            try:
                values = as_floats(given).copy()
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"The covariate {name!r} must be numbers ({error}). Give each kind a 0/1 flag."
                ) from None
            if values.ndim not in (1, 2):
                raise InputError(f"The covariate {name!r} must have one value, or one row, for each bin.")
            if not np.isfinite(values).all():
                where = self.show(start + int(np.argwhere(~np.isfinite(values))[0, 0]))
                raise InputError(f"The covariate {name!r} has no value at {where}. Fill it in, or leave it out.")
            merged[str(name)] = np.concatenate([self.covariate(name, np.arange(start)), values]) if start else values
        return replace(self, covariates=merged)


def end_to_end(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two stretches of a covariate, of which one may be shared by the series and the other not."""
    if first.ndim == second.ndim:
        return np.concatenate([first, second])
    n_series = max(first, second, key=np.ndim).shape[1]
    return np.concatenate([each if each.ndim == 2 else np.tile(each[:, None], n_series) for each in (first, second)])
