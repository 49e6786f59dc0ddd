"""Running a model forward bin by bin, drawing counts or following their means."""

import math
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from dhp_jax.models.course import Course
from dhp_jax.models.grid import combine, mean_from
from dhp_jax.models.memory import Memory
from dhp_jax.models.revision import (
    Changes,
    Outlook,
    clock_changes,
    expected_in,
    places_at,
    revised_once,
    taken_in,
    unless_known,
    within_reach,
)
from dhp_jax.parts.channels import Channel
from dhp_jax.parts.kernels import RecursiveKernel

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes

CEILING = 1e12  # Means are held here, so that an explosive path neither overflows nor wraps round.
_WHOLE_PATH = 2**32 - 1  # The number of a draw that belongs to no bin.


class Future(NamedTuple):
    """What is known in advance about the bins to come."""

    bins: Any
    baseline: Any
    modulation: Any
    regimes: tuple[Any, ...]
    imposed: tuple[Any, ...]  # For each channel, events (bins, series) that feed it whatever is drawn, or None.
    known: tuple[Any, dict[str, Any]]  # With a gap: the counts and the marks that are not drawn, and NaN elsewhere.
    wanted: Any  # With a gap: which steps are the bins ahead.
    changes: Changes


class Steps(NamedTuple):
    outlook: Outlook
    counts: Array
    marks: dict[str, Array]

    @property
    def means(self) -> Array:
        return self.outlook.mean


def future_of(model: "Hawkes", course: Course, padded: bool = False) -> Future:
    """If `padded`, the last bin is repeated as if the gap were a power of 4, so that many gaps share a program."""
    gap, timeline = course.gap, course.timeline
    padding = 4 ** math.ceil(math.log2(gap) / 2) - gap if padded and gap else 0
    steps = np.arange(timeline.n_bins + padding)
    bins = np.minimum(steps, timeline.n_bins - 1)
    imposed = {mark: np.pad(events, [(gap, padding), (0, 0)]) for mark, events in course.imposed.items()}
    known = {
        mark: np.pad(counts, [(0, len(steps) - gap), (0, 0)], constant_values=np.nan)
        for mark in (None, *model.marks)
        if (counts := course.known(mark)) is not None
    }
    return Future(
        steps,
        model.baseline.design(timeline, bins),
        None if model.modulation is None else model.modulation.design(timeline, bins),
        tuple(channel.regime_design(timeline, bins) for channel in model.channels),
        tuple(imposed.get(channel.mark) for channel in model.channels),
        (known.get(None), {mark: known.get(mark) for mark in model.marks}),
        steps[gap : timeline.n_bins] if gap else None,
        clock_changes(model, timeline),
    )


def _coefficients(channel: Channel, state: Array) -> tuple[Array, Array, Array | None]:
    """The weights and gain that read a channel's memory, and the share of it that lasts another bin."""
    size = state.shape[1]
    if isinstance(channel.kernel, RecursiveKernel):
        weights, decays = channel.kernel.geometrics(size)
        return weights * decays, channel.gain.matrix(size), 1 - decays
    return channel.kernel.at_lags(len(state), size), channel.gain.matrix(size), None


def _ceilings(
    model: "Hawkes", averages: Memory, future: Future, baseline: Array, modulation: Array, key: PRNGKeyArray | None
) -> list[Array]:
    """Those that feedback sets for one path. Without a key, they are the medians."""
    given = [events.sum(0) for events in future.imposed if events is not None]
    given += [] if (known := future.known[0]) is None else [jnp.nan_to_num(known).max(0)]
    foreseen = mean_from(model, baseline, modulation.reshape(len(baseline), -1), 0.0) + sum(given)
    chance = 0.5 if key is None else 1 - jax.random.uniform(jax.random.fold_in(key, _WHOLE_PATH))
    offered = (part.path_ceiling(own[0], foreseen, chance) for part, own in zip(model.feedback, averages, strict=True))
    return [each for each in offered if each is not None]


def run(model: "Hawkes", memory: Memory, future: Future, n_series: int, key: PRNGKeyArray | None = None) -> Steps:
    """One path in the bins ahead. Without a key, each draw is its mean, which gives a linear model's mean forecast."""
    split = len(model.channels)
    coefficients = [_coefficients(*pair) for pair in zip(model.channels, memory[:split], strict=True)]
    shape = (len(future.bins), n_series)
    baseline = jnp.broadcast_to(model.baseline.rate(future.baseline), shape)
    modulation = jnp.ones(len(baseline)) if model.modulation is None else model.modulation.rate(future.modulation)
    pairs = zip(model.channels, future.regimes, strict=True)
    factors = [jnp.broadcast_to(channel.factor(regime), len(baseline)) for channel, regime in pairs]
    shares = {channel.mark: channel.share(n_series) for channel in model.channels if channel.mark is not None}
    ceilings = _ceilings(model, memory[split:], future, baseline, modulation, key) if model.feedback else []

    def step(memory: Memory, row: tuple[Any, ...]) -> tuple[Memory, Steps]:
        bin, baseline, modulation, ceilings, factors, imposed, (known, known_marks) = row
        states, averages, places = memory[:split], memory[split:], places_at(model, bin, future.changes)
        excitation = sum(combine(state, *each[:2]) for state, each in zip(states, coefficients, strict=True))
        stages, outlook = revised_once(model, mean_from(model, baseline, modulation, excitation), averages, places)
        outlook = outlook._replace(mean=(mean := reduce(jnp.minimum, [CEILING, *ceilings], outlook.mean)))
        if key is None:
            counts, marks = mean, {mark: mean * share for mark, share in shares.items()}
        else:
            count_key, *mark_keys = jax.random.split(jax.random.fold_in(key, bin), 1 + len(shares))
            counts = outlook.family(model.observation).draw(count_key, mean)
            drawn = zip(shares.items(), mark_keys, strict=True)
            marks = {mark: jax.random.binomial(k, counts, share, dtype=mean.dtype) for (mark, share), k in drawn}
        counts = unless_known(counts, known)
        marks = {mark: unless_known(own, known_marks[mark]) for mark, own in marks.items()}
        updated = []
        for index, (channel, state) in enumerate(zip(model.channels, states, strict=True)):
            source = counts if channel.mark is None else marks[channel.mark]
            source = factors[index] * (source if imposed[index] is None else source + imposed[index])[:, None]
            keep = coefficients[index][2]
            updated.append(jnp.concatenate([source[None], state[:-1]]) if keep is None else keep * state + source)
        if key is None:
            updated += expected_in(model, outlook, known, stages, averages, places)
        else:
            updated += taken_in(model, counts, stages, averages, places)
        return tuple(updated), Steps(outlook, counts, marks)

    memory = (*memory[:split], *within_reach(model, memory[split:], len(future.bins), future.changes))
    rows = future.bins, baseline, modulation, ceilings, factors, future.imposed, future.known
    steps = jax.lax.scan(step, memory, rows)[1]
    return steps if future.wanted is None else jax.tree.map(lambda each: each[future.wanted], steps)
