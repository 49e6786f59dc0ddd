"""Simulation by generations of offspring, at a cost that follows events and not bins.

The number of events is not known in advance, which jit does not allow, so this runs in NumPy.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from dhp_jax.data.limits import check_size
from dhp_jax.models.course import Course
from dhp_jax.models.memory import Memory
from dhp_jax.recursions.devices import placed

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes

_CELLS_AT_ONCE = 1_000_000


class Points(NamedTuple):
    """Single events of many paths."""

    paths: np.ndarray
    bins: np.ndarray
    series: np.ndarray

    def take(self, index: Any) -> "Points":
        return Points(*(column[index] for column in self))


def _joined(groups: list[Points]) -> Points:
    empty = Points(*(np.empty(0, np.int64),) * 3)
    return Points(*map(np.concatenate, zip(empty, *groups, strict=True)))


@jax.jit
def _baseline_rate(baseline: Any, design: Any) -> Array:
    return baseline.rate(design)


@jax.jit(static_argnums=1)
def _offspring_laws(model: "Hawkes", n_series: int) -> list[tuple[Array, ...]]:
    laws = []
    for channel in model.channels:
        weights, decays = channel.kernel.geometrics(n_series)  # type: ignore[attr-defined]
        means = weights * channel.gain.matrix(n_series)
        laws.append((*jax.numpy.broadcast_arrays(means, decays), channel.share(n_series)))
    return laws


def scatter(rng: np.random.Generator, means: np.ndarray, n_paths: int) -> tuple[np.ndarray, ...]:
    """Independent Poisson counts with these means in each path, as the path and index of every event."""
    edges = np.cumsum(means)
    check_size("events", edges[-1] * n_paths, "This simulation", "Ask for fewer paths or bins.")
    number = rng.poisson(edges[-1] * n_paths)
    cells = np.searchsorted(edges, np.sort(rng.uniform(0, edges[-1], number)), side="right")
    return rng.integers(n_paths, size=number), *np.unravel_index(cells, means.shape)


def draw_targets(rng: np.random.Generator, means: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """For each source, a column drawn in proportion to its row of `means`."""
    edges = np.cumsum(means).reshape(means.shape)
    points = edges[sources, -1] - rng.uniform(size=len(sources)) * means.sum(1)[sources]
    return np.clip(np.searchsorted(edges.ravel(), points) - sources * means.shape[1], 0, means.shape[1] - 1)


def _in_each_path(counts: np.ndarray, first: int, n_paths: int) -> Points:
    """The events of counts (bins, series) that begin at the bin `first`."""
    bins, series = np.tile(np.argwhere(counts > 0).repeat(counts[counts > 0].astype(int), axis=0).T, n_paths)
    return Points(np.arange(n_paths).repeat(len(bins) // n_paths), first + bins, series)


def _drawable(points: Points, course: Course) -> Points:
    """Without those beyond the last bin, or in a cell whose count is known."""
    kept = points.bins < course.timeline.n_bins
    if (known := course.known()) is not None:
        early = points.bins < course.gap
        kept[early] = np.isnan(known[points.bins[early], points.series[early]])
    return points.take(kept)


@placed()
def simulate_clusters(
    model: "Hawkes", memory: Memory, course: Course, n_series: int, n_paths: int, rng: np.random.Generator
) -> tuple[Points, dict[str, np.ndarray]]:
    """The events of each path in the bins ahead, and which of them carry each mark."""
    timeline, laws = course.timeline, jax.device_get(_offspring_laws(model, n_series))
    shares = {channel.mark: law[2] for channel, law in zip(model.channels, laws, strict=True) if channel.mark}

    def children(index: int, parents: Points) -> list[Points]:
        regimes, (all_means, all_decays, _) = model.channels[index].regimes, laws[index]
        factor = 1.0 if regimes is None else np.append(1.0, regimes.factors)[regimes.design(timeline, parents.bins)]
        born = []
        for means, decays in zip(all_means, all_decays, strict=True):
            numbers = rng.poisson(factor * means.sum(1)[parents.series])
            parent = parents.take(np.repeat(np.arange(len(numbers)), numbers))
            targets = draw_targets(rng, means, parent.series)
            lags = np.minimum(rng.geometric(decays[parent.series, targets]), timeline.n_bins)
            born.append(Points(parent.paths, parent.bins + lags, targets))
        return born

    groups, block = [], max(_CELLS_AT_ONCE // n_series, 1)
    for first in range(0, timeline.n_bins, block):
        bins = np.arange(first, min(first + block, timeline.n_bins))
        rate = np.asarray(_baseline_rate(model.baseline, model.baseline.design(timeline, bins)))
        paths, offsets, series = scatter(rng, np.broadcast_to(rate, (len(bins), n_series)), n_paths)
        groups.append(Points(paths, first + offsets, series))
    for index, (state, (means, decays, _)) in enumerate(zip(memory, laws, strict=True)):
        # Geometric lags are memoryless, so the unborn offspring of the past arrive as if it ended one bin ago.
        paths, *pair = scatter(rng, means * np.asarray(state), n_paths)
        groups.append(Points(paths, rng.geometric(decays[tuple(pair)]) - 1, pair[-1]))
        mark = model.channels[index].mark
        for first, given in ((0, course.known(mark)), (course.gap, course.imposed.get(mark))):
            if given is not None:
                groups += children(index, _in_each_path(given, first, n_paths))

    generations: list[Points] = []
    flags: dict[str, list[np.ndarray]] = {mark: [] for mark in shares}
    while not generations or len(generations[-1].bins):
        current = _drawable(_joined(groups), course)
        generations.append(current)
        check_size("events", sum(len(g.bins) for g in generations), "This simulation", "The model may be explosive.")
        for mark, share in shares.items():
            flags[mark].append(rng.uniform(size=len(current.bins)) < share[current.series])
        groups = []
        for index, channel in enumerate(model.channels):
            groups += children(index, current if channel.mark is None else current.take(flags[channel.mark][-1]))
    points, marked = _joined(generations), {mark: np.concatenate(parts) for mark, parts in flags.items()}
    if not course.gap:
        return points, marked
    ahead = points.bins >= course.gap
    return points._replace(bins=points.bins - course.gap).take(ahead), {mark: marked[mark][ahead] for mark in marked}
