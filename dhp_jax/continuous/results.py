"""Fits and posteriors in continuous time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray
from scipy import sparse

from dhp_jax.continuous import plots
from dhp_jax.continuous.diagnostics import parent_matrix, rescaled_gaps, rescaled_times
from dhp_jax.continuous.likelihood import prepare_times
from dhp_jax.continuous.process import Process
from dhp_jax.continuous.simulation import by_clusters
from dhp_jax.data.events import Events
from dhp_jax.data.limits import check_size
from dhp_jax.inference.draws import Draws
from dhp_jax.inference.estimate import Estimate
from dhp_jax.messages import InputError, choose, require_whole
from dhp_jax.models.simulation import radius_of
from dhp_jax.output.archive import save, saved
from dhp_jax.output.figures import finish
from dhp_jax.output.inference_data import Variable, inference_data, over_draws
from dhp_jax.output.model_plots import plot_gains
from dhp_jax.output.tables import Summary, summary_text
from dhp_jax.recursions.keys import numpy_generator
from dhp_jax.results.fit import Estimated
from dhp_jax.results.forecast import Forecast
from dhp_jax.results.posterior import Sampled

ERROR_AN_EVENT = 1e-6  # The error in the log-likelihood above which the panels are refined.


class EventResult:
    """A continuous-time model learned from the events `data`. `Estimated` or `Sampled` supplies the rest of these."""

    data: Events
    notes: tuple[str, ...]
    model: Any
    members: Any
    draws: Any
    facts: Any
    doubts: Any
    table: Any

    @cached_property
    def spectral_radius(self) -> float:
        return float(radius_of(self.model, self.data.n_series))

    @cached_property
    def rescaled_times(self) -> np.ndarray:
        """For each event, the expected number in its series so far: a unit Poisson process, under a true model."""
        return rescaled_times(self.model, self.data, prepare_times(self.model, self.data))

    def residuals(self) -> np.ndarray:
        """The gaps between rescaled times, which are exponential with mean 1 under a true model."""
        return rescaled_gaps(self.rescaled_times, self.data)

    @cached_property
    def ks(self) -> tuple[float, float]:
        """The Kolmogorov-Smirnov statistic of the residuals, and its p-value, which ignores that they were fitted."""
        from scipy import stats

        found = stats.kstest(self.residuals(), "expon", method="asymp" if len(self.data) > 10_000 else "exact")
        return float(found.statistic), float(found.pvalue)

    def parent_probabilities(self, least: float = 1e-4) -> sparse.csr_array:
        """[child, parent], with the background on the diagonal. Parents less likely than `least` are left out."""
        if not 0 < least < 1:
            raise InputError(f"least must lie between 0 and 1, not {least}.")
        return parent_matrix(self.model, self.data, prepare_times(self.model, self.data), least)

    def forecast(self, length: float, *, key: PRNGKeyArray | int, n_bins: int = 1, n_paths: int = 1000) -> Forecast:
        """Counts in the window of this length after the data, cut into `n_bins`. The mean is that of the paths."""
        require_whole("n_bins", n_bins)
        require_whole("n_paths", n_paths)
        if not 0 < length < np.inf:
            raise InputError(f"The length of a forecast must be above 0, not {length}.")
        data, rng, width, blocks = self.data, numpy_generator(key), length / n_bins, []
        check_size("cells", n_bins * data.n_series, "This forecast", "Ask for fewer bins.")
        for index, share in zip(*np.unique(self.members.spread(n_paths), return_counts=True), strict=True):
            found = by_clusters(
                self.members.member(index), data.end, data.end + length, data.n_series, share, rng, data
            )
            cells = ((found.times - data.end) // width).astype(int).clip(0, n_bins - 1) * data.n_series + found.series
            blocks.append(
                sparse.csr_array((np.ones(len(cells), np.int64), (found.paths, cells)), (share, n_bins * data.n_series))
            )
        samples, past = sparse.vstack(blocks, format="csr"), data.latest(width, max(5 * n_bins, 60))
        return Forecast(
            samples.mean(0).reshape(n_bins, -1), samples, past.timeline.window(past.n_bins, past.n_bins + n_bins), past
        )

    def summary(self) -> Summary:
        data, radius = self.data, self.spectral_radius
        unit = f", in units of {data.unit} since {data.origin}" if data.unit else ""
        facts = {"data": f"{len(data):,} events in {data.n_series} series, from {data.start:g} to {data.end:g}{unit}"}
        facts |= self.facts() | {"spectral radius": f"{radius:.3f} ({'stable' if radius < 1 else 'not stable'})"}
        facts["time rescaling"] = "KS statistic {:.4f}, p = {:.3g}".format(*self.ks)
        return summary_text(
            f"Continuous-time model: {self.model.name}", facts, self.table(), [*self.notes, *self.doubts()]
        )

    def plot(self, kind: str = "intensity", *, path: Any = None) -> Any:
        """A Matplotlib figure: "intensity", "kernel", "qq" or "gains"."""
        kinds = {
            "intensity": lambda: plots.plot_counts(self.data, self.rescaled_times),
            "kernel": lambda: plots.plot_kernel(self.model, self.draws(200), self.data),
            "qq": lambda: plots.plot_qq({self.model.name: self.residuals()}),
            "gains": lambda: plot_gains({"all events": self.model.gains(self.data.n_series)}, self.data.series),
        }
        choose("plot", kind, kinds)
        return finish(kinds[kind](), path)

    def save(self, path: Any) -> None:
        """Write one file for `dhp.load`, with the events in it."""
        save(self, path)

    def __repr__(self) -> str:
        return str(self.summary())


@saved
@dataclass(frozen=True, eq=False, repr=False)
class ContinuousFit(Estimated, EventResult):
    """`error_bound` is how far interpolating the kernel can have moved the log-likelihood."""

    data: Events
    estimate: Estimate
    error_bound: float
    notes: tuple[str, ...] = ()

    @property
    def n_observations(self) -> int:  # type: ignore[override]
        return len(self.data)

    def doubts(self) -> list[str]:
        rough = [
            f"The kernel is too sharp to interpolate well: the log-likelihood may be off by {self.error_bound:.2g}."
        ]
        return super().doubts() + rough * (self.error_bound > ERROR_AN_EVENT * len(self.data))


def _radius(model: Process, shape: Any) -> Any:
    return model.spectral_radius(len(shape))


@saved
@dataclass(frozen=True, eq=False, repr=False)
class ContinuousPosterior(Sampled, EventResult):
    data: Events
    posterior: Draws
    notes: tuple[str, ...] = ()

    def to_arviz(self) -> Any:
        """An InferenceData under ArviZ 0.x, or a DataTree under 1.x."""
        derived = [
            Variable(
                "posterior", "spectral_radius", over_draws(self.posterior, _radius, np.empty(self.data.n_series)), {}
            ),
            Variable("observed_data", "event_time", self.data.times, {"event": np.arange(len(self.data))}),
        ]
        return inference_data(self.posterior, self.data.series, derived)
