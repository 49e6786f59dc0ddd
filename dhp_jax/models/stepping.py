"""Running a model forward bin by bin, drawing counts or following their means."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from dhp_jax.data.timeline import Timeline
from dhp_jax.models.grid import combine, mean_from
from dhp_jax.models.memory import Memory
from dhp_jax.models.revision import revised_once, taken_in
from dhp_jax.parts.channels import Channel
from dhp_jax.parts.feedback import Prediction
from dhp_jax.parts.kernels import RecursiveKernel

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes

CEILING = 1e12  # Means are held here, so that an explosive path neither overflows nor wraps round.


class Future(NamedTuple):
    """What is known in advance about the bins to come."""

    bins: Any
    baseline: Any
    modulation: Any
    regimes: tuple[Any, ...]
    imposed: tuple[Any, ...]  # For each channel, events (bins, series) that feed it whatever is drawn, or None.


class Steps(NamedTuple):
    means: Array
    counts: Array
    marks: dict[str, Array]
    spreads: Array | None

    @property
    def prediction(self) -> Prediction:
        return Prediction(self.means, self.spreads)


def future_of(
    model: "Hawkes", timeline: Timeline, imposed: Mapping[str | None, np.ndarray] | None = None, padding: int = 0
) -> Future:
    """The last bin is repeated `padding` times, so that timelines of unequal length can share a program."""
    steps = np.arange(timeline.n_bins + padding)
    bins = np.minimum(steps, timeline.n_bins - 1)
    return Future(
        steps,
        model.baseline.design(timeline, bins),
        None if model.modulation is None else model.modulation.design(timeline, bins),
        tuple(channel.regime_design(timeline, bins) for channel in model.channels),
        tuple((imposed or {}).get(channel.mark) for channel in model.channels),
    )


def _coefficients(channel: Channel, state: Array) -> tuple[Array, Array, Array | None]:
    """The weights and gain that read a channel's memory, and the share of it that lasts another bin."""
    size = state.shape[1]
    if isinstance(channel.kernel, RecursiveKernel):
        weights, decays = channel.kernel.geometrics(size)
        return weights * decays, channel.gain.matrix(size), 1 - decays
    return channel.kernel.at_lags(len(state), size), channel.gain.matrix(size), None


def run(model: "Hawkes", memory: Memory, future: Future, n_series: int, key: PRNGKeyArray | None = None) -> Steps:
    """One path. Without a key, each count is replaced by its mean, which gives the mean forecast of a linear model."""
    split = len(model.channels)
    coefficients = [_coefficients(*pair) for pair in zip(model.channels, memory[:split], strict=True)]
    shape = (len(future.bins), n_series)
    baseline = jnp.broadcast_to(model.baseline.rate(future.baseline), shape)
    modulation = jnp.ones(len(baseline)) if model.modulation is None else model.modulation.rate(future.modulation)
    pairs = zip(model.channels, future.regimes, strict=True)
    factors = [jnp.broadcast_to(channel.factor(regime), len(baseline)) for channel, regime in pairs]
    shares = {channel.mark: channel.share(n_series) for channel in model.channels if channel.mark is not None}

    def step(memory: Memory, row: tuple[Any, ...]) -> tuple[Memory, Steps]:
        bin, baseline, modulation, factors, imposed = row
        states, averages = memory[:split], memory[split:]
        excitation = sum(combine(state, *each[:2]) for state, each in zip(states, coefficients, strict=True))
        stages = revised_once(model, mean_from(model, baseline, modulation, excitation), averages)
        mean = jnp.minimum(stages[-1].mean, CEILING)
        if key is None:
            counts, marks = mean, {mark: mean * share for mark, share in shares.items()}
        else:
            count_key, *mark_keys = jax.random.split(jax.random.fold_in(key, bin), 1 + len(shares))
            counts = stages[-1].family(model.observation).draw(count_key, mean)
            drawn = zip(shares.items(), mark_keys, strict=True)
            marks = {mark: jax.random.binomial(k, counts, share, dtype=mean.dtype) for (mark, share), k in drawn}
        updated = []
        for index, (channel, state) in enumerate(zip(model.channels, states, strict=True)):
            source = counts if channel.mark is None else marks[channel.mark]
            source = factors[index] * (source if imposed[index] is None else source + imposed[index])[:, None]
            keep = coefficients[index][2]
            updated.append(jnp.concatenate([source[None], state[:-1]]) if keep is None else keep * state + source)
        updated += taken_in(model, counts, stages, averages)
        return tuple(updated), Steps(mean, counts, marks, stages[-1].spread)

    return jax.lax.scan(step, memory, (future.bins, baseline, modulation, factors, future.imposed))[1]
