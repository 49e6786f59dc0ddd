"""What a continuous-time model says about each event: its rescaled time and its likely parents."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import sparse

from dhp_jax.continuous.likelihood import Times
from dhp_jax.data.events import Events
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import placed
from dhp_jax.recursions.padding import pad
from dhp_jax.recursions.panels import Panels


@compiled()
def _background_so_far(model: Any, prepared: Times, elapsed: Array) -> Array:
    levels = jnp.broadcast_to(model.baseline.level, prepared.n_series)[prepared.series]
    return levels * model.baseline.exposure(prepared.start, prepared.start + elapsed)


@compiled()
def _unborn(model: Any, prepared: Times) -> Array:
    return prepared.excitation(model, model.gain.matrix(prepared.n_series) / model.kernel.decay)[0]


@compiled()
def rates_at_events(model: Any, prepared: Times) -> tuple[Array, Array]:
    background = prepared.background(model)
    return background, background + prepared.excitation(model, model.gain.matrix(prepared.n_series))[0]


@placed()
def rescaled_times(model: Any, events: Events, prepared: Times) -> np.ndarray:
    """The expected number of events in each event's own series up to its time."""
    size, gains = len(events), model.gains(events.n_series)
    expected = np.asarray(_background_so_far(model, prepared, pad(events.times - events.start, len(prepared.present))))[
        :size
    ]
    if isinstance(prepared.past, Panels):
        return expected + gains[0, 0] * np.asarray(prepared.past.sums(model.kernel.law().cdf))[:size]
    conceived = np.cumsum(gains[events.columns], axis=0) - gains[events.columns]
    return expected + conceived[np.arange(size), events.columns] - np.asarray(_unborn(model, prepared))[:size]


def rescaled_gaps(rescaled: np.ndarray, events: Events) -> np.ndarray:
    """Under a true model these are independent and exponential with mean 1."""
    gaps = np.empty(len(events))
    for column in range(events.n_series):
        gaps[events.columns == column] = np.diff(rescaled[events.columns == column], prepend=0.0)
    return gaps


def parent_matrix(model: Any, events: Events, prepared: Times, least: float) -> sparse.csr_array:
    size, gains = len(events), model.gains(events.n_series)
    background, rates = (np.asarray(each)[:size] for each in rates_at_events(model, prepared))
    found = [(background / rates, np.arange(size), np.arange(size))]
    children, back, sources = np.arange(1, size), 1, np.arange(events.n_series)[:, None]
    while len(children):
        parents, targets = children - back, events.columns[children]
        lags = events.times[children] - events.times[parents]
        chances = gains[sources, targets] * model.kernel.law(sources, targets).pdf(lags) / rates[children]
        own = chances[events.columns[parents], np.arange(len(children))]
        found.append((own[own >= least], children[own >= least], parents[own >= least]))
        children, back = children[(parents > 0) & ((chances.max(0) >= least) | (lags < model.kernel.peak))], back + 1
    values, rows, columns = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((values, (rows, columns)), (size, size))
