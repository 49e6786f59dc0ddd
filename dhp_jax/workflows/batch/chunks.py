"""Fitting one chunk of series, vectorised over those that share a shape."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from dhp_jax.data.counts import Counts
from dhp_jax.data.entries import Entries
from dhp_jax.inference.estimate import Estimate, estimate_all, estimate_batch, guessed_names, make_target
from dhp_jax.inference.objective import Batch, shape_of
from dhp_jax.inference.optimise import tolerance
from dhp_jax.inference.valleys import has_stalled
from dhp_jax.messages import InputError
from dhp_jax.models.evaluation import choose_method, prepare
from dhp_jax.models.grid import Grid, prepare_grid
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.recursions.devices import placed, usable_devices
from dhp_jax.workflows.fitting import Found, estimate_of
from dhp_jax.workflows.gaussian_process import estimate_gps

Outcome = Found | str  # The text says why there is no estimate.
_STRAGGLERS = 8
_LARGE = 100  # events a bin
_QUICK = (10, 10)  # Quasi-Newton and Newton steps that most series need. The rest are finished apart.


class Chunk(NamedTuple):
    model: Any
    datasets: Sequence[Counts]
    rows: int  # The length that they are padded to.
    width: int  # The number that they are padded to, so that chunks share compiled programs.
    double: bool  # Workers do not inherit JAX's settings.
    work: int = 0  # That of the whole batch, in values. It decides whether an accelerator is worth using.


def is_vectorised(model: Any) -> bool:
    return isinstance(model, Hawkes) and not model.sparse


def _filled(items: Sequence[Any], width: int) -> list[Any]:
    devices = len(usable_devices())
    return [items[index % len(items)] for index in range(-(-max(width, len(items)) // devices) * devices)]


def _only_starts_differ(model: Hawkes, started: Hawkes) -> bool:
    """Whether starting took nothing from the data but first guesses of free parameters."""
    if len(model.channels) != len(started.channels) or model.marks:
        return False
    pairs = zip(model.declared(), started.declared(), strict=True)
    return all((new.estimated and not new.fixed) or (old.value is None) == (new.value is None) for old, new in pairs)


def _is_plain(data: Counts, first: Counts) -> bool:
    own, other = data.timeline, first.timeline
    return (
        data.n_series == 1
        and data.n_bins >= 4
        and not own.covariates
        and (own.grid, own.offsets) == (other.grid, other.offsets[:1])
    )


def _as_columns(model: Hawkes, datasets: Sequence[Counts], rows: int, quick: bool) -> list[Estimate]:
    """Single series on one grid are prepared together as a panel, and those of like size share a start."""
    kinds = np.round(np.log2([max(data.total_count, 0.5) / data.n_bins for data in datasets]) * 2)
    _, examples, kind = np.unique(kinds, return_index=True, return_inverse=True)
    started = [model.start(datasets[index]) for index in examples]
    lengths, entries = np.array([data.n_bins for data in datasets]), [data.entries for data in datasets]
    columns = np.repeat(np.arange(len(datasets)), [len(each.bins) for each in entries])
    joined = Entries(
        np.concatenate([each.bins for each in entries]), columns, np.concatenate([each.counts for each in entries])
    )
    panel = Counts.from_entries(
        joined.take(np.argsort(joined.bins, kind="stable")),
        datasets[int(lengths.argmax())].timeline,
        range(len(datasets)),
    )
    grid = prepare_grid(started[0], panel, rows=rows)
    ceiling = next((limit for limit in (rows // 4, 2 * rows) if grid.counts.max() < limit), None)
    grid = grid.tallied(None).weighted(np.arange(rows)[:, None] < lengths).tallied(ceiling)

    def own(grid: Grid) -> list[Any]:
        feeds = [each for feed in grid.feeds for each in (feed.source, feed.before, feed.lagged)]
        cells = grid.counts, grid.weights, grid.log_factorials, grid.tally, grid.watch and grid.watch.seen
        return [each for each in (*cells, *feeds) if each is not None]

    stacked = [np.ascontiguousarray(np.moveaxis(each, -1, 0))[..., None] for each in own(grid)]
    target = make_target(started[0], datasets[0], eqx.tree_at(own, grid, stacked))
    starts = np.array([target.space.flatten(each) for each in started])[kind]
    batch = Batch.of_stacked(target, stacked, usable_devices())
    return estimate_batch(
        batch,
        target.space,
        starts,
        guessed=guessed_names(model, started[0]),
        n_bins=lengths,
        steps=_QUICK if quick else None,
    )


def _by_shape(
    chunk: Chunk, build: Callable[[Counts], Any], solve: Callable[[list[Any], list[Counts]], list[Found]]
) -> list[Found]:
    built, groups, found = [build(data) for data in chunk.datasets], defaultdict(list), dict[int, Found]()
    for index, each in enumerate(built):
        groups[shape_of(each)].append(index)
    for members in groups.values():
        padded = _filled(members, chunk.width if len(groups) == 1 else 0)
        found |= dict(
            zip(members, solve([built[i] for i in padded], [chunk.datasets[i] for i in padded]), strict=False)
        )
    return [found[index] for index in range(len(built))]


def _unstalled(chunk: Chunk, found: list[Found]) -> list[Found]:
    """Large counts that stalled are fitted alone. Small ones that do so tend to have no finite optimum."""
    return [
        estimate_of(data, chunk.model) if has_stalled(each.estimate) and data.rates().max() >= _LARGE else each
        for each, data in zip(found, chunk.datasets, strict=True)
    ]


def _together(chunk: Chunk, quick: bool) -> list[Found]:
    model, datasets, rows, devices = chunk.model, chunk.datasets, chunk.rows, usable_devices()

    def solve_gps(models: list[Hawkes], own: list[Counts]) -> list[Found]:
        estimates, notes, _ = estimate_gps(models, own, devices=devices, at_least=rows)
        return [Found(each, notes) for each in estimates]

    if not is_vectorised(model):
        return [estimate_of(data, model) for data in datasets]
    if model.has_gaussian_process:
        return _by_shape(chunk, model.start, solve_gps)
    started = model.start(datasets[0])
    sparse = choose_method(started, datasets[0]) == "events"
    if not sparse and _only_starts_differ(model, started) and all(_is_plain(data, datasets[0]) for data in datasets):
        found = [*map(Found, _as_columns(model, _filled(datasets, chunk.width), rows, quick)[: len(datasets)])]
        return found if quick else _unstalled(chunk, found)

    def target(data: Counts) -> Any:
        own = model.start(data)
        return make_target(own, data, prepare(own, data) if sparse else prepare_grid(own, data, rows=rows))

    def solve(targets: list[Any], own: list[Counts]) -> list[Found]:
        lengths, guessed = [each.n_bins for each in own], guessed_names(model, started)
        return [*map(Found, estimate_all(targets, n_bins=lengths, guessed=guessed, devices=devices))]

    return _unstalled(chunk, _by_shape(chunk, target, solve))


def fit_chunk(chunk: Chunk) -> list[Outcome]:
    """An error in one series is found by halving the chunk, and the others are fitted as usual."""
    with jax.enable_x64(chunk.double), placed(chunk.work):
        close = tolerance() / 10  # Single fits get at least this close to the optimum.
        try:
            found: list[Any] = _together(chunk, quick=chunk.width > _STRAGGLERS)
        except InputError as error:
            if len(chunk.datasets) == 1:
                return [str(error)]
            half = len(chunk.datasets) // 2
            return [
                each
                for part in (chunk.datasets[:half], chunk.datasets[half:])
                for each in fit_chunk(chunk._replace(datasets=part))
            ]
    late = [
        index
        for index, (estimate, *_) in enumerate(found)
        if not estimate.shortfall < close and estimate.evaluations <= sum(_QUICK)
    ]
    for first in range(0, len(late) * (chunk.width > _STRAGGLERS), _STRAGGLERS):
        some = late[first : first + _STRAGGLERS]
        few = chunk._replace(datasets=[chunk.datasets[i] for i in some], width=_STRAGGLERS, work=0)
        for index, outcome in zip(some, fit_chunk(few), strict=True):
            found[index] = outcome
    impossible = "The model gives these counts probability zero at its starting values. Leave out the values given."
    return [
        each if isinstance(each, str) or np.isfinite(each.estimate.log_likelihood) else impossible for each in found
    ]
