"""Drawing one branching structure: a parent for every event."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from dhp_jax.assessment.attribution import cells_of, contributions
from dhp_jax.data.counts import Counts
from dhp_jax.data.limits import check_size
from dhp_jax.messages import InputError
from dhp_jax.parts.channels import Channel
from dhp_jax.parts.kernels import RecursiveKernel
from dhp_jax.recursions.devices import placed

_BLOCK = 16  # Earlier cells looked at in one step.


def _effect(channel: Channel, size: int) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """The channel's effect as a function of lag (from 1), source and target."""
    if isinstance(channel.kernel, RecursiveKernel):
        terms = channel.kernel.geometrics(size)
        masses, decays = np.broadcast_arrays(terms.weights * channel.gain.matrix(size), terms.decays)
        return lambda lag, s, t: ((masses * decays)[:, s, t] * (1 - decays[:, s, t]) ** (lag - 1)).sum(0)
    table = np.asarray(channel.at_lags(getattr(channel.kernel, "max_lag", 0) + 1, size))
    return lambda lag, s, t: table[np.minimum(lag, len(table)) - 1, s, t]


@placed()
def sample_parents(model: Any, data: Counts, rng: np.random.Generator) -> pd.DataFrame:
    """Each event spends a uniform share of its excitation walking back in time, and its parent is where that ends."""
    if model.link is not None or data.n_missing:
        raise InputError("A branching structure needs a model with no link, and no missing bins. Use attribution().")
    entries, timeline = data.entries, data.timeline
    check_size("events", data.total_count * _BLOCK / 10, "A parent for every event", "Use attribution().")
    sizes = entries.counts.astype(int)
    cell, first_row = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
    added = np.asarray(jax.jit(contributions)(model, cells_of(model, data)))
    left = (rng.uniform(size=len(cell)) * added.sum(1)[cell]) - added[cell, 0]
    earliest = np.searchsorted(entries.bins, timeline.edges[timeline.run_of(entries.bins)])[cell]
    cursor = np.searchsorted(entries.bins, entries.bins)[cell]
    effects = [_effect(channel, data.n_series) for channel in model.channels]
    sources = [entries.source(channel.mark) for channel in model.channels]
    factors = [np.asarray(channel.factor(channel.regime_design(timeline, entries.bins))) for channel in model.channels]
    parents, through = np.full(len(cell), -1), np.full(len(cell), -1)
    active = np.flatnonzero((left > 0) & (cursor > earliest))
    while len(active):
        back = cursor[active, None] - 1 - np.arange(_BLOCK)
        inside, back, own = back >= earliest[active, None], back.clip(min=0), cell[active, None]
        pair = np.maximum(entries.bins[own] - entries.bins[back], 1), entries.series[back], entries.series[own]
        each = zip(effects, sources, factors, strict=True)
        weights = np.stack(
            [inside * (source * factor)[back] * effect(*pair) for effect, source, factor in each], axis=2
        )
        spent = weights.reshape(len(active), -1).cumsum(1)
        found = spent[:, -1] >= left[active]
        step, channel = np.divmod((spent >= left[active, None]).argmax(1)[found], len(effects))
        chosen = back[found, step]
        # The marked events of a cell come first among its rows.
        parents[active[found]] = first_row[chosen] + rng.integers(np.array(sources)[channel, chosen].astype(int))
        through[active[found]] = channel
        left[active], cursor[active] = left[active] - spent[:, -1], cursor[active] - _BLOCK
        active = active[~found & (cursor[active] > earliest[active])]
    names = np.array([*(channel.scope() or "excitation" for channel in model.channels), "baseline"])
    series = pd.Categorical.from_codes(entries.series[cell], list(data.series))
    return pd.DataFrame(
        {"time": timeline.labels(entries.bins[cell]), "series": series, "parent": parents, "through": names[through]}
    )
