"""What a point fit and a posterior have in common."""

import abc
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from dhp_jax.assessment import attribution, bands
from dhp_jax.assessment.bands import Band
from dhp_jax.assessment.branching import sample_parents
from dhp_jax.assessment.calibration import residual_table
from dhp_jax.assessment.dispersion import dispersion_doubts
from dhp_jax.assessment.held_out import Score, score
from dhp_jax.assessment.seasonal import seasonal_ratios
from dhp_jax.data.counts import Counts
from dhp_jax.messages import choose, require_whole, task
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.memory import longest_reach
from dhp_jax.models.simulation import radius_of
from dhp_jax.output.archive import save
from dhp_jax.output.tables import Summary, summary_text
from dhp_jax.prediction.members import Members
from dhp_jax.recursions.devices import placed
from dhp_jax.recursions.keys import numpy_generator, split_key
from dhp_jax.results.checks import Calibration, ScoreCheck
from dhp_jax.results.forecast import Forecast
from dhp_jax.results.plots import plot
from dhp_jax.results.state import State, forecasting_state

_USUAL_PATHS, _MOST_DRAWS, _LEAST_DRAWS = 1000, 1000, 50
_MANY_CELLS = 20_000  # So many leave little doubt about the parameters, next to the chance in the counts.


class Result(abc.ABC):
    """A model learned from `data`, with its uncertainty."""

    data: Counts
    notes: tuple[str, ...]

    @property
    @abc.abstractmethod
    def model(self) -> Hawkes:
        """With one value for each parameter."""

    @property
    @abc.abstractmethod
    def members(self) -> Members:
        """The models whose mixture gives scores and forecast means."""

    @abc.abstractmethod
    def draws(self, n_draws: int, *, key: PRNGKeyArray | int = 0) -> Members:
        """Models that show the uncertainty in the parameters."""

    @abc.abstractmethod
    def table(self) -> pd.DataFrame:
        """One row for each parameter."""

    @abc.abstractmethod
    def facts(self) -> dict[str, Any]:
        """The figures that head the summary."""

    @abc.abstractmethod
    def doubts(self) -> list[str]:
        """Reasons not to trust the result, in plain words. Fitting warns of each."""

    @property
    @abc.abstractmethod
    def draws_by_default(self) -> bool:
        """Whether forecast paths follow parameter draws unless told otherwise."""

    @cached_property
    def spectral_radius(self) -> float:
        """The branching ratio. Below 1, bursts die out."""
        return float(radius_of(self.model, self.data.n_series))

    @property
    def at_limit(self) -> bool:
        """Whether the branching ratio presses against the default model's limit, and so is no estimate."""
        return False

    @cached_property
    def _misfits(self) -> list[str]:
        return dispersion_doubts(self.model, self.data, getattr(self, "n_parameters", 0))

    def misfits(self) -> list[str]:
        """A note, if the counts are clearly more spread out than a Poisson model allows. The summary shows it."""
        return list(self._misfits)

    @placed()
    def summary(self) -> Summary:
        """The fit in words and a table."""
        data, radius = self.data, self.spectral_radius
        step = f" of {data.timeline.grid.describe()}" * data.timeline.grid.dated
        span = f"{data.timeline.show(0)} to {data.timeline.show(data.n_bins - 1)}"
        facts = {"data": f"{data.n_bins:,} bins{step}, {data.n_series} series, {data.total_count:,} events, {span}"}
        verdict = "at its limit" if self.at_limit else "stable" if radius < 1 else "not stable"
        facts |= self.facts() | {"spectral radius": f"{radius:.3f} ({verdict})"}
        if len(self.model.regimes) > 1:
            radii = self.model.spectral_radii(data.n_series).items()
            facts["by regime"] = ", ".join(f"{regime} {float(value):.3f}" for regime, value in radii)
        if ratios := seasonal_ratios(self.model, data):
            facts["over time"] = f"{ratios.quiet:.3f} to {ratios.busy:.3f} in 90% of bins, by season or covariate"
            facts["over events"] = f"{ratios.average:.3f} on average" + ", before feedback" * bool(self.model.feedback)
        title = f"Model: {self.model.name}, with {self.model.observation.describe()}"
        return summary_text(title, facts, self.table(), [*self.notes, *self.doubts(), *self.misfits()])

    def intensity(self) -> np.ndarray:
        """The expected count in each bin given the bins before it, shaped (bins, series)."""
        return bands.average(bands.intensity, self.members, bands.whole_grid(self.model, self.data))

    def band(self, of: str, *, max_lag: int | None = None, key: PRNGKeyArray | int = 0) -> Band:
        """The estimate and 95% limits of "baseline", "intensity", "kernel" or "branching_ratio".

        The first two are (bins, series), and the baseline includes any modulation. The kernel is
        (lag, source, target).
        """
        over_time = {"baseline": bands.background, "intensity": bands.intensity}
        others = {"kernel": bands.kernel, "branching_ratio": bands.branching_ratio}
        choose("band", of, over_time | others)
        lags = max_lag or longest_reach(self.model, self.data)
        given = bands.whole_grid(self.model, self.data) if of in over_time else np.empty((lags, self.data.n_series, 0))
        return bands.band_of((over_time | others)[of], self.members, lambda n: self.draws(n, key=key), given)

    def _path_draws(self, n_paths: int, key: PRNGKeyArray | int = 0) -> Members:
        """Feedback reads the whole history anew for each draw, so with feedback several paths share one."""
        is_large = self.data.n_bins * self.data.n_series > _MANY_CELLS
        sharing = (20 if is_large else 5) if self.model.feedback else 1
        return self.draws(min(max(n_paths // sharing, _LEAST_DRAWS), n_paths, _MOST_DRAWS), key=key)

    @cached_property
    def state(self) -> State:
        """The model's memory at the end of the data, for cheap updates."""
        return State.after(self.data, self.members, self._path_draws(_USUAL_PATHS) if self.draws_by_default else None)

    def forecast(
        self,
        horizon: int,
        *,
        key: PRNGKeyArray | int,
        n_paths: int = _USUAL_PATHS,
        parameter_draws: bool | None = None,
        **scenario: Any,
    ) -> Forecast:
        """The mean and sampled paths of the next `horizon` bins. `scenario` is as for `State.forecast`.

        With `parameter_draws`, paths follow draws of the parameters. That is the default for posteriors, the default
        model, Gaussian processes and baselines with a trend.
        """
        require_whole("n_paths", n_paths)
        draw_key, path_key = split_key(key)
        drawn = self.draws_by_default if parameter_draws is None else parameter_draws
        draws = self._path_draws(n_paths, draw_key) if drawn else None
        state = forecasting_state(self.data, self.members, draws)
        return state.forecast(horizon, key=path_key, n_paths=n_paths, **scenario)

    def risk(self, covariates: Any = None) -> pd.DataFrame:
        """The expected count in the next bin and the chance of at least one event, by series and in any."""
        return self.state.risk(covariates)

    def update(self, counts: Any) -> Self:
        """The same parameters, with these bins added to the history. `state.update` does so in constant time."""
        return replace(self, data=self.data.append(counts))  # type: ignore[type-var]

    def score(self, later: Any, *, blocks: int = 4) -> Score:
        """The log score of the counts that follow the data, each predicted one step ahead with parameters frozen."""
        return score(self.members, self.data.append(later), self.data.n_bins, blocks)

    def score_check(self, later: Any, *, key: PRNGKeyArray | int, n_simulations: int = 50) -> ScoreCheck:
        """The score of the counts that follow the data, among the scores of simulated continuations."""
        require_whole("n_simulations", n_simulations)
        observed, scores = self.data.continuation(later), []
        pairs = zip(self.members.spread(n_simulations), split_key(key, n_simulations), strict=True)
        with task("Simulating test windows", n_simulations) as advance:
            for index, own_key in pairs:
                options = {"key": own_key, "after": self.data, "covariates": observed.timeline.covariates}
                simulated = self.members.member(index).simulate(observed.n_bins, **options)
                scores.append(self.score(simulated.shaped_like(observed), blocks=1).total)
                advance(1)
        return ScoreCheck(self.score(observed, blocks=1).total, np.array(scores))

    def calibration(self, later: Any = None, *, key: PRNGKeyArray | int | None = None) -> Calibration:
        """Residuals, PIT and alerts for the counts that follow the data or, without any, for the data themselves.

        A key randomises each quantile residual within its count's step, which makes it normal under a true model.
        """
        data, first = (self.data, 0) if later is None else (self.data.append(later), self.data.n_bins)
        return Calibration(residual_table(self.members, data, first, None if key is None else numpy_generator(key)))

    def attribution(self) -> pd.DataFrame:
        """For each cell that holds events, the probability of each kind of parent. These are not causes."""
        shares = bands.average(attribution.probabilities, self.members, attribution.cells_of(self.model, self.data))
        return attribution.attribution_table(
            shares, attribution.parent_kinds(self.model, self.data.n_series), self.data
        )

    def attribution_shares(self) -> pd.DataFrame:
        """The averages of `attribution` over the events of each series, and of all."""
        return attribution.average_shares(self.attribution())

    def sample_parents(self, *, key: PRNGKeyArray | int) -> pd.DataFrame:
        """One row an event, with the row of a drawn parent (-1 for none) and the channel it acted through."""
        member_key, parent_key = split_key(key)
        model = self.members.member(numpy_generator(member_key).choice(self.members.size))
        return sample_parents(model, self.data, numpy_generator(parent_key))

    def plot(self, kind: str = "intensity", *, series: Sequence[str] | None = None, path: Any = None) -> Any:
        """A Matplotlib figure, also written to `path` if that is given.

        `kind` is "intensity", "decomposition", "kernel", "gains", "attribution", "levels", "profiles" or
        "calibration".
        """
        return plot(self, kind, series, path)

    def save(self, path: Any) -> None:
        """Write one file for `dhp.load`. It holds the counts too, so that it forecasts and updates alone."""
        save(self, path)

    def __repr__(self) -> str:
        return str(self.summary())
