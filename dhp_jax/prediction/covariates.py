"""Covariates whose future is not known. Each is forecast from its own past, or held at its median."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from dhp_jax.data.limits import check_size
from dhp_jax.data.timeline import Timeline, end_to_end
from dhp_jax.messages import InputError, listed, warn
from dhp_jax.parts.terms import Covariate, Harmonics, LogCovariate, Term, Weekday, design_matrix

_SCENARIOS = 200
_LEAST_KNOWN = 20  # A shorter past is not forecast.
_ORDER, _HARMONICS = 2, 2

Usual = Mapping[str, np.ndarray]  # The median of each covariate that a model uses.


def _terms(model: Any) -> list[Term]:
    return [term for _, _, part in model.walk() for term in getattr(part, "terms", ())]


def covariates_of(model: Any) -> list[str]:
    offsets = filter(None, (getattr(part, "offset_covariate", None) for _, _, part in model.walk()))
    return list(dict.fromkeys([*(term.name for term in _terms(model) if isinstance(term, Covariate)), *offsets]))


def usual_covariates(model: Any, timeline: Timeline) -> Usual:
    return {
        name: np.asarray(np.median(timeline.covariate(name, np.arange(timeline.n_bins)), axis=0))
        for name in covariates_of(model)
    }


def without_unused_past(model: Any, timeline: Timeline) -> Timeline:
    """With the earlier values of only those covariates that the model lags or forecasts."""
    used = {term.name for term in _terms(model) if isinstance(term, Covariate) and (term.forecast or any(term.lags))}
    kept = {name: values for name, values in (timeline.earlier or {}).items() if name in used}
    return replace(timeline, earlier=kept or None)


def with_future(ahead: Timeline, given: Mapping[str, Any], n_series: int) -> Timeline:
    """With the values that a user gave for the bins of a forecast."""
    known, ahead = ahead.covariates, ahead.with_covariates(given)
    if given and not known.keys() & map(str, given):
        warn(f"The data have no covariate named {listed(given)}. Choose from: {listed(known) or 'none'}.")
    for name in known:
        if (shape := ahead.covariates[name].shape)[1:] not in ((), (1,), (n_series,)):
            raise InputError(f"The covariate {name!r} has shape {shape}. Give one value a bin, or {n_series} a bin.")
    return ahead


def _seasons(model: Any, timeline: Timeline, bins: np.ndarray) -> Float[np.ndarray, "bin column"]:
    """A level, and the broad shape of each of the model's seasons."""
    waves = [term.replace(order=min(term.order, _HARMONICS)) for term in _terms(model) if isinstance(term, Harmonics)]
    weekdays = [term for term in _terms(model) if isinstance(term, Weekday)]
    return np.column_stack([np.ones(len(bins)), design_matrix((*waves, *weekdays), timeline, bins)[:, :, 0]])


def _continued(
    known: Float[np.ndarray, "known"],
    offset: float | None,
    seasons: Float[np.ndarray, "bin column"],
    places: Float[np.ndarray, "ahead draw"],
) -> Float[np.ndarray, "ahead draw"]:
    """By an autoregression on the normal scores of its ranks or, given an offset, on log(value + offset).

    The shocks are its own past errors, found at these `places` from 0 to 1 along them. Each draw becomes the nearest
    value seen.
    """
    values, ranks, ties = np.unique(known, return_inverse=True, return_counts=True)
    ladder = ndtri((ties.cumsum() - ties / 2) / len(known)) if offset is None else np.log(values.clip(min=0) + offset)
    ladder = (ladder - ladder[ranks].mean()) / (ladder[ranks].std() or 1.0)
    scores = ladder[ranks]
    earlier = np.lib.stride_tricks.sliding_window_view(scores[:-1], _ORDER)
    design = np.column_stack([earlier, seasons[_ORDER : len(known)]])
    weights = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ scores[_ORDER:])
    errors = scores[_ORDER:] - design @ weights
    steps = (seasons[len(known) :] @ weights[_ORDER:])[:, None] + errors[(places * len(errors)).astype(int)]
    paths = np.vstack([np.tile(scores[-_ORDER:, None], places.shape[1]), steps])
    for step in range(len(steps)):
        paths[step + _ORDER] += weights[:_ORDER] @ paths[step : step + _ORDER].clip(ladder[0], ladder[-1])
    return values[np.searchsorted((ladder[1:] + ladder[:-1]) / 2, paths[_ORDER:])]


def _unknown(timeline: Timeline, usual: Usual) -> dict[str, np.ndarray]:
    """The covariates that end too soon, with the values that they have."""
    given = {name: timeline.covariates.get(name, np.empty((0, *value.shape))) for name, value in usual.items()}
    return {name: values for name, values in given.items() if len(values) < timeline.n_bins}


def to_forecast(model: Any, timeline: Timeline, usual: Usual) -> dict[str, np.ndarray]:
    """Those of the unknown covariates whose terms ask for a forecast."""
    terms = _terms(model) if usual else []
    wanted = {term.name: usual[term.name] for term in terms if isinstance(term, Covariate) and term.forecast}
    return _unknown(timeline, wanted)


def scenarios(model: Any, timeline: Timeline, usual: Usual) -> dict[str, np.ndarray]:
    """Possible courses of the covariates that the model forecasts, each shaped (scenario, bin) or with series too.

    All take their shocks from the same past bins, and so go together as they did then. At each step the scenarios are
    spread evenly over those bins. Their order is fixed, so that no key changes the mean of a forecast.
    """
    if not (unknown := to_forecast(model, timeline, usual)):
        return {}
    cells = _SCENARIOS * timeline.n_bins * max(usual[name].size for name in unknown)
    check_size("cells", cells, "Forecasting the covariates", "Give their future values, or ask for a shorter horizon.")
    rng, evenly = np.random.default_rng(0), np.tile(np.arange(_SCENARIOS), (timeline.n_bins, 1))
    places, found = (rng.permuted(evenly, axis=1) + rng.random(evenly.shape)) / _SCENARIOS, {}
    offsets = {term.name: term.offset for term in _terms(model) if isinstance(term, LogCovariate)}
    for name, given in unknown.items():
        known, first = end_to_end(timeline.before(name), given), len(timeline.before(name))
        if len(known) >= _LEAST_KNOWN:
            seasons = _seasons(model, timeline, np.arange(-first, timeline.n_bins))
            drawn = np.apply_along_axis(_continued, 0, known, offsets.get(name), seasons, places[len(given) :])
            found[name] = np.array([np.concatenate([known[first:], each]) for each in drawn.swapaxes(0, 1)])
    return found


def completed(model: Any, timeline: Timeline, usual: Usual) -> Timeline:
    """With each unknown value of a covariate at the median of its scenarios or, without any, of its past."""
    forecast = {name: np.median(each, axis=0) for name, each in scenarios(model, timeline, usual).items()}
    held = {
        name: end_to_end(given, np.broadcast_to(usual[name], (timeline.n_bins - len(given), *usual[name].shape)))
        for name, given in _unknown(timeline, usual).items()
        if name not in forecast
    }
    for names, how in ((forecast, "forecast from their past"), (held, "held at their medians")):
        if names:
            warn(
                f"Future values of {listed(names)} are not known, and were {how}. "
                "Give them as covariates=..., or as rows with empty counts at the end of the file."
            )
    return timeline.with_covariates(forecast | held)
