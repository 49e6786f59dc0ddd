"""Single fits of the default model: their priors, and the shrinkage and delayed peaks that are learned first."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dhp_jax.data.counts import Counts
from dhp_jax.inference.delays import LEAST_NATS, PEAK_NAMES, peaks_of, promising_peak, with_peak
from dhp_jax.inference.drift import is_drift
from dhp_jax.inference.estimate import (
    LIMIT,
    LIMIT_SPREAD,
    Estimate,
    Target,
    enforce_cap,
    estimate_batch,
    loss,
    make_target,
)
from dhp_jax.inference.evidence import reestimated
from dhp_jax.inference.objective import DifferencedBatch
from dhp_jax.inference.overtones import design_effect, with_repeating_overtones
from dhp_jax.inference.panels import cheapest_kind
from dhp_jax.inference.shrinkage import (
    Baselines,
    Near,
    NearOrFarBelow,
    PseudoEvents,
    Roughly,
    Sceptical,
    SumAtMost,
    WithFreeGains,
)
from dhp_jax.inference.unexcited import fits_without_excitation, following, is_beyond_doubt
from dhp_jax.inference.valleys import finished
from dhp_jax.messages import listed, task, warn
from dhp_jax.models.automatic import OUTSIDE_SHARE, TILT_SPREAD, is_small_panel, second_start
from dhp_jax.models.grid import Grid, prepare_grid
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.quiet_days import with_quiet_days

_SHRINKAGE_ROUNDS = 3  # A panel says so much about its terms that one round does.
_BASELINE_EVENTS = 0.7
_STRONG_MOMENTUM = 0.6
_QUIET_NATS, _UNSTEADY_NATS = 0.05, 0.5  # For each count. Taking one day in seven for outliers costs about 0.35.
_LEAST_QUIET_NATS = 12.0  # In all. A wide prior on six weekdays can fit nearly as much noise in a short series.
_OTHER_OPTIMUM = 0.1  # In nats. A search that gains less has found the same one.


def _weights(n_bins: int, half_life: float) -> np.ndarray:
    return 0.5 ** (np.arange(n_bins)[::-1] / half_life)


def _cross_mass(model: Hawkes, data: Counts, half_life: float) -> Any:
    """The prior on the masses between series. It offsets the pull of the baselines' prior."""
    prior = Sceptical(OUTSIDE_SHARE / _BASELINE_EVENTS)
    if not is_small_panel(data):
        return prior
    kernel: Any = model.channels[1].kernel
    n_bins = _weights(data.n_bins, half_life).sum()
    return WithFreeGains(prior, kernel.decays, float(data.n_series), n_bins)


def _usual_priors(model: Hawkes, data: Counts, half_life: float) -> dict[str, Any]:
    """Around a model's starting values."""
    values = model.values
    wanted = {
        "intercept": Baselines(OUTSIDE_SHARE * data.rates(), _BASELINE_EVENTS),
        "size": Near(values.get("size"), 1.2, log=True),
        "size_power": Near(values.get("size_power"), 0.3),
        "outlier_probability": NearOrFarBelow(values.get("outlier_probability"), 0.7),
        "outlier_size": Near(values.get("outlier_size"), 1.0, log=True),
        "outlier_ratio": Near(values.get("outlier_ratio"), 0.35, log=True),
        "gain": PseudoEvents(1.0, 50.0),
        "cross.gain": Roughly(values.get("cross.gain")),
        "mass": Near(values["mass"], np.geomspace(0.35, 0.14, len(values["mass"]))),
        "tilt": Near(0.0, TILT_SPREAD),
        "cross.mass": _cross_mass(model, data, half_life),
        # Held at 0 in the fits that forget. At full strength, it cuts short an epidemic larger than those before it.
        "depletion": Sceptical(0.2 if np.isinf(half_life) else 1e-4),
        "level_drift": Near(values["level_drift"], 0.1),
        "momentum": Sceptical(0.1),
        "cycle_drift": Near(0.3, 0.5),
        "daily_cycle_drift": Near(0.3, 0.5),
        "catch_up": Near(values.get("catch_up"), 0.5),
        "missed_again": Near(values.get("missed_again"), 0.25),
        "missed_later": Near(values.get("missed_later"), 0.25),
        "missed_doubt": Near(values.get("missed_doubt"), 1.5, log=True),
        "volatility": Near(values.get("volatility"), 0.7, log=True),
    }
    return {name: prior for name, prior in wanted.items() if name in values}


def _peak_priors(model: Hawkes) -> dict[str, Any]:
    """Around the delays at which its peaks start."""
    priors = {}
    for name, peak in peaks_of(model).items():
        priors[f"{name}.mass"] = Near(1 - OUTSIDE_SHARE, 0.35)
        priors[f"{name}.delay"] = Near(peak.delay, 0.2, log=True)
        priors[f"{name}.width"] = Near(0.3 * peak.delay, 0.6, log=True)
    return priors


def _may_be_trapped(found: Hawkes, usual: Hawkes) -> bool:
    """Whether the momentum or the outliers may be standing in for a kernel that would follow the level better."""
    values = found.values
    frequent = values.get("outlier_probability", 0) > usual.values.get("outlier_probability", 0)
    return bool(values["momentum"] > _STRONG_MOMENTUM or frequent or values.get("outlier_ratio", 1) < 1)


@dataclasses.dataclass(frozen=True, eq=False)
class Learner:
    """Fits the default model to `data`, with the counts of `history` as the causes. `given` are a user's priors."""

    usual: Hawkes  # At its starting values.
    data: Counts
    history: Counts
    given: Mapping[str, Any]
    max_steps: int
    _grids: dict[int, Grid] = dataclasses.field(default_factory=dict, init=False)
    _hessians: dict[int, np.ndarray | None] = dataclasses.field(default_factory=dict, init=False)

    def grid(self, model: Hawkes) -> Grid:
        """Prepared once for each number of channels, as the models differ only in their values and their peaks."""
        if (key := len(model.channels)) not in self._grids:
            grid = prepare_grid(model, self.data)
            if self.history is not self.data:
                grid = dataclasses.replace(grid, feeds=prepare_grid(model, self.history).feeds)
            self._grids[key] = grid
        return self._grids[key]

    def unused_priors(self, model: Hawkes) -> list[str]:
        """Those given for a peak that the model lacks."""
        return [name for name in self.given if name.split(".")[0] in set(PEAK_NAMES) - set(peaks_of(model))]

    def limited(self, model: Hawkes) -> tuple[str, ...]:
        """The masses that add up to at most 1. Beyond that, one rise in level would be learned as lasting growth."""
        return () if "mass" in self.given else ("mass", *(f"{name}.mass" for name in peaks_of(model)))

    def target(self, model: Hawkes, half_life: float) -> Target:
        priors = _usual_priors(self.usual, self.data, half_life) | _peak_priors(model)
        priors |= {name: prior for name, prior in self.given.items() if name not in self.unused_priors(model)}
        grid = self.grid(model).weighted(_weights(self.data.n_bins, half_life))
        target, limited = make_target(model, self.data, grid, priors), self.limited(model)
        return dataclasses.replace(target, joint=SumAtMost(limited, LIMIT, LIMIT_SPREAD)) if limited else target

    def solve(self, model: Hawkes, half_life: float = np.inf) -> Estimate:
        """From the model's values, and the curvature of the last fit with as many channels."""
        target, key = self.target(model, half_life), len(model.channels)
        batch, start = cheapest_kind(target)([target]), target.space.flatten(model)[None]
        (estimate,) = estimate_batch(
            batch, target.space, start, max_steps=self.max_steps, nearby=self._hessians.get(key), logs=("intercept",)
        )
        if isinstance(batch, DifferencedBatch):
            self._hessians[key] = batch.latest_hessian
        return finished(target, estimate, self.max_steps)

    def searched(self) -> tuple[Hawkes, Estimate]:
        """The start that leads to the best fit, and that fit. A second is tried only where the first is in doubt."""
        estimate = self.solve(self.usual)
        if not _may_be_trapped(estimate.model, self.usual):
            return self.usual, estimate
        start, target = second_start(self.usual, self.data), self.target(self.usual, np.inf)
        other, batch = self.solve(start), cheapest_kind(target)([target])
        first, second = (batch.value_and_gradient(loss, each.position[None])[0][0] for each in (estimate, other))
        return (start, other) if second < first - _OTHER_OPTIMUM else (self.usual, estimate)

    def with_week(self, start: Hawkes, estimate: Estimate) -> tuple[Hawkes, Estimate]:
        """The start with any very quiet weekdays at their size, and its fit, if that is clearly better.

        From the usual start, a day of closure is often taken for outliers. It must gain more where the week's feedback
        stays strong, as habits have then been changing, and feedback alone follows that better.
        """
        if (wider := with_quiet_days(start, self.data)) is None:
            return start, estimate
        other, name = self.solve(wider), "modulation.coefficients"
        quiet = np.broadcast_to((wider.values[name] != start.values[name]).any(0), self.data.n_series)
        gain = (other.log_likelihood - estimate.log_likelihood) / quiet.sum()
        needed = self.data.n_bins * max(_QUIET_NATS, _UNSTEADY_NATS * other.model.values["cycle_drift"])
        return (wider, other) if gain > max(needed, _LEAST_QUIET_NATS) else (start, estimate)

    def shrunk(self, rounds: int, advance: Callable[[int], None]) -> tuple[Hawkes, Estimate]:
        """The model with the prior spreads of its terms learned, and the fit from it."""
        start, estimate = self.with_week(*self.searched())
        model = start
        for _ in range(rounds):
            grid = self.grid(model)
            model = reestimated(estimate, start, design_effect(estimate.model, grid))
            model = with_repeating_overtones(model, start, grid, self.data.n_bins)
            estimate = self.solve(model)
            advance(1)
        return model, estimate

    def peaked(self, model: Hawkes, estimate: Estimate) -> tuple[Hawkes, Estimate]:
        """The model with each delayed peak that a whole fit bears out, and that fit."""
        for name in PEAK_NAMES:
            if (peak := promising_peak(estimate.model, self.grid(model), self.data.n_bins)) is None:
                break
            wider = with_peak(model, peak, name, self.data.n_series)
            trial = self.solve(wider)
            if not trial.log_likelihood >= estimate.log_likelihood + LEAST_NATS:
                break
            model, estimate = wider, trial
        return model, estimate

    def shows_excitation(self, estimate: Estimate) -> bool:
        """Whether a fit that weighs all bins equally is clearly better than one in which no count follows others."""
        if any(name.endswith(following(estimate.model)) for name in self.given):
            return True
        if is_drift(estimate.model, self.history):
            return False
        if is_beyond_doubt(estimate):
            return True
        target, rates = self.target(estimate.model, np.inf), self.data.rates()
        priors = target.priors | {"intercept": Baselines(rates, _BASELINE_EVENTS)}
        return not fits_without_excitation(dataclasses.replace(target, priors=priors), estimate, rates, self.max_steps)

    def estimates(self, half_lives: np.ndarray, max_radius: float | None) -> tuple[list[Estimate], bool]:
        """One for each half-life of the bins' weights, the first infinite, and whether the counts show excitation."""
        rounds = (_SHRINKAGE_ROUNDS if self.data.n_series == 1 else 1) * (self.usual.modulation is not None)
        with task("Fitting candidates", rounds + len(half_lives)) as advance:
            model, first = self.peaked(*self.shrunk(rounds, advance))
            found, excited = [], self.shows_excitation(first)
            for half_life in half_lives:
                estimate = first if np.isinf(half_life) else self.solve(model, half_life)
                if max_radius is not None:
                    target = self.target(model, half_life)
                    estimate = enforce_cap(
                        target, estimate, max_radius, kind=cheapest_kind(target), max_steps=self.max_steps
                    )
                found.append(dataclasses.replace(estimate, limited=self.limited(model)))
                advance(1)
        if unused := self.unused_priors(model):
            warn(f"The prior on {listed(unused)} is not used, as the data show no such peak. Leave it out.")
        return found, excited
