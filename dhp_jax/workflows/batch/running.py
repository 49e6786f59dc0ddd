"""`dhp.fit_many`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from dhp_jax.data.counts import Counts
from dhp_jax.inference.objective import works_in_turn
from dhp_jax.messages import InputError, counted, listed, task, warn, with_example
from dhp_jax.recursions.devices import placed, platform, usable_devices
from dhp_jax.recursions.padding import bucket
from dhp_jax.workflows.batch.checkpoints import Checkpoints
from dhp_jax.workflows.batch.chunks import Chunk, Outcome, fit_chunk, is_vectorised
from dhp_jax.workflows.batch.fits import Failure, Fits
from dhp_jax.workflows.batch.naming import by_name
from dhp_jax.workflows.batch.threads import as_finished, n_threads
from dhp_jax.workflows.fitting import checked, fit_of

_BYTES_A_CELL = 500  # For each free parameter: about what a Hessian product holds for one bin of one series.
_GP_COST = 50  # A bin under a GP model costs about as much as this many under a parametric one.
_CPU_WIDTH = 512  # On a CPU, wider chunks gain nothing.
_KILLED = "Workers kept dying on the chunk of this series. Lower the memory budget."


def _work(model: Any, waiting: dict[int, Counts]) -> int:
    """How many values could be worked on at once."""
    cells = sum(data.n_bins * data.n_series for data in waiting.values()) if is_vectorised(model) else 0
    return cells * _GP_COST if cells and model.has_gaussian_process else cells


def _usual_memory(client: Any) -> float:
    """Half of what JAX may take on its accelerators, or 1 GB. Those of a cluster's workers are not known."""
    limits = ((device.memory_stats() or {}).get("bytes_limit", 0) for device in usable_devices())
    return 1e9 if client is not None or platform() == "cpu" else max(sum(limits) / 2, 1e9)


def _plan(model: Any, waiting: dict[int, Counts], memory: float, work: int) -> Iterator[tuple[list[int], Chunk]]:
    """Series of like length go together, padded to one of two sizes a doubling."""
    groups, vectorised = defaultdict(list), is_vectorised(model)
    for index, data in waiting.items():
        groups[bucket(data.n_bins, 2), data.n_series, data.marks].append(index)
    for (rows, n_series, _), members in groups.items():
        parameters = 3 if works_in_turn(usable_devices()) else 4 + n_series**2  # In turn, only the data add up.
        parameters = 40 if vectorised and model.has_gaussian_process else parameters
        most = memory / (_BYTES_A_CELL * rows * n_series * min(parameters, 64)) if vectorised else 4
        most = min(most, _CPU_WIDTH * len(usable_devices())) if platform() == "cpu" else most
        width = min(2 ** int(np.log2(max(most, 1))), 2 ** (len(members) - 1).bit_length())
        members.sort(key=lambda index: (waiting[index].timeline.grid.__repr__(), waiting[index].total_count))
        for first in range(0, len(members), width):
            some = members[first : first + width]
            yield some, Chunk(model, [waiting[index] for index in some], rows, width, jax.enable_x64.value, work)


def _finished(chunks: Sequence[Chunk], client: Any) -> Iterator[tuple[int, list[Outcome]]]:
    if client is None:
        yield from as_finished(fit_chunk, chunks)
        return
    from distributed import KilledWorker, as_completed

    pending = {client.submit(fit_chunk, chunk, pure=False): index for index, chunk in enumerate(chunks)}
    for each in as_completed(list(pending)):
        index = pending.pop(each)
        try:
            yield index, each.result()
        except KilledWorker:
            yield index, [_KILLED] * len(chunks[index].datasets)


def fit_many(
    datasets: Any, model: Any = None, *, client: Any = None, checkpoint: Any = None, memory: float | None = None
) -> Fits:
    """Fit one model to each of many data sets, with the same estimates as `dhp.fit`.

    Parametric and GP models are vectorised, and sharded over all JAX devices. The default model and lasso paths are
    fitted one series at a time. A series that cannot be fitted gives a `Failure`, and does not spoil the others.

    Args:
        datasets: a list or dict of counts, pairs of a name and counts, a pandas groupby, or one panel, each of whose
            series is then fitted alone.
        client: a `dask.distributed.Client`, whose workers then take the chunks.
        checkpoint: a folder that keeps finished work, so that the same call resumes after an interruption.
        memory: about how many bytes the chunks being fitted at one time may take. The default is 1 GB or, on a GPU,
            half of what JAX may use there.
    """
    given, outcomes, counts = by_name(datasets), dict[int, Outcome](), dict[int, Counts]()
    if not given or not (memory is None or memory > 0):
        raise InputError("fit_many needs at least one series, and a memory budget above 0.")
    model = checked(np.ones(2), model)[1] if not isinstance(model, str) else model
    for index, data in enumerate(given.values()):
        try:
            counts[index], model = checked(data, model)
        except InputError as error:
            outcomes[index] = str(error)
    store = None if checkpoint is None or not counts else Checkpoints(checkpoint, model)
    resumed = {i: kept for i, data in counts.items() if store and (kept := store.outcome(data)) is not None}
    outcomes |= resumed
    threads = 1 if client is not None else n_threads()
    waiting = {index: data for index, data in counts.items() if index not in outcomes}
    with placed(work := _work(model, waiting)):
        plan = list(_plan(model, waiting, (memory or _usual_memory(client)) / threads, work))
    with task("Fitting", len(given) - len(outcomes)) as advance:
        for place, found in _finished([chunk for _, chunk in plan], client):
            positions, chunk = plan[place]
            if store is not None and found[0] != _KILLED:
                store.record(chunk.datasets, found)
            outcomes |= dict(zip(positions, found, strict=True))
            advance(len(positions))
    results = [
        Failure(each) if isinstance(each, str) else fit_of(counts[i], each) for i, each in sorted(outcomes.items())
    ]
    fits = Fits(tuple(given), tuple(results), len(resumed))
    if failures := fits.failures:
        warn(f"{len(failures)} series failed: {with_example(failures)}")
    pairs = zip(given, results, strict=True)
    if stopped := dict.fromkeys(name for name, each in pairs if not each.converged and name not in failures):
        some = counted(len(stopped), "fit has", "fits have")
        warn(f"{some} not converged: {listed(stopped)}. Fit each alone to see why.")
    if doubts := {name: said[0] for name, said in fits.doubts().items() if name not in stopped}:
        some = counted(len(doubts), "fit comes", "fits come")
        warn(f"{some} with a warning: {with_example(doubts)}")
    return fits
