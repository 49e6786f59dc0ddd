"""Which kind of parent each event is likely to have had."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from dhp_jax.data.counts import Counts
from dhp_jax.models.evaluation import Prepared, prepare
from dhp_jax.models.event_time import EventTimes
from dhp_jax.parts.gains import KnownGain
from dhp_jax.recursions.devices import put


def parent_kinds(model: Any, n_series: int) -> list[str]:
    sides = ["self", "cross"][:n_series]
    marks = dict.fromkeys(channel.mark or "" for channel in model.channels)
    return ["baseline", *(f"{mark} {side}".strip() for mark in marks for side in sides)]


def contributions(model: Any, given: tuple[Prepared, Array, Array]) -> Array:
    """What each kind of parent adds to the mean, in the cells (bins, series). A negative effect counts as none."""
    prepared, bins, series = given
    size, sums = prepared.n_series, dict[tuple[str | None, int], Any]()
    feeds: Any = prepared.feeds
    for channel, feed in zip(model.channels, feeds, strict=True):
        for side, mask in enumerate([jnp.eye(size), 1 - jnp.eye(size)][:size]):
            part = channel.replace(gain=KnownGain().replace(known=channel.gain.matrix(size) * mask))
            if isinstance(prepared, EventTimes):
                added = prepared.excitation(part, feed)[0][: len(bins)]
            else:
                added = prepared.excitation(part, feed)[bins, series]
            sums[channel.mark, side] = sums.get((channel.mark, side), 0.0) + added
    if isinstance(prepared, EventTimes):
        baseline = model.baseline.rate_of(prepared.baseline, prepared.series, size)[: len(bins)]
    else:
        baseline = prepared.components(model)[0][bins, series]
    return jnp.stack([baseline, *sums.values()], axis=1).clip(min=0)


def probabilities(model: Any, given: tuple[Prepared, Array, Array]) -> Array:
    added = contributions(model, given)
    added = added.at[:, 0].max(jnp.finfo(added.dtype).tiny ** 0.5)
    return added / added.sum(1, keepdims=True)


def cells_of(model: Any, data: Counts) -> tuple[Prepared, Any, Any]:
    return put((prepare(model, data), data.entries.bins, data.entries.series))


def attribution_table(shares: np.ndarray, kinds: list[str], data: Counts) -> pd.DataFrame:
    entries = data.entries
    names = pd.Categorical.from_codes(entries.series, list(data.series))
    table = pd.DataFrame({"time": data.timeline.labels(entries.bins), "series": names, "count": entries.counts})
    return table.join(pd.DataFrame(shares, columns=kinds)).dropna().astype({"count": int}).reset_index(drop=True)


def average_shares(table: pd.DataFrame) -> pd.DataFrame:
    """Over the events of each series, and of "all series"."""
    expected = table.iloc[:, 3:].mul(table["count"], axis=0).groupby(table["series"], observed=False).sum()
    expected = pd.concat([expected, expected.sum().to_frame("all series").T]).rename_axis("series")
    return expected.div(expected.sum(axis=1), axis=0)
