"""The fits of many series: a sequence, one table and batched forecasts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray
from scipy import sparse

from dhp_jax.data.gaps import before_gap, closing_gap
from dhp_jax.data.inputs import default_names
from dhp_jax.data.limits import check_size
from dhp_jax.data.timeline import Timeline
from dhp_jax.inference.objective import Batch, shape_of
from dhp_jax.messages import choose, require_whole, task
from dhp_jax.models.course import Course
from dhp_jax.models.memory import history_of, remember
from dhp_jax.models.simulation import warn_if_exploded
from dhp_jax.models.stepping import future_of, run
from dhp_jax.output.tables import entry_names, tabulated
from dhp_jax.prediction.covariates import completed, to_forecast, usual_covariates
from dhp_jax.recursions.devices import placed, usable_devices
from dhp_jax.recursions.keys import from_words, split_into_words
from dhp_jax.results.fit import Fit
from dhp_jax.results.forecast import LEVELS, Forecast
from dhp_jax.workflows.batch.threads import as_finished

_CELLS_AT_ONCE = 1_000_000
USUALLY_CHECKED = 20


@dataclass(frozen=True)
class Failure:
    """Stands where a series could not be fitted."""

    error: str
    log_likelihood: float = np.nan
    converged: bool = False


def _radius(size: int, model: Any) -> Array:
    return model.spectral_radius(size)


def _ahead(size: int, n_paths: int, key: Array, given: tuple[Any, ...]) -> tuple[Array, Array]:
    model, history, future = given
    memory, keys = remember(model, history), jax.random.split(from_words(key), n_paths)
    steps = jax.vmap(lambda key: run(model, memory, future, size, key))(keys)
    means = run(model, memory, future, size).means if model.link is None else steps.means.mean(0)
    return means, steps.counts


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Sequence[Any]):
    """A `Fit`, or a `Failure`, for each series in the order given. Index it by position or by name."""

    names: tuple[str, ...]
    results: tuple[Fit | Failure, ...]
    resumed: int = 0  # How many were read from a checkpoint.

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, str):
            choose("series", which, self.names)
            which = self.names.index(which)
        return self.results[which]

    @property
    def failures(self) -> dict[str, str]:
        return {
            name: each.error for name, each in zip(self.names, self.results, strict=True) if isinstance(each, Failure)
        }

    def doubts(self) -> dict[str, list[str]]:
        """What a single fit would have warned of, by the name of each series that has such warnings."""
        return {self.names[index]: said for index, each in self._fitted().items() if (said := each.doubts())}

    def misfits(self, n_checked: int = USUALLY_CHECKED) -> dict[str, list[str]]:
        """`Fit.misfits`, by the name of each series that has any. Up to `n_checked` are asked, spread evenly."""
        require_whole("n_checked", n_checked)
        fitted = [(self.names[index], each) for index, each in self._fitted().items()]
        chosen = (fitted[index] for index in np.linspace(0, len(fitted) - 1, min(n_checked, len(fitted)), dtype=int))
        return {name: said for name, each in chosen if (said := each.misfits())}

    def _fitted(self) -> dict[int, Fit]:
        return {index: each for index, each in enumerate(self.results) if isinstance(each, Fit)}

    def _batches(self, problems: dict[int, Any], most: int) -> Iterator[tuple[list[int], Batch]]:
        """Positions of fits of one shape, and their problems, padded to few sizes."""
        groups, devices = defaultdict(list), usable_devices()
        for index, problem in problems.items():
            groups[self[index].data.n_series, shape_of(problem)].append(index)
        for members in groups.values():
            width = -(-min(most, 2 ** (len(members) - 1).bit_length()) // len(devices)) * len(devices)
            for first in range(0, len(members), width):
                some = members[first : first + width]
                yield some, Batch([problems[some[i % len(some)]] for i in range(width)], devices)

    def _radii(self) -> list[tuple[list[int], np.ndarray]]:
        """Positions of fits of one shape, and their spectral radii."""
        with placed():
            batches = self._batches({index: each.model for index, each in self._fitted().items()}, 1024)
            return [(some, batch.call(_radius, options=(self[some[0]].data.n_series,))) for some, batch in batches]

    def table(self) -> pd.DataFrame:
        """A row for each series: its figures, any error, and its estimates."""
        rows: list[dict[str, Any]] = [
            {"converged": False, "error": getattr(each, "error", "")} for each in self.results
        ]
        for positions, radii in self._radii():
            first = self[positions[0]]
            entries = tabulated(first.model)
            names = [name for entry in entries for name in entry_names(entry, default_names(first.data.n_series))]
            for index, radius in zip(positions, radii, strict=False):
                each, values = self[index], self[index].model.values
                figures = {
                    "converged": each.converged,
                    "n_bins": each.data.n_bins,
                    "log_likelihood": each.log_likelihood,
                    "aic": each.aic,
                }
                estimates = np.concatenate([np.zeros(0), *(values[entry.name].ravel() for entry in entries)])
                rows[index] |= figures | {"spectral_radius": float(radius), **dict(zip(names, estimates, strict=False))}
        return pd.DataFrame(rows, index=pd.Index(self.names, name="name"))

    def forecast(
        self, horizon: int, *, key: PRNGKeyArray | int, n_paths: int = 1000, levels: float | Sequence[float] = LEVELS
    ) -> pd.DataFrame:
        """The tidy forecasts of all that were fitted, at their estimates. For parameter draws, use a fit's own."""
        require_whole("horizon", horizon)
        require_whole("n_paths", n_paths)
        check_size("cells", horizon * max(n_paths, 10 * len(self)), "These forecasts", "Ask for fewer bins or paths.")
        keys, tables = split_into_words(key, len(self)), {}
        timelines: dict[int, Timeline] = {}

        def build(index: int) -> Any:
            model, data = self[index].model, self[index].data
            gap = closing_gap(data)
            future = future_of(model, Course(timelines[index], data, gap), padded=True)
            return model, history_of(model, before_gap(data, gap)), future

        def drawn(chunk: tuple[list[int], Batch]) -> tuple[Any, ...]:
            positions, batch = chunk
            own_keys = np.resize(keys[positions], (batch.size, keys.shape[1]))
            return positions, *batch.call(_ahead, own_keys, options=(self[positions[0]].data.n_series, n_paths))

        with placed(len(self) * horizon * n_paths), task("Forecasting", len(self)) as advance:
            for index, each in self._fitted().items():
                ahead = each.data.timeline.window(each.data.n_bins, each.data.n_bins + horizon)
                outlook = each.model, ahead, usual_covariates(each.model, each.data.timeline)
                if to_forecast(*outlook):  # Its scenarios are too large to stack.
                    alone = each.forecast(horizon, key=from_words(keys[index]), n_paths=n_paths, parameter_draws=False)
                    tables[index] = alone.table(levels)
                    advance(1)
                else:
                    timelines[index] = completed(*outlook)
            most = max(_CELLS_AT_ONCE // (horizon * n_paths), 1)
            chunks = self._batches({index: build(index) for index in timelines}, most)
            for _, (positions, means, paths) in as_finished(drawn, chunks):
                warn_if_exploded(paths.max(), "Some forecast paths")
                for index, mean, counts in zip(positions, means, paths, strict=False):
                    samples = sparse.csr_array(counts.reshape(n_paths, -1).astype(np.int64))
                    tables[index] = Forecast(mean, samples, timelines[index], self[index].data).table(levels)
                advance(len(positions))
        named = {self.names[index]: tables[index] for index in sorted(tables)}
        return pd.concat(named, names=["name"]).reset_index("name").reset_index(drop=True) if named else pd.DataFrame()

    def __repr__(self) -> str:
        converged = sum(each.converged for each in self)
        return f"Fits({len(self):,} series: {converged:,} converged, {len(self.failures):,} failed)"
