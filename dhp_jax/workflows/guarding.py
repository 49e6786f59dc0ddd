"""The default model's guards against changes of level or spread. They follow the fit, which would lean on them."""

import dataclasses

import numpy as np

from dhp_jax.assessment import bands
from dhp_jax.data.counts import Counts
from dhp_jax.inference.estimate import Estimate
from dhp_jax.inference.objective import stack
from dhp_jax.models.cycles import week_of_days
from dhp_jax.models.grid import Grid
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.parts.feedback import (
    MOST_MOMENTUM,
    Ceiling,
    CycleBreak,
    LevelBreak,
    LevelDrift,
    LevelShift,
    MissedReports,
    Onset,
    SharedShift,
    SpreadShift,
    Volatility,
)

_HELD = ("strength",)
# The order in which parts revise a prediction. Any other has a turn of 0.
_TURNS: dict[type, int] = {
    LevelShift: -3,
    LevelDrift: -2,
    SharedShift: -1,
    CycleBreak: 1,
    Onset: 2,
    LevelBreak: 3,
    MissedReports: 4,
    Volatility: 5,
    SpreadShift: 6,
}
_GREATEST = {"momentum": MOST_MOMENTUM, "daily_cycle_drift": 1.0, "cycle_drift": 1.0}  # These follow a level too.
_LONE_GATE = {"decay": 0.12, "threshold": 2.8}  # One series needs more bins than a panel to show a shift.


def _background_share(models: list[Hawkes], grid: Grid) -> float:
    """Of the events, on average over the models."""
    background = np.asarray(bands.each_member(bands.background, stack(models), grid)).mean(0)
    return min(float((grid.weights * background).sum() / max((grid.weights * grid.counts).sum(), 1)), 1.0)


def _room_left(model: Hawkes) -> float:
    return np.prod([max(1 - model.values.get(name, 0.0) / most, 0.0) for name, most in _GREATEST.items()])


def guarded(estimates: list[Estimate], data: Counts, grid: Grid, reports: bool) -> list[Estimate]:
    """With the same guards in each. With `reports`, one meets missed reports, unless the fits have learned to.

    The shared guard is weaker where the kernel explains more, and so follows a shift by itself. It comes after the
    drift, or it would meet errors that the drift removes. The slow guard is weaker where momentum or a cycle is
    stronger, because together they make long simulated paths run away. The quick ones are the last to revise the mean,
    or they would take a new weekly pattern of reporting for a break.
    """
    models = [each.model for each in estimates]
    gate = {} if grid.n_series > 1 else _LONE_GATE
    shared = SharedShift(_background_share(models, grid) ** 0.5, **gate, fixed=_HELD)
    slow = LevelShift(LevelShift().strength * np.mean([_room_left(model) for model in models]), fixed=_HELD)
    guards = [slow, shared, Onset(seasonal=True, fixed=_HELD), LevelBreak(seasonal=True, fixed=_HELD)]
    guards.append(Ceiling().start(data))
    if models[0].observation.can_widen:
        guards.append(SpreadShift(fixed=_HELD))
    if week := week_of_days(models[0].feedback):
        guards.append(CycleBreak(period=week, fixed=_HELD))
    if reports and "catch_up" not in models[0].values:
        guards.append(MissedReports(fixed=("catch_up", "again", "later", "doubt")))

    def with_guards(model: Hawkes) -> Hawkes:
        parts = sorted((*model.feedback, *guards), key=lambda part: _TURNS.get(type(part), 0))
        return model.replace(feedback=tuple(parts))

    return [dataclasses.replace(each, model=with_guards(each.model)) for each in estimates]
