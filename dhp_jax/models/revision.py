"""Applying a model's feedback: along bins whose counts are known, or to one bin whose count is yet to be drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from dhp_jax.data.timeline import Timeline
from dhp_jax.parts.feedback import Feedback, Prediction
from dhp_jax.parts.observations import Observation, ZeroInflated
from dhp_jax.recursions.linear import linear_recursion

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes

Changes = Any  # As from `Timeline.clock_changes`.
_LEAST_CHANCE = 1e-12  # Of an extra zero, where there can be any. It keeps logs and their gradients finite.
_SLIGHT = 0.1  # As a share of the mean.


class Watch(NamedTuple):
    """What feedback reads of a stretch of bins, apart from their counts."""

    seen: Any  # (bins, series): 0 where a bin is missing or padding, and the averages stay as they are
    run: Any  # (bins,): each run starts afresh
    n_bins: Any  # Without the padding.
    changes: Changes = None


class Outlook(NamedTuple):
    """A `Prediction` after all feedback, with any chance of an extra zero. The mean allows for that chance."""

    mean: Any
    spread: Any = None
    zero_chance: Any = None

    def family(self, observation: Observation) -> Observation:
        family = Prediction(self.mean, self.spread).family(observation)
        return family if self.zero_chance is None else ZeroInflated(family).replace(zero_probability=self.zero_chance)


def _outlook(model: "Hawkes", last: Prediction, averages: Sequence[Array]) -> Outlook:
    offered = (part.zero_chance(own) for part, own in zip(model.feedback, averages, strict=True))
    if not (chances := [chance for chance in offered if chance is not None]):
        return Outlook(*last)
    chance: Any = _LEAST_CHANCE
    for own in chances:
        chance += (1 - chance) * own
    return Outlook(last.mean * (1 - chance), last.spread, chance)


def clock_changes(model: "Hawkes", timeline: Timeline) -> Changes:
    return timeline.clock_changes() if any(part.follows_clock for part in model.feedback) else None


def _moved(bins: Array, changes: Changes) -> Array:
    return bins + ((bins[..., None] >= changes[0]) * changes[1]).sum(-1)


def _intake(model: "Hawkes", part: Feedback, counts: Array, stage: Prediction) -> tuple[Array, Array]:
    family = stage.family(model.observation)
    return part.intake(counts, family.centre(stage.mean), family)


def _by_laps(
    cycle: int, rates: Array, signals: Array, run: Array, end: Array, start: Array | None
) -> tuple[Array, Array]:
    """The averages before every row, and those for a cycle from the row `end` on."""
    rows = len(run)

    def folded(values: Array, fill: float) -> Array:
        padded = jnp.pad(values, [(0, -rows % cycle), (0, 0), (0, 0)], constant_values=fill)
        return padded.reshape(-1, cycle, *values.shape[1:])

    goes_on = (jnp.pad(run, (0, cycle), mode="edge")[cycle:] == run)[:, None, None]
    keep, inflow = folded(goes_on * (1 - rates), 1.0), folded(goes_on * rates * signals, 0.0)
    averages = linear_recursion(keep, inflow, start=start)
    ahead = (keep[-1] * averages[-1] + inflow[-1])[(end + jnp.arange(cycle)) % cycle]
    return averages.reshape(-1, *averages.shape[2:])[:rows], ahead


def _along(part: Feedback, rates: Array, signals: Array, watch: Watch, start: Array | None) -> tuple[Array, Array]:
    """The averages before every bin, and those for the next cycle of bins."""
    rates, cycle = rates * watch.seen[:, None], part.cycle
    if watch.changes is None or not part.follows_clock:
        return _by_laps(cycle, rates, signals, watch.run, watch.n_bins, start)
    # Empty rows stand in for the time that is skipped. To go back an hour is to skip the rest of a cycle.
    (firsts, jumps), n_bins = watch.changes, len(watch.run)
    rows = _moved(jnp.arange(n_bins + 1), (firsts, jumps % cycle))

    def spaced(values: Array) -> Array:
        return jnp.zeros((n_bins + len(jumps) * cycle, *values.shape[1:]), values.dtype).at[rows[:-1]].set(values)

    run = jax.lax.cummax(spaced(watch.run))
    averages, ahead = _by_laps(cycle, spaced(rates), spaced(signals), run, rows[watch.n_bins], start)
    return averages[rows[:-1]], ahead


def revised_along(
    model: "Hawkes", mean: Array, counts: Array, watch: Watch, starts: Sequence[Array] = ()
) -> tuple[Outlook, tuple[Array, ...]]:
    """The prediction for every bin, and the averages after the last."""
    prediction, read, ends = Prediction(mean), [], []
    for index, part in enumerate(model.feedback):
        rates, signals = _intake(model, part, counts, prediction)
        averages, ahead = _along(part, rates, signals, watch, starts[index] if starts else None)
        prediction = part.revise(prediction, averages)
        read.append(averages)
        ends.append(ahead)
    return _outlook(model, prediction, read), tuple(ends)


def within_reach(model: "Hawkes", averages: Sequence[Array], n_steps: int, changes: Changes) -> list[Array]:
    """The averages that some steps can reach."""
    moving = [changes is not None and part.follows_clock for part in model.feedback]
    return [own if moves else own[:n_steps] for own, moves in zip(averages, moving, strict=True)]


def places_at(model: "Hawkes", step: Array, changes: Changes) -> list[Any]:
    """In each part's averages. They form a ring, so that a step costs the same in a cycle of any length."""
    local = step if changes is None else _moved(step, changes)
    return [(local if part.follows_clock else step) % part.cycle if part.cycle > 1 else 0 for part in model.feedback]


def revised_once(
    model: "Hawkes", mean: Array, averages: Sequence[Array], places: Sequence[Any]
) -> tuple[list[Prediction], Outlook]:
    """The prediction for one bin before each revision and after the last, and the outlook that this gives."""
    stages, read = [Prediction(mean)], [own[place] for own, place in zip(averages, places, strict=True)]
    for part, own in zip(model.feedback, read, strict=True):
        stages.append(part.revise(stages[-1], own))
    return stages, _outlook(model, stages[-1], read)


def _updated(model: "Hawkes", counts: Array, part: Feedback, stage: Prediction, own: Array, place: Any) -> Array:
    rates, signals = _intake(model, part, counts, stage)
    return own.at[place].set(own[place] + rates * (signals - own[place]))


def taken_in(
    model: "Hawkes", counts: Array, stages: list[Prediction], averages: Sequence[Array], places: Sequence[Any]
) -> list[Array]:
    """The averages once that bin's counts are known."""
    return [_updated(model, counts, *each) for each in zip(model.feedback, stages[:-1], averages, places, strict=True)]


def expected_in(
    model: "Hawkes",
    outlook: Outlook,
    known: Array | None,
    stages: list[Prediction],
    averages: Sequence[Array],
    places: Sequence[Any],
) -> list[Array]:
    """The averages once that bin has passed without error, apart from the counts that are known.

    A part that adds zeros would never meet one, so it takes their chance in. The others are not shown a slight effect
    of it on the mean, which in steady counts they would take for a change of level. A part that revises only the spread
    takes in only known counts, since a run without errors would narrow it.
    """
    parts = zip(model.feedback, averages, places, strict=True)
    adding = [index for index, (part, own, place) in enumerate(parts) if part.zero_chance(own[place]) is not None]
    before = stages[adding[0]].mean if adding else outlook.mean
    mean = jnp.where(jnp.abs(outlook.mean - before) < _SLIGHT * before, before, outlook.mean)
    usual = model.observation.centre(mean)

    def after(index: int, counts: Array) -> Array:
        seen = unless_known(counts, known)
        return _updated(model, seen, model.feedback[index], stages[index], averages[index], places[index])

    def expected(index: int, held: Array) -> Array:
        if index in adding:
            zero, later = jnp.zeros_like(usual), after(index, usual)
            chance = jnp.exp(outlook.family(model.observation).log_weight(zero, outlook.mean))
            return later + chance * (after(index, zero) - later)
        if stages[index + 1].mean is stages[index].mean:  # It passed the mean on, and so revises only the spread.
            return held if known is None else jnp.where(jnp.isnan(known), held, after(index, usual))
        return after(index, usual)

    return [expected(*each) for each in enumerate(averages)]


def unless_known(drawn: Array, known: Array | None) -> Array:
    return drawn if known is None else jnp.where(jnp.isnan(known), drawn, known)


def no_errors(model: "Hawkes", n_series: int) -> tuple[Array, ...]:
    """Each part's averages are shaped [bins ahead, average, series]."""
    return tuple(jnp.zeros((part.cycle, part.n_averages, n_series)) for part in model.feedback)
