"""Fitting the default model: fit it with several memories of the past, average, and say what was chosen."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.assessment.calibration import shock_correlation
from dhp_jax.assessment.held_out import pointwise_and_prediction
from dhp_jax.data.counts import Counts
from dhp_jax.inference.approximation import pooled
from dhp_jax.inference.delays import peaks_of
from dhp_jax.inference.estimate import Estimate, models_at
from dhp_jax.inference.objective import unstack
from dhp_jax.inference.optimise import tolerance
from dhp_jax.messages import listed, warn
from dhp_jax.models.automatic import TILT_SPREAD, Auto
from dhp_jax.models.cycles import MONTHS, long_cycle
from dhp_jax.models.grid import Grid, prepare_grid
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.screening import before_joining, blank_openings, late_joiners, late_start, without_spike
from dhp_jax.models.simulation import radius_of
from dhp_jax.parts.base import Parameter, set_at
from dhp_jax.parts.feedback import Ceiling
from dhp_jax.recursions.devices import put
from dhp_jax.results.fit import UNEXCITED
from dhp_jax.workflows.guarding import guarded
from dhp_jax.workflows.learning import Learner

_LEARNING_CELLS = 400_000  # Of longer data, only the latest bins are learned from.
_HALF_LIVES = (np.inf, 0.5, 0.2)  # As shares of the data's length.
_LEAST_HALF_LIFE, _SLOW_LAG = 100, 10  # bins
_NOTABLE = 0.02  # The notes name feedback of a greater strength.
_WILD_PROBABILITY = 0.001  # Where no count is wild, this costs at most as many nats a bin.
_FOLLOWED = {
    "level_drift": "drift",
    "level_shift": "shifts of level",
    "level_break": "sudden breaks",
    "onset": "outbreaks",
    "momentum": "growth",
    "daily_cycle_drift": "times of day",
    "cycle_drift": "weekday patterns",
    "catch_up": "missed reports",
    "volatility": "sizes of error",
    "spread_shift": "changes of spread",
}


def _log_likelihood(model: Hawkes, grid: Grid) -> float:
    """By the program that residuals and scores use, so that it is compiled once."""
    return float(np.asarray(pointwise_and_prediction(model, grid)[0]).sum())


def _averaged(estimates: list[Estimate], grid: Grid, cap: float | None) -> Estimate:
    first = estimates[0]
    covariances = None if first.covariance is None else np.array([each.covariance for each in estimates])
    position, covariance = pooled(np.array([each.position for each in estimates]), covariances, first.space)
    model = unstack(models_at(position[None], first.space), 0)
    if cap is not None and (radius := float(radius_of(model, grid.n_series))) > cap:
        # A mean of fits that keep to the cap may not. The spectral radius is proportional to the kernels' masses.
        masses = first.space.each(lambda slot: slot.name.endswith("mass"))
        position = np.where(masses, position * (1 - tolerance()) * cap / radius, position)
        model = unstack(models_at(position[None], first.space), 0)
    return dataclasses.replace(
        first,
        model=model,
        position=position,
        covariance=covariance,
        log_likelihood=_log_likelihood(model, grid),
        shortfall=max(each.shortfall for each in estimates),
        converged=all(each.converged for each in estimates),
        evaluations=max(each.evaluations for each in estimates),
        at_boundary=np.all([each.at_boundary for each in estimates], axis=0),
    )


def _correlation(model: Hawkes) -> Parameter | None:
    return next((entry for entry in model.declared() if entry.name == "correlation"), None)


def _with_shared_shocks(estimate: Estimate, data: Counts) -> Estimate:
    """In paths drawn without them, errors cancel over the series, and so the bands of a panel hardly widen."""
    entry = _correlation(estimate.model)
    if data.n_series == 1 or entry is None or entry.value is not None:
        return estimate
    model = set_at(estimate.model, entry.path, shock_correlation(estimate.model, data))
    return dataclasses.replace(estimate, model=model)


def _with_wild_counts(estimate: Estimate) -> Estimate:
    """Added after the fit, which would otherwise learn nothing from the wildest counts that it has seen."""
    model = set_at(estimate.model, ("observation", "wild_probability"), _WILD_PROBABILITY)
    return dataclasses.replace(estimate, model=model)


def _recent(data: Counts) -> Counts:
    return data[-max(_LEARNING_CELLS // data.n_series, 200) :]


def _since_start(data: Counts) -> tuple[Counts, Counts, list[str]]:
    """The counts to score and those that serve as history, with notes. Zeros before a start would pass for outliers."""
    unused = late_start(data)
    recent = _recent(data[unused:])
    joiners = late_joiners(recent)
    firsts = [f"{name} ({recent.timeline.show(first)})" for name, first in joiners.items()]
    notes = [
        *([f"The first {unused} bins are zeros before an abrupt start, and are not learned from."] if unused else []),
        *([f"Series that join late are learned from after they start: {listed(firsts)}."] if joiners else []),
    ]
    return *before_joining(recent, blank_openings(recent) | joiners), notes


def _half_lives(n_bins: int) -> np.ndarray:
    return np.unique(np.maximum(np.array(_HALF_LIVES) * n_bins, _LEAST_HALF_LIFE))[::-1]


def _lengths(bins: list[str], one: str, many: str) -> str:
    return f"{many if len(bins) > 1 else 'a ' + one} of {listed(bins, 8)} {'bin' if bins == ['1'] else 'bins'}"


def _memories(model: Hawkes, data: Counts) -> list[str]:
    """The series whose kernels lean far from the panel's."""
    tilts, names = np.broadcast_to(model.values.get("tilt", 0.0), data.n_series), np.array(data.series)
    leaning = {"fade sooner": names[tilts < -TILT_SPREAD], "last longer": names[tilts > TILT_SPREAD]}
    return [f"Effects {how} than the panel's in: {listed(which)}." for how, which in leaning.items() if len(which)]


def _missed_reports(model: Hawkes) -> list[str]:
    """Where the fit has learned from them, and has not only a guard."""
    if (entry := model.parameters().get("catch_up")) is None or entry.fixed:
        return []
    return [f"Some zeros look like missed reports. After one, {entry.value:.0%} of its expected count is carried over."]


def description(model: Hawkes, data: Counts, excited: bool = True) -> list[str]:
    """What the default model chose for these data, as a fit's notes."""
    if model.sparse:
        return ["The counts are sparse, so a Poisson model was fitted at their event times."]
    recent = _recent(data)
    terms = () if model.modulation is None else model.modulation.terms  # type: ignore[attr-defined]
    used = [term.describe() for term in terms]
    rises = [f"{term.spread:.3g} in {term.describe()}" for term in terms if getattr(term, "spread", 1) != 1]
    kernel: Any = model.channels[0].kernel
    slow = kernel.masses[kernel.decays < 1 / _SLOW_LAG].sum() / max(kernel.masses.sum(), 1e-9)
    peaks = [
        f"An event adds {peak.total:.2f} others after a delay of {peak.delay:.1f} bins, give or take {peak.width:.1f}."
        for peak in peaks_of(model).values()
    ]
    drift = f"Lags of about {_SLOW_LAG} bins and more carry {slow:.0%} of that. They follow drift, whatever its cause."
    lags = [f"{1 / decay:.3g}" for decay, mass in zip(kernel.decays, kernel.masses, strict=True) if mass > 0.01]
    labels = _FOLLOWED | ({"cycle_drift": "patterns of months"} if long_cycle(model.feedback) == MONTHS else {})
    followed = [said for name, said in labels.items() if np.max(model.values.get(name, 0)) > _NOTABLE]
    fading = [f"{each:.0f}" for each in _half_lives(recent.n_bins) if np.isfinite(each)]
    together = getattr(_correlation(model), "value", None)
    wild = getattr(model.observation, "wild_probability", None)
    zeros = float(np.mean(model.values.get("zero_probability", 0.0)))
    missed = f"About {zeros:.0%} of counts are extra zeros, which can hide excitation. Leave missed reports blank."
    burn_out = "Outbreaks slow down as they grow: each event adds fewer others after a time of high counts."
    ceiling = "Each forecast path has a ceiling of at least {:g} times the highest count so far."
    spike = "One lone spike was learned from as an outlier, and not as a cause of others."
    return [
        f"The mean is scaled by: {listed(used, 15)}." if used else "No season or covariate is used.",
        *peaks,
        *([f"Events {'also ' * bool(peaks)}act with {_lengths(lags, 'mean lag', 'mean lags')}."] if lags else []),
        *([] if lags or peaks else ["Events add little to later counts."]),
        *([drift] if lags and slow > 0.1 else []),
        *(_memories(model, data) if excited else [UNEXCITED]),
        *([f"Predictions follow recent {listed(followed, len(labels))}."] if followed else []),
        *([burn_out] if excited and model.values.get("depletion", 0) > _NOTABLE else []),
        *(ceiling.format(part.headroom) for part in model.feedback if isinstance(part, Ceiling)),
        *([f"The series share shocks, with a correlation of {together:.2g}."] if together else []),
        *([missed] if zeros > _NOTABLE else []),
        *_missed_reports(model),
        *([f"One count in {1 / wild:,.0f} may be wild: zero, or far from what is expected."] if wild else []),
        f"Fits that weigh all bins equally, and with {_lengths(fading, 'half-life', 'half-lives')}, are averaged.",
        *([] if without_spike(recent) is recent else [spike]),
        *([f"A coefficient is the change in the log of the mean for a rise of {listed(rises, 15)}."] if rises else []),
    ]


def estimate_average(
    auto: Auto, data: Counts, priors: Mapping[str, Any] | None, max_radius: float | None, max_steps: int
) -> tuple[Estimate, list[str], pd.DataFrame]:
    recent, history, passed_over = _since_start(data)
    given, half_lives = dict(priors or {}), _half_lives(recent.n_bins)
    if given.pop("coefficients", None) is not None:
        warn("The prior on coefficients is not used, as this baseline has none. Give it for modulation.coefficients.")
    # A spike or a joiner's gap would distort the kernel.
    learner = Learner(auto.under(priors).start(recent), recent, without_spike(history), given, max_steps)
    estimates, excited = learner.estimates(half_lives, max_radius)
    estimates = guarded(estimates, recent, learner.grid(estimates[0].model), reports=auto.family is None)
    if auto.family is None:
        estimates = [_with_wild_counts(each) for each in estimates]
    whole = put(prepare_grid(estimates[0].model, data))
    table = pd.DataFrame(
        {
            "half_life": half_lives,
            "weight": 1 / len(half_lives),
            "log_likelihood": [_log_likelihood(each.model, whole) for each in estimates],
        }
    )
    estimate = _with_shared_shocks(_averaged(estimates, whole, max_radius), recent)
    return estimate, description(estimate.model, history, excited) + passed_over, table
