"""Applying a model's feedback: along bins whose counts are known, or to one bin whose count is yet to be drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from dhp_jax.parts.feedback import Prediction
from dhp_jax.recursions.linear import linear_recursion

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes


class Watch(NamedTuple):
    """What feedback reads of a stretch of bins, apart from their counts."""

    seen: Any  # (bins, series): 0 where a bin is missing or padding, and the averages stay as they are
    goes_on: Any  # (bins,): 0 where another run follows, which starts afresh
    designs: tuple[Any, ...]


def revised_along(
    model: "Hawkes", mean: Array, counts: Array, watch: Watch, starts: Sequence[Array] = ()
) -> tuple[Prediction, tuple[Array, ...]]:
    """The prediction for every bin, and the averages after the last."""
    prediction, ends, goes_on = Prediction(mean), [], watch.goes_on[:, None, None]
    for index, (part, design) in enumerate(zip(model.feedback, watch.designs, strict=True)):
        rates, signals = part.intake(counts, prediction.mean, prediction.family(model.observation), design)
        rates = rates * watch.seen[:, None]
        keep, inflow = goes_on * (1 - rates), goes_on * rates * signals
        averages = linear_recursion(keep, inflow, start=starts[index] if starts else None)
        prediction = part.revise(prediction, averages, design)
        ends.append(keep[-1] * averages[-1] + inflow[-1])
    return prediction, tuple(ends)


def revised_once(model: "Hawkes", mean: Array, averages: Sequence[Array], designs: Sequence[Any]) -> list[Prediction]:
    """The prediction for one bin before any revision, and after each."""
    stages = [Prediction(mean)]
    for part, own, design in zip(model.feedback, averages, designs, strict=True):
        stages.append(part.revise(stages[-1], own, design))
    return stages


def taken_in(
    model: "Hawkes", counts: Array, stages: list[Prediction], averages: Sequence[Array], designs: Sequence[Any]
) -> list[Array]:
    """The averages once that bin's counts are known."""
    later = []
    for part, stage, own, design in zip(model.feedback, stages[:-1], averages, designs, strict=True):
        rates, signals = part.intake(counts, stage.mean, stage.family(model.observation), design)
        later.append(own + rates * (signals - own))
    return later


def no_errors(model: "Hawkes", n_series: int) -> tuple[Array, ...]:
    return tuple(jnp.zeros((part.n_averages, n_series)) for part in model.feedback)
