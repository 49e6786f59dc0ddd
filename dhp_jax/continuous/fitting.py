"""Maximum likelihood in continuous time, and the comparison of kernels and baselines."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from jaxtyping import Array

from dhp_jax.continuous import process
from dhp_jax.continuous.curvature import SeparableBatch, is_separable
from dhp_jax.continuous.diagnostics import rescaled_times
from dhp_jax.continuous.kernels import KERNELS, Exponential, Lag
from dhp_jax.continuous.likelihood import Times, panels_of, prepare_times
from dhp_jax.continuous.plots import plot_qq
from dhp_jax.continuous.rates import Seasonal, Steady
from dhp_jax.continuous.results import ERROR_AN_EVENT, ContinuousFit
from dhp_jax.data.events import Events, as_events
from dhp_jax.inference.estimate import estimate_batch, guessed_names, make_target
from dhp_jax.inference.objective import Batch
from dhp_jax.messages import InputError, require_whole, task
from dhp_jax.output.figures import finish
from dhp_jax.output.tables import Summary, show_frame
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import put
from dhp_jax.recursions.panels import Panels
from dhp_jax.results.fit import announced

_REFINEMENTS = 3


@compiled()
def _error_bound(model: Any, prepared: Times) -> Array:
    return prepared.error_bound(model)


def _panels(events: Events) -> Callable[[int], Panels]:
    return functools.lru_cache(1)(lambda refinement: put(panels_of(events, refinement), to_fit=True))


def _fit(
    events: Events, model: process.Process, panels: Callable[[int], Panels], max_steps: int
) -> tuple[ContinuousFit, Times]:
    require_whole("max_steps", max_steps)
    if len(events) < 2:
        raise InputError("Fitting needs at least 2 events. Pass more.")
    events.refuse_ties()
    started = model.start(events)
    guessed, interpolated = (
        guessed_names(model, started),
        not isinstance(model.kernel, Exponential) and events.n_series == 1,
    )
    for refinement in range(_REFINEMENTS + 1):
        prepared = put(prepare_times(started, events, panels(refinement) if interpolated else None), to_fit=True)
        target = make_target(started, events, prepared)
        batch = SeparableBatch(target, events) if is_separable(started, events.n_series) else Batch([target])
        position = target.space.flatten(started)[None]
        (estimate,) = estimate_batch(batch, target.space, position, guessed=guessed, max_steps=max_steps)
        bound = float(_error_bound(estimate.model, prepared)) if interpolated else 0.0
        if bound <= ERROR_AN_EVENT * len(events) or len(events) * 2**refinement > 300_000:
            break
    notes = [note for note in events.notes if "window" in note]
    if (
        isinstance(started.baseline, Seasonal)
        and not 3 / events.rates().sum() < started.baseline.period < 2 * events.length
    ):
        notes.append(
            f"The period, {float(started.baseline.period):g}, does not suit these times. Give it in their unit."
        )
    return announced(ContinuousFit(events, estimate, bound, tuple(notes))), prepared


def fit(
    times: Any,
    *,
    end: Any = None,
    start: Any = None,
    series: Any = None,
    kernel: str | Lag = "exponential",
    baseline: str | Steady = "constant",
    period: float | None = None,
    per_pair: bool = False,
    model: process.Process | None = None,
    max_steps: int = 2000,
) -> ContinuousFit:
    """Fit a continuous-time model to all the events in a window, by maximum likelihood.

    Args:
        times: numbers, dates or `Events`, in any order. Ties are refused: see `Events.jittered` and `Events.bin`.
        end, start: the window in which events were watched for. By default, from 0 to the last event.
        series: a label for each event, for the multivariate exponential model.
        kernel, baseline, period, per_pair: as for `model`.
        model: a model built by `model`, in place of those four.
    """
    events = as_events(times, start=start, end=end, series=series)
    chosen = model or process.model(kernel, baseline, period=period, per_pair=per_pair)
    return _fit(events, chosen, _panels(events), max_steps)[0]


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """Fits by name, from the lowest AIC up."""

    fits: Mapping[str, ContinuousFit]

    @property
    def best(self) -> str:
        return next(iter(self.fits))

    def table(self) -> pd.DataFrame:
        rows = [
            (
                each.log_likelihood,
                each.n_parameters,
                each.aic,
                each.aic - self.fits[self.best].aic,
                each.spectral_radius,
                *each.ks,
                each.converged,
            )
            for each in self.fits.values()
        ]
        columns = [
            "log_likelihood",
            "n_parameters",
            "aic",
            "difference",
            "spectral_radius",
            "ks",
            "ks_p_value",
            "converged",
        ]
        return pd.DataFrame(rows, pd.Index(list(self.fits), name="model"), columns)

    def summary(self) -> Summary:
        notes = dict.fromkeys(note for each in self.fits.values() for note in each.notes)
        title = f"Continuous-time models of {len(self.fits[self.best].data):,} events. A lower AIC is better."
        return Summary("\n\n".join([title, show_frame(self.table(), ".3f"), *notes]))

    def plot(self, *, path: Any = None) -> Any:
        """A QQ plot of each model's rescaled gaps."""
        return finish(plot_qq({name: each.residuals() for name, each in self.fits.items()}), path)

    def __repr__(self) -> str:
        return str(self.summary())


def compare(
    times: Any,
    *,
    end: Any = None,
    start: Any = None,
    series: Any = None,
    period: float | None = None,
    two_way: bool = False,
) -> Ranking:
    """Fit every kernel with every baseline or, with `two_way`, exponential with constant against gamma with sinusoidal.

    Several series are compared on shared and per-pair exponential decays.
    """
    events = as_events(times, start=start, end=end, series=series)
    pairs = (
        [("exponential", "constant"), ("gamma", "sinusoidal")]
        if two_way
        else itertools.product(KERNELS, process.BASELINES)
    )
    models = [
        process.model(*pair, period=period)
        for pair in pairs
        if two_way or events.n_series == 1 or pair[0] == "exponential"
    ]
    if events.n_series > 1 and not two_way:
        models += [each.replace(kernel=Exponential(per_pair=True), name=f"per-pair {each.name}") for each in models]
    panels, fits = _panels(events), []
    with task("Comparing models", len(models)) as advance:
        for each in models:
            result, prepared = _fit(events, each, panels, 2000)
            vars(result)["rescaled_times"] = rescaled_times(
                result.model, events, prepared
            )  # While the panels are at hand.
            fits.append(result)
            advance(1)
    return Ranking({each.model.name: each for each in sorted(fits, key=lambda each: each.aic)})
