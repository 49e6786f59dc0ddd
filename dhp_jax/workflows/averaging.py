"""Fitting the default model: learn its shrinkage, fit it with several memories of the past, and average."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from dhp_jax.assessment.calibration import shock_correlation
from dhp_jax.assessment.held_out import by_series
from dhp_jax.data.counts import Counts
from dhp_jax.inference.approximation import pooled
from dhp_jax.inference.estimate import Estimate, enforce_cap, estimate_all, make_target, models_at
from dhp_jax.inference.objective import unstack
from dhp_jax.inference.optimise import tolerance
from dhp_jax.inference.overtones import with_repeating_overtones
from dhp_jax.inference.panels import cheapest_kind
from dhp_jax.inference.shrinkage import Alike, Near, PseudoEvents, Sceptical, SumAtMost, reestimated
from dhp_jax.inference.valleys import finished
from dhp_jax.messages import listed, task, warn
from dhp_jax.models.automatic import OUTSIDE_SHARE, Auto
from dhp_jax.models.grid import prepare_grid
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.screening import before_joining, late_joiners, late_start, without_spike
from dhp_jax.models.simulation import radius_of
from dhp_jax.parts.base import Parameter, set_at
from dhp_jax.parts.feedback import MOST_MOMENTUM, LevelBreak, LevelShift, Volatility

_LEARNING_CELLS = 400_000  # Of longer data, only the latest bins are learned from.
_SHRINKAGE_ROUNDS = 3  # A panel says so much about its terms that one round does.
_HALF_LIVES = (np.inf, 0.5, 0.2)  # As shares of the data's length.
_LEAST_HALF_LIFE, _SLOW_LAG = 100, 10  # bins
_WILD_PROBABILITY = 0.001  # Where no count is wild, this costs at most as many nats a bin.
_FOLLOWED = {
    "level_shift": "shifts of level",
    "level_break": "sudden breaks",
    "momentum": "growth",
    "cycle_drift": "weekday patterns",
    "volatility": "sizes of error",
}


def _priors(model: Hawkes, data: Counts) -> dict[str, Any]:
    values = model.values
    wanted = {
        "intercept": PseudoEvents(OUTSIDE_SHARE * data.rates(), 0.7, log=True),
        "size": Near(values.get("size"), 1.2, log=True),
        "size_power": Near(values.get("size_power"), 0.3),
        "outlier_probability": Near(values.get("outlier_probability"), 0.7, log=True),
        "outlier_size": Near(values.get("outlier_size"), 1.0, log=True),
        "outlier_ratio": Near(values.get("outlier_ratio"), 0.35, log=True),
        "gain": PseudoEvents(1.0, 50.0),
        "cross.gain": PseudoEvents(values.get("cross.gain"), 1.0),
        # Beyond a total of 1, a single rise in level would be learned as growth that goes on.
        "mass": SumAtMost(Near(values["mass"], np.geomspace(0.35, 0.14, len(values["mass"]))), 1.0, 0.01),
        "momentum": Sceptical(0.1),
        "cycle_drift": Near(0.3, 0.5),
        "volatility": Near(values.get("volatility"), 0.7, log=True),
    }
    if data.n_series > 1 and np.ndim(values.get("modulation.coefficients", 0)) == 2:
        wanted["modulation.coefficients"] = Alike(0.1)
    return {name: prior for name, prior in wanted.items() if name in values}


def _guarded(estimates: list[Estimate]) -> list[Estimate]:
    """With guards against changes of level. They come after the fit, or the kernel would leave slow drift to them.

    The slow guard is weaker where momentum is stronger, because together they make long simulated paths run away.
    The quick one is the last to revise the mean, or it would take a new weekly pattern of reporting for a break.
    """
    share_of_most = np.mean([each.model.values["momentum"] / MOST_MOMENTUM for each in estimates])
    slow = LevelShift(LevelShift().strength * max(1 - share_of_most, 0.0), fixed=("strength",))
    quick = LevelBreak(fixed=("strength",))

    def guarded(model: Hawkes) -> Hawkes:
        parts = sorted((slow, *model.feedback, quick), key=lambda part: isinstance(part, Volatility))
        return model.replace(feedback=tuple(parts))

    return [dataclasses.replace(each, model=guarded(each.model)) for each in estimates]


def _averaged(estimates: list[Estimate], prepared: Any, cap: float | None) -> Estimate:
    first = estimates[0]
    covariances = None if first.covariance is None else np.array([each.covariance for each in estimates])
    position, covariance = pooled(np.array([each.position for each in estimates]), covariances, first.space)
    model = unstack(models_at(position[None], first.space), 0)
    if cap is not None and (radius := float(radius_of(model, prepared.n_series))) > cap:
        # A mean of fits that keep to the cap may not. The spectral radius is proportional to the kernels' masses.
        masses = first.space.each(lambda slot: slot.path[-1] == "masses")
        position = np.where(masses, position * (1 - tolerance()) * cap / radius, position)
        model = unstack(models_at(position[None], first.space), 0)
    return dataclasses.replace(
        first,
        model=model,
        position=position,
        covariance=covariance,
        log_likelihood=float(np.sum(by_series(model, prepared))),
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
    return *before_joining(recent, joiners), notes


def _half_lives(n_bins: int) -> np.ndarray:
    return np.unique(np.maximum(np.array(_HALF_LIVES) * n_bins, _LEAST_HALF_LIFE))[::-1]


def description(model: Hawkes, data: Counts) -> list[str]:
    """What the default model chose for these data, as a fit's notes."""
    if model.sparse:
        return ["The counts are sparse, so a Poisson model was fitted at their event times."]
    recent = _recent(data)
    terms = () if model.modulation is None else model.modulation.terms  # type: ignore[attr-defined]
    used = [term.describe() for term in terms]
    kernel: Any = model.channels[0].kernel
    slow = kernel.masses[kernel.decays < 1 / _SLOW_LAG].sum() / max(kernel.masses.sum(), 1e-9)
    drift = f"Lags of about {_SLOW_LAG} bins and more carry {slow:.0%} of that. They follow drift, whatever its cause."
    lags = [f"{1 / decay:.3g}" for decay, mass in zip(kernel.decays, kernel.masses, strict=True) if mass > 0.01]
    followed = [said for name, said in _FOLLOWED.items() if np.max(model.values.get(name, 0)) > 0.02]
    fading = [f"{each:.0f}" for each in _half_lives(recent.n_bins) if np.isfinite(each)]
    together = getattr(_correlation(model), "value", None)
    wild = getattr(model.observation, "wild_probability", None)
    spike = "One lone spike was learned from as an outlier, and not as a cause of others."
    return [
        f"The mean is scaled by: {listed(used, 15)}." if used else "No season or covariate is used.",
        f"Events act with mean lags of {listed(lags, 8)} bins." if lags else "Events add little to later counts.",
        *([drift] if lags and slow > 0.1 else []),
        *([f"Predictions follow recent {listed(followed)}."] if followed else []),
        *([f"The series share shocks, with a correlation of {together:.2g}."] if together else []),
        *([f"One count in {1 / wild:,.0f} may be wild: zero, or far from what is expected."] if wild else []),
        f"Fits that weigh all bins equally, and with half-lives of {listed(fading)} bins, are averaged.",
        *([] if without_spike(recent) is recent else [spike]),
    ]


def estimate_average(
    auto: Auto, data: Counts, priors: Mapping[str, Any] | None, max_radius: float | None, max_steps: int
) -> tuple[Estimate, list[str], pd.DataFrame]:
    recent, history, passed_over = _since_start(data)
    model = usual = auto.start(recent)
    priors, grid = _priors(model, recent) | dict(priors or {}), prepare_grid(model, recent)
    if priors.pop("coefficients", None) is not None:
        warn("The prior on coefficients is not used, as this baseline has none. Give it for modulation.coefficients.")
    learning = grid
    if (calm := without_spike(history)) is not recent:  # A spike or a joiner's gap would distort the kernel.
        learning = dataclasses.replace(grid, feeds=prepare_grid(model, calm).feeds)
    age, half_lives = np.arange(recent.n_bins)[::-1], _half_lives(recent.n_bins)
    rounds = (_SHRINKAGE_ROUNDS if data.n_series == 1 else 1) * (model.modulation is not None)

    def solve(model: Hawkes, half_life: float, cap: float | None = None) -> Estimate:
        target = make_target(model, recent, learning.weighted(0.5 ** (age / half_life)), priors)
        (estimate,) = estimate_all([target], kind=cheapest_kind(target), max_steps=max_steps)
        estimate = finished(target, estimate, max_steps)
        advance(1)
        return estimate if cap is None else enforce_cap(target, estimate, cap, max_steps=max_steps)

    with task("Fitting candidates", rounds + len(half_lives)) as advance:
        for _ in range(rounds):
            model = reestimated(solve(model, np.inf), usual)
            if data.n_series == 1:  # A panel's series check one another.
                model = with_repeating_overtones(model, usual, learning, recent.n_bins)
        estimates = _guarded([solve(model, half_life, max_radius) for half_life in half_lives])
    if auto.family is None:
        estimates = [_with_wild_counts(each) for each in estimates]
    whole = jax.device_put(grid if history is recent and recent.n_bins == data.n_bins else prepare_grid(model, data))
    table = pd.DataFrame(
        {
            "half_life": half_lives,
            "weight": 1 / len(half_lives),
            "log_likelihood": [float(np.sum(by_series(each.model, whole))) for each in estimates],
        }
    )
    estimate = _with_shared_shocks(_averaged(estimates, whole, max_radius), recent)
    return estimate, description(estimate.model, history) + passed_over, table
