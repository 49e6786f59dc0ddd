"""A forecast: its mean, its sampled paths, and the tables and plots made from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import show_time
from dhp_jax.data.limits import check_size
from dhp_jax.data.timeline import Timeline
from dhp_jax.messages import InputError, counted, require_whole, rounded, warn
from dhp_jax.output.figures import finish, round_window
from dhp_jax.output.series_plots import plot_fan
from dhp_jax.output.tables import Summary
from dhp_jax.prediction.quantiles import HUB_LEVELS, column_quantiles

LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
_ROWS = 60  # Of a summary.


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Counts in the bins after the data. `mean` is (horizon, series)."""

    mean: np.ndarray
    samples: sparse.csr_array  # One row a path, over the cells of `mean`.
    timeline: Timeline
    past: Counts
    window: int = 1  # The bins of the data that each bin of the forecast sums.

    @property
    def horizon(self) -> int:
        return len(self.mean)

    @property
    def n_paths(self) -> int:
        return self.samples.shape[0]

    @property
    def series(self) -> tuple[str, ...]:
        return self.past.series

    @property
    def times(self) -> pd.Index:
        return self.timeline.labels(np.arange(self.horizon) * self.window)

    @property
    def paths(self) -> np.ndarray:
        """Shaped (path, horizon, series)."""
        check_size("cells", self.n_paths * self.mean.size, "Holding every path", "Use aggregate, totals or quantiles.")
        return self.samples.toarray().reshape(self.n_paths, *self.mean.shape)

    def quantiles(self, levels: float | Sequence[float] = LEVELS) -> np.ndarray:
        """Shaped (level, horizon, series) or, for one number, (horizon, series)."""
        return column_quantiles(self.samples, np.ravel(levels).tolist()).reshape(*np.shape(levels), *self.mean.shape)

    def interval(self, coverage: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits, each (horizon, series)."""
        lower, upper = self.quantiles([(1 - coverage) / 2, (1 + coverage) / 2])
        return lower, upper

    def _sums(self, groups: np.ndarray, n_groups: int) -> sparse.csr_array:
        """Paths with bin t added into group groups[t], or dropped where that is not one of the groups."""
        cells, size = self.samples.tocoo(), len(self.series)
        group = groups[cells.col // size]
        kept = (group >= 0) & (group < n_groups)
        places = cells.row[kept], (group * size + cells.col % size)[kept]
        return sparse.csr_array((cells.data[kept], places), (self.n_paths, n_groups * size))

    def totals(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The sum of each path over the bins `start` to `stop`, shaped (path, series)."""
        if max(start or 0, stop or 0) > self.horizon:
            warn(f"The forecast has only {counted(self.horizon, 'bin')}, so the sum ends there. Forecast further.")
        groups = np.full(self.horizon, -1)
        groups[start:stop] = 0
        return self._sums(groups, 1).toarray()

    def aggregate(self, window: int) -> "Forecast":
        """The forecast of sums over consecutive windows of bins. An unfinished last window is left out."""
        require_whole("window", window)
        if not (size := self.horizon // window):
            raise InputError(f"A window of {window} bins is longer than the forecast of {self.horizon}. Shorten it.")
        mean = self.mean[: size * window].reshape(size, window, -1).sum(1)
        samples = self._sums(np.arange(self.horizon) // window, size)
        return Forecast(mean, samples, self.timeline, self.past, self.window * window)

    def readable(self, most: int) -> "Forecast":
        """Summed into round windows, where there are more bins than `most`."""
        return self.aggregate(min(round_window(self.timeline.grid, self.horizon, most), self.horizon))

    def table(self, levels: float | Sequence[float] = LEVELS) -> pd.DataFrame:
        """One row for each time and series, with the mean and a column for each quantile."""
        size, chosen = len(self.series), np.ravel(levels).tolist()
        columns = {
            "time": self.times.repeat(size),
            "series": np.tile(np.array(self.series, dtype=object), self.horizon),
            "horizon": np.arange(1, self.horizon + 1).repeat(size),
            "mean": self.mean.ravel(),
        }
        quantiles = zip(chosen, self.quantiles(chosen), strict=True)
        return pd.DataFrame(columns | {f"q{level:g}": values.ravel() for level, values in quantiles})

    def to_hubverse(self, target: str = "count") -> pd.DataFrame:
        """The hubverse quantile layout, at its 23 usual levels. The reference date labels the data's last bin."""
        wide, repeats = self.table(HUB_LEVELS), len(HUB_LEVELS)
        rows = wide.loc[wide.index.repeat(repeats), ["time", "series", "horizon"]].reset_index(drop=True)
        return pd.DataFrame(
            {
                "reference_date": self.timeline.labels([-1])[0],
                "target": target,
                "horizon": rows["horizon"],
                "location": rows["series"],
                "target_end_date": rows["time"],
                "output_type": "quantile",
                "output_type_id": np.tile(HUB_LEVELS, len(wide)),
                "value": wide.iloc[:, -repeats:].to_numpy().ravel(),
            }
        )

    def summary(self) -> Summary:
        """A panel with too many rows gets one for each series, with its sum over the whole forecast."""
        shown = self.readable(_ROWS)
        shown = shown if shown.mean.size <= _ROWS or len(self.series) == 1 else self.aggregate(self.horizon)
        table = shown.table([0.025, 0.1, 0.5, 0.9, 0.975]).drop(
            columns=["horizon", *["series"] * (len(self.series) == 1)]
        )
        table = table.rename(columns=lambda name: f"{100 * float(name[1:]):g}%" if name.startswith("q0") else name)
        table["time"] = table["time"].map(show_time) if table["time"].dtype.kind == "f" else table["time"]
        text = table.to_string(index=False, float_format=lambda value: rounded(value, 2), max_rows=_ROWS)
        low, high = np.quantile(self.totals().sum(1), [0.025, 0.975], method="inverted_cdf")
        summed = f", summed over {shown.window:,} bins a row" * (shown.window > 1)
        summed += " (table() and --out have each bin)" * (shown.window > self.window)
        title = f"Forecast of {counted(self.horizon * self.window, 'bin')} from {counted(self.n_paths, 'path')}{summed}"
        return Summary(
            f"{title}\n\n{text}\n\nIn all: {rounded(self.mean.sum())} expected, 95% interval {low:,} to {high:,}"
        )

    def plot(self, *, series: Sequence[str] | None = None, path: Any = None) -> Any:
        """The fan of 50, 80 and 95% intervals, after the latest counts."""
        shown = self.readable(150)
        limits = shown.quantiles([level for level in LEVELS if level != 0.5])
        return finish(plot_fan(self.past, shown.window, shown.times, shown.mean, limits, series), path)

    def __repr__(self) -> str:
        return str(self.summary())
