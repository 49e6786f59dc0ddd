"""Exponentially decayed sums over earlier events, at a cost that follows events and not bins.

Each class holds the data-only work for one ordering of the events. `delay` is 1 in discrete time, where an event
first acts on the next bin, and 0 in continuous time. Events at the same time never act on each other.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dhp_jax.recursions.linear import linear_recursion
from dhp_jax.recursions.padding import pad


class EventList(NamedTuple):
    """Events in time order. Runs do not overlap in time, and run `i` stops at `ends[i]`."""

    times: np.ndarray
    series: np.ndarray
    sizes: np.ndarray
    runs: np.ndarray
    ends: np.ndarray
    n_series: int
    delay: float
    rows: int  # the padded length of every array


class SharedDecay(eqx.Module):
    """Events in time order, for one decay rate shared by all pairs. The scan carries one value a source."""

    gaps: Array
    fresh: Array
    linked: Array
    inflow: Array
    remaining: Array

    def __init__(self, events: EventList) -> None:
        times, rows = events.times, events.rows
        # Simultaneous events flow in together, after the last of them has been read.
        inflow = np.zeros((rows, events.n_series))
        np.add.at(inflow, (np.searchsorted(times, times, side="right") - 1, events.series), events.sizes)
        gaps = pad(np.diff(times) * 1.0, rows)
        self.gaps, self.fresh = jnp.asarray(gaps), jnp.asarray(np.maximum(gaps - events.delay, 0))
        self.linked = jnp.asarray(pad((np.diff(events.runs) == 0) * 1.0, rows))
        self.inflow = jnp.asarray(inflow)
        self.remaining = jnp.asarray(pad(events.ends[events.runs] - times - events.delay * 1.0, rows))

    def sums(
        self, log_keep: Float[Array, ""], factor: Float[Array, "#rows"]
    ) -> tuple[Float[Array, "rows source"], Float[Array, "source"]]:
        """The decayed sum of each source at each event, and how much of its effect falls inside the window."""
        keep = self.linked * jnp.exp(log_keep * self.gaps)
        entering = factor * self.linked * jnp.exp(log_keep * self.fresh)
        spent = (factor * -jnp.expm1(log_keep * self.remaining)) @ self.inflow
        return linear_recursion(keep[:, None], entering[:, None] * self.inflow), spent


class PairDecay(eqx.Module):
    """Events grouped by source, for a decay rate for each pair.

    The scan runs along each source and carries one value a target. Each event then reads, for every source, the
    state after that source's latest earlier event. With `own`, an event reads its own series only.
    """

    order: Array
    sources: Array
    targets: Array
    sizes: Array
    gaps: Array
    linked: Array
    latest: Array
    lags: Array
    final: Array
    final_lags: Array
    own: bool = eqx.field(static=True)

    def __init__(self, events: EventList, own: bool = False) -> None:
        times, rows, n_series = events.times * 1.0, events.rows, events.n_series
        order = np.argsort(events.series, kind="stable")
        sources, runs, ordered = events.series[order], events.runs[order], times[order]
        firsts = np.searchsorted(sources, np.arange(n_series + 1))

        def look_back(source: int, when: np.ndarray, run: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Row k of the scan is the state after k events, and row 0, which is empty, stands for no event."""
            first = firsts[source]
            row = first + np.searchsorted(ordered[first : firsts[source + 1]], when, side="left")
            found = (row > first) & (np.append(runs, -1)[row - 1] == run)
            return row * found, (when - np.append(ordered, 0)[row - 1] - events.delay) * found

        latest, lags = np.zeros((rows, 1 if own else n_series), np.int32), np.zeros((rows, 1 if own else n_series))
        for source in range(n_series):
            readers = order[firsts[source] : firsts[source + 1]] if own else np.arange(len(times))
            row, lag = look_back(source, times[readers], events.runs[readers])
            column = 0 if own else source
            latest[readers, column] = row if own else row * n_series + events.series[readers]
            lags[readers, column] = lag
        closing = np.nextafter(events.ends * 1.0, np.inf) if events.delay == 0 else events.ends * 1.0
        final = [look_back(source, closing, np.arange(len(closing))) for source in range(n_series)]
        linked = np.r_[False, (np.diff(sources) == 0) & (np.diff(runs) == 0)][: len(times)]

        self.order, self.sources = jnp.asarray(pad(order, rows)), jnp.asarray(pad(sources, rows))
        self.targets, self.sizes = jnp.asarray(pad(events.series, rows)), jnp.asarray(pad(events.sizes[order], rows))
        self.gaps = jnp.asarray(pad(np.diff(ordered, prepend=0) * linked, rows))
        self.linked, self.latest, self.lags = (
            jnp.asarray(pad(linked * 1.0, rows)),
            jnp.asarray(latest),
            jnp.asarray(lags),
        )
        self.final, self.final_lags = (jnp.asarray(np.stack(part, axis=1)) for part in zip(*final, strict=True))
        self.own = own

    def sums(
        self, log_keep: Float[Array, "..."], factor: Float[Array, "#rows"]
    ) -> tuple[Float[Array, "rows _"], Float[Array, "source _"]]:
        """As `SharedDecay.sums`. `log_keep` is [source, target], or one number with `own`."""
        sizes = self.sizes * (factor if len(factor) == 1 else factor[self.order])
        outgoing = log_keep if self.own else log_keep[self.sources]
        incoming = log_keep if self.own else log_keep.T[self.targets]
        state = linear_recursion(self.linked[:, None] * jnp.exp(outgoing * self.gaps[:, None]), sizes[:, None])
        left = (state[self.final] * jnp.exp(log_keep * self.final_lags[:, :, None])).sum(0)
        totals = jnp.zeros(len(left)).at[self.sources].add(sizes)
        return state.ravel()[self.latest] * jnp.exp(incoming * self.lags), totals[:, None] - left
