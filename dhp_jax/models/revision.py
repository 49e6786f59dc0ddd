"""Applying a model's feedback: along bins whose counts are known, or to one bin whose count is yet to be drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from dhp_jax.parts.feedback import Feedback, Prediction
from dhp_jax.recursions.linear import linear_recursion

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes


class Watch(NamedTuple):
    """What feedback reads of a stretch of bins, apart from their counts."""

    seen: Any  # (bins, series): 0 where a bin is missing or padding, and the averages stay as they are
    run: Any  # (bins,): each run starts afresh
    n_bins: Any  # Without the padding.


def _intake(model: "Hawkes", part: Feedback, counts: Array, stage: Prediction) -> tuple[Array, Array]:
    family = stage.family(model.observation)
    return part.intake(counts, family.centre(stage.mean), family)


def _along(part: Feedback, rates: Array, signals: Array, watch: Watch, start: Array | None) -> tuple[Array, Array]:
    """The averages before every bin, and those for the next cycle of bins."""
    rows, cycle = len(watch.run), part.cycle

    def folded(values: Array, fill: float) -> Array:
        padded = jnp.pad(values, [(0, -rows % cycle), (0, 0), (0, 0)], constant_values=fill)
        return padded.reshape(-1, cycle, *values.shape[1:])

    goes_on = (jnp.pad(watch.run, (0, cycle), mode="edge")[cycle:] == watch.run)[:, None, None]
    rates = rates * watch.seen[:, None]
    keep, inflow = folded(goes_on * (1 - rates), 1.0), folded(goes_on * rates * signals, 0.0)
    averages = linear_recursion(keep, inflow, start=start)
    ahead = (keep[-1] * averages[-1] + inflow[-1])[(watch.n_bins + jnp.arange(cycle)) % cycle]
    return averages.reshape(-1, *averages.shape[2:])[:rows], ahead


def revised_along(
    model: "Hawkes", mean: Array, counts: Array, watch: Watch, starts: Sequence[Array] = ()
) -> tuple[Prediction, tuple[Array, ...]]:
    """The prediction for every bin, and the averages after the last."""
    prediction, ends = Prediction(mean), []
    for index, part in enumerate(model.feedback):
        rates, signals = _intake(model, part, counts, prediction)
        averages, ahead = _along(part, rates, signals, watch, starts[index] if starts else None)
        prediction = part.revise(prediction, averages)
        ends.append(ahead)
    return prediction, tuple(ends)


def revised_once(model: "Hawkes", mean: Array, averages: Sequence[Array]) -> list[Prediction]:
    """The prediction for one bin before any revision, and after each."""
    stages = [Prediction(mean)]
    for part, own in zip(model.feedback, averages, strict=True):
        stages.append(part.revise(stages[-1], own[0]))
    return stages


def taken_in(model: "Hawkes", counts: Array, stages: list[Prediction], averages: Sequence[Array]) -> list[Array]:
    """The averages once that bin's counts are known."""
    later = []
    for part, stage, own in zip(model.feedback, stages[:-1], averages, strict=True):
        rates, signals = _intake(model, part, counts, stage)
        later.append(jnp.concatenate([own[1:], own[:1] + rates * (signals - own[:1])]))
    return later


def no_errors(model: "Hawkes", n_series: int) -> tuple[Array, ...]:
    """Each part's averages are shaped [bins ahead, average, series]."""
    return tuple(jnp.zeros((part.cycle, part.n_averages, n_series)) for part in model.feedback)
