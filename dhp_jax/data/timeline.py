"""Everything known about a stretch of bins apart from their counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.grid import TimeGrid, show_time
from dhp_jax.messages import InputError, listed


@dataclass(frozen=True, eq=False)
class Timeline:
    """Bins on a time grid, with their covariates.

    Independent runs are laid end to end. Run `i` has `lengths[i]` bins, and its clock starts `offsets[i]` steps
    after the origin of the grid. Bins past the end continue the last run, and covariates may reach into them.
    """

    lengths: tuple[int, ...]
    grid: TimeGrid = TimeGrid()
    offsets: tuple[int, ...] = (0,)
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)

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

    def locate(self, when: Any) -> int:
        """The first bin at or after a date or a time label. With dated bins, an integer is a position."""
        try:
            if not self.grid.dated:
                when = float(when)
            elif str(when).lstrip("-").isdigit():
                return int(when) + self.n_bins * (int(when) < 0)
            else:
                when = pd.Timestamp(when)
            step = int(self.grid.steps([when])[0])
        except ValueError:
            raise InputError(f"Cannot read {when!r} as a time. Write it like {self.show(0)}.") from None
        label = self.grid.labels([step])[0]
        if self.grid.dated:
            when = when.tz_convert(label.tz) if when.tz and label.tz else when
            label, when = label.tz_localize(None), when.tz_localize(None)
        return step + bool(label < when) - self.offsets[-1] + int(self.edges[-2])

    def window(self, start: int, stop: int) -> "Timeline":
        """Bins `start` to `stop`, which may lie in the future. They keep their clock and later covariates."""
        inner = [int(edge) for edge in self.edges[1:-1] if start < edge < stop]
        firsts = np.array([start, *inner])
        return Timeline(
            tuple(np.diff([*firsts, stop]).tolist()),
            self.grid,
            tuple(self.clock(firsts).tolist()),
            {name: values[start:] for name, values in self.covariates.items()},
        )

    def with_covariates(self, covariates: Any, start: int = 0) -> "Timeline":
        """A copy with these covariate values from bin `start` on."""
        if covariates is None:
            return self
        merged = dict(self.covariates)
        for name, given in covariates.items():
            values = np.asarray(given, dtype=float)
            if values.ndim not in (1, 2):
                raise InputError(f"The covariate {name!r} must have one value, or one row, for each bin.")
            if not np.isfinite(values).all():
                where = self.show(start + int(np.argwhere(~np.isfinite(values))[0, 0]))
                raise InputError(f"The covariate {name!r} has no value at {where}. Fill it in, or leave it out.")
            merged[str(name)] = np.concatenate([self.covariate(name, np.arange(start)), values]) if start else values
        return replace(self, covariates=merged)
