"""Exponentially decayed sums over earlier events, at a cost that follows events and not bins.

Each class holds the data-only work for one ordering of the events. `delay` is 1 in discrete time, where an event
first acts on the next bin, and 0 in continuous time. Events at the same time never act on each other.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dhp_jax.recursions.linear import linear_recursion
from dhp_jax.recursions.padding import pad

BLOCK = 4096  # Events worked on at one time, which keeps the work of a long log in the processor's cache.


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


def _in_blocks(values: np.ndarray, rows: int, stretch: int = 1) -> np.ndarray:
    """Shaped (block, row, ...), in equal blocks that together cover `rows`. Lighter work may `stretch` them."""
    count = 1 if rows <= 2 * BLOCK else -(-rows // (BLOCK * stretch))  # Short logs fit in the cache whole.
    return pad(values, -(-rows // count) * count).reshape(count, -(-rows // count), *values.shape[1:])


def _over_blocks(step: Any, start: Array, blocks: Any) -> Any:
    """The outputs of a scan. Differentiating it repeats each block's work, so that only one block is ever held."""
    if len(jax.tree.leaves(blocks)[0]) == 1:
        return jax.tree.map(lambda each: each[None], step(start, jax.tree.map(lambda each: each[0], blocks))[1])
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False, policy=_worth_keeping), start, blocks)[1]


def _worth_keeping(primitive: Any, *arguments: Any, **_: Any) -> bool:
    """One exponential an event takes little room, and is slow to work out again."""
    return primitive.name in ("exp", "expm1") and arguments[0].ndim == 1


class SharedDecay(eqx.Module):
    """Events in time order, for one decay rate shared by all pairs. The scan carries one value a source."""

    gaps: Any
    fresh: Any
    linked: Any
    inflow: Any
    remaining: Any
    targets: Any
    order: Any
    rows: int = eqx.field(static=True)

    def __init__(self, events: EventList) -> None:
        times, self.rows = events.times, events.rows
        # Simultaneous events flow in together, after the last of them has been read.
        inflow = np.zeros((len(times), events.n_series))
        np.add.at(inflow, (np.searchsorted(times, times, side="right") - 1, events.series), events.sizes)
        gaps, linked = np.diff(times) * 1.0, (np.diff(events.runs) == 0) * 1.0
        remaining = events.ends[events.runs] - times - events.delay * 1.0
        columns = (
            gaps,
            np.maximum(gaps - events.delay, 0),
            linked,
            inflow,
            remaining,
            events.series,
            np.arange(len(times)),
        )
        blocks = (_in_blocks(each, events.rows, stretch=2) for each in columns)
        self.gaps, self.fresh, self.linked, self.inflow, self.remaining, self.targets, self.order = blocks

    def excite(
        self, log_keep: Float[Array, ""], factor: Float[Array, "#rows"], weights: Float[Array, "source source"]
    ) -> tuple[Float[Array, "rows"], Float[Array, "source 1"]]:
        """At each event, the decayed sums of the sources under [source, target] weights.

        Also, for each source, how much of its events' effect falls inside the window.
        """

        def step(state: Array, block: SharedDecay) -> tuple[Array, tuple[Array, Array]]:
            factors = factor if len(factor) == 1 else factor[block.order]
            keep = (block.linked * jnp.exp(log_keep * block.gaps))[:, None]
            inflow = (factors * block.linked * jnp.exp(log_keep * block.fresh))[:, None] * block.inflow
            states = linear_recursion(keep, inflow, start=state)
            spent = (factors * -jnp.expm1(log_keep * block.remaining)) @ block.inflow
            read = states[:, 0] * weights[0, 0] if len(weights) == 1 else (states * weights.T[block.targets]).sum(1)
            return keep[-1] * states[-1] + inflow[-1], (read, spent)

        at_events, spent = _over_blocks(step, jnp.zeros(len(weights)), self)
        return at_events.ravel()[: self.rows], spent.sum(0)[:, None]


class PairDecay(eqx.Module):
    """Events grouped by source, for a decay rate for each pair.

    In each block of events, the scan runs along one source after another and carries one value a target. A source's
    first row brings in its state from the block before. Each event then reads, for every source, the state after
    that source's latest earlier event. With `own`, an event reads its own series only.
    """

    order: Any
    sources: Any
    sizes: Any
    gaps: Any
    linked: Any
    firsts: Any  # Where each source's rows begin, and where the last one's end.
    targets: Any
    latest: Any
    lags: Any
    final: Any
    final_lags: Any
    own: bool = eqx.field(static=True)
    rows: int = eqx.field(static=True)

    def __init__(self, events: EventList, own: bool = False) -> None:
        times, series, runs, size = events.times * 1.0, events.series, events.runs, events.n_series
        self.targets, self.own, self.rows = _in_blocks(series, events.rows), own, events.rows
        count, length = self.targets.shape
        # Simultaneous events are all written in the block of the last of them, so a block may hold a few more.
        block = (np.searchsorted(times, times, side="right") - 1) // length
        numbers = np.bincount(block * size + series, minlength=count * size).reshape(count, size)
        self.firsts = np.c_[np.zeros(count, int), np.cumsum(numbers + 1, axis=1)]
        place, gaps, linked = np.zeros(len(times), int), np.zeros(len(times)), np.zeros(len(times))
        latest, lags = np.zeros((len(times), 1 if own else size), np.int32), np.zeros((len(times), 1 if own else size))
        self.final, self.final_lags = (
            np.zeros((count, len(events.ends), size), int),
            np.zeros((count, len(events.ends), size)),
        )
        for source in range(size):
            mine = np.flatnonzero(series == source)
            if not len(mine):
                continue
            place[mine] = (
                self.firsts[block[mine], source] + 1 + np.arange(len(mine)) - np.searchsorted(block[mine], block[mine])
            )
            linked[mine[1:]] = np.diff(runs[mine]) == 0
            gaps[mine[1:]] = np.diff(times[mine]) * linked[mine[1:]]
            # The scan gives the state before each row, so row 0 is empty and stands for no earlier event.
            readers = mine if own else np.arange(len(times))
            before = np.searchsorted(times[mine], times[readers]) - 1
            writer, here = mine[before], readers // length
            found = (before >= 0) & (runs[writer] == runs[readers])
            row = found * (1 + np.where(block[writer] == here, place[writer], self.firsts[here, source]))
            latest[readers, 0 if own else source] = row if own else row * size + series[readers]
            lags[readers, 0 if own else source] = found * (times[readers] - times[writer] - events.delay)
            last = mine[np.append(linked[mine[1:]], 0) == 0]
            self.final[block[last], runs[last], source] = place[last] + 1
            self.final_lags[block[last], runs[last], source] = events.ends[runs[last]] - times[last] - events.delay

        def written(values: np.ndarray) -> np.ndarray:
            rows = np.zeros((count, length + 2 * size + 1), values.dtype)
            rows[block, place] = values
            return rows

        self.order, self.sources, self.sizes, self.gaps, self.linked = map(
            written, (np.arange(len(times)), series, events.sizes * 1.0, gaps, linked)
        )
        self.latest, self.lags = _in_blocks(latest, events.rows), _in_blocks(lags, events.rows)

    def excite(
        self, log_keep: Float[Array, "..."], factor: Float[Array, "#rows"], weights: Float[Array, "source source"]
    ) -> tuple[Float[Array, "rows"], Float[Array, "source _"]]:
        """As `SharedDecay.excite`. `log_keep` is [source, target], or one number with `own`."""

        def step(state: Array, block: PairDecay) -> tuple[Array, tuple[Array, Array]]:
            sizes = block.sizes * (factor if len(factor) == 1 else factor[block.order])
            outgoing, incoming = (
                (log_keep, log_keep) if self.own else (log_keep[block.sources], log_keep.T[block.targets])
            )
            inflow = jnp.broadcast_to(sizes[:, None], (len(sizes), state.shape[1]))
            inflow = inflow if len(self.sizes) == 1 else inflow.at[block.firsts[:-1]].set(state, unique_indices=True)
            states = linear_recursion(block.linked[:, None] * jnp.exp(outgoing * block.gaps[:, None]), inflow)
            sums = states.ravel()[block.latest] * jnp.exp(incoming * block.lags)
            read = (
                sums[:, 0] * jnp.diag(weights)[block.targets] if self.own else (sums * weights.T[block.targets]).sum(1)
            )
            left = (states[block.final] * jnp.exp(log_keep * block.final_lags[:, :, None])).sum(0)
            return states[block.firsts[1:]], (read, jnp.zeros(len(left)).at[block.sources].add(sizes)[:, None] - left)

        at_events, spent = _over_blocks(step, jnp.zeros((len(weights), 1 if self.own else len(weights))), self)
        return at_events.ravel()[: self.rows], spent.sum(0)
