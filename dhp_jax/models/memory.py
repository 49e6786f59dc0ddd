"""What a model remembers of the past: a few numbers for a recursive kernel, or the last counts for a window."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.data.counts import Counts
from dhp_jax.models.grid import WARM_BINS, Grid, mean_from, prepare_grid
from dhp_jax.models.revision import no_errors, revised_along
from dhp_jax.parts.channels import Channel
from dhp_jax.parts.gains import Gain
from dhp_jax.parts.kernels import RecursiveKernel, WindowKernel
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.linear import log_retention
from dhp_jax.recursions.padding import bucket, pad

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes

# One array for each channel, shaped [term or lag, source, target or 1], and then the averages of each feedback part.
Memory = tuple[Array, ...]


class History(NamedTuple):
    """The entries of a stretch of bins, as seen from its end."""

    n_bins: Any
    ages: Any  # 0 for the last bin
    series: Any
    sources: tuple[Any, ...]
    regimes: tuple[Any, ...]
    before: tuple[Any, ...]  # The steady level of each source before the stretch.
    grid: Grid | None  # For a model with feedback, whose errors depend on every bin.


def history_of(model: "Hawkes", data: Counts) -> History:
    """Of the last run. All of it is past, so a gap may be filled from the counts after it too."""
    data = data[int(data.timeline.edges[-2]) :]
    entries = data.entries
    rows = bucket(len(entries.bins), 1)
    hindsight = model.fill == "recent"
    sources = [data.filled(channel.mark, model.fill, hindsight) for channel in model.channels]
    early = (entries.bins < WARM_BINS) * (model.presample == "warm") / min(WARM_BINS, data.n_bins)
    return History(
        np.asarray(data.n_bins),
        pad(data.n_bins - 1 - entries.bins, rows),
        pad(entries.series, rows),
        tuple(pad(source, rows) for source in sources),
        tuple(channel.regime_design(data.timeline, pad(entries.bins, rows)) for channel in model.channels),
        tuple(np.bincount(entries.series, source * early, data.n_series) * 1.0 for source in sources),
        prepare_grid(model, data, lag_matrices=False, hindsight=hindsight) if model.feedback else None,
    )


def steady_memory(channel: Channel, level: Array) -> Array:
    """After an endless stream of `level` events a bin from each source."""
    kernel = channel.kernel
    if isinstance(kernel, RecursiveKernel):
        return level[:, None] / kernel.geometrics(len(level)).decays
    assert isinstance(kernel, WindowKernel)
    return jnp.broadcast_to(level[:, None], (kernel.max_lag, len(level), 1))


def empty_memory(model: "Hawkes", n_series: int) -> Memory:
    channels = (steady_memory(channel, jnp.zeros(n_series)) for channel in model.channels)
    return (*channels, *no_errors(model, n_series))


def _errors_after(model: "Hawkes", grid: Grid, states: Memory, averages: Memory) -> Memory:
    assert grid.watch is not None
    excitation = sum(grid.excitation_after(*each) for each in zip(model.channels, grid.feeds, states, strict=True))
    mean = mean_from(model, *grid.curves(model), excitation)
    return revised_along(model, mean, grid.counts, grid.watch, averages)[1]


def remember(model: "Hawkes", history: History, memory: Memory | None = None) -> Memory:
    """The memory after a stretch of bins, given the memory before it. The cost follows the stretch."""
    if memory is None:
        memory = tuple(steady_memory(*pair) for pair in zip(model.channels, history.before, strict=True))
    states, averages, updated = memory[: len(model.channels)], memory[len(model.channels) :], []
    for channel, state, source, regime in zip(model.channels, states, history.sources, history.regimes, strict=True):
        sizes = source * channel.factor(regime)
        if isinstance(channel.kernel, RecursiveKernel):
            rates = jnp.broadcast_to(log_retention(channel.kernel.geometrics(state.shape[1]).decays), state.shape)
            left = sizes[:, None] * jnp.exp(rates[:, history.series] * history.ages[:, None])
            updated.append((state * jnp.exp(rates * history.n_bins)).at[:, history.series].add(left))
        else:
            earlier = jnp.arange(len(state)) - history.n_bins
            shifted = jnp.where(earlier[:, None, None] >= 0, state[jnp.maximum(earlier, 0)], 0.0)
            updated.append(shifted.at[history.ages, history.series, 0].add(sizes, mode="drop"))
    return (*updated, *(() if history.grid is None else _errors_after(model, history.grid, states, averages)))


@compiled(2, light=True)
def _slowest_decay(kernel: RecursiveKernel, gain: Gain, n_series: int) -> Array:
    """Among the terms that matter."""
    weights, decays = kernel.geometrics(n_series)
    masses = weights * gain.matrix(n_series)
    return jnp.where(masses > 0.01 * masses.max(), decays, 1.0).min()


def reach(channel: Channel, data: Counts) -> int:
    """The number of lags over which nearly all of a channel's effect falls."""
    if not isinstance(channel.kernel, RecursiveKernel):
        return getattr(channel.kernel, "max_lag", data.n_bins)
    slowest = np.asarray(_slowest_decay(channel.kernel, channel.gain, data.n_series))
    return int(np.clip(5 / slowest, 10, max(min(data.n_bins, 10_000_000 // data.n_series**2), 10)))


def longest_reach(model: "Hawkes", data: Counts) -> int:
    """Among the model's channels, or 1 if it has none."""
    return max((reach(channel, data) for channel in model.channels), default=1)
