"""Running chunks side by side. While one thread waits for XLA, another prepares its chunk."""

import os
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any

from dhp_jax.recursions.devices import for_other_threads


def n_threads() -> int:
    return min(os.cpu_count() or 1, 4)


def as_finished(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    """The position and the result of each item. Only a few are begun ahead of the results that have been taken."""
    pending: dict[futures.Future[Any], int] = {}
    finished = queue.SimpleQueue[futures.Future[Any]]()  # In order, so that an error loses no earlier result.

    def until(left: int) -> Iterator[tuple[int, Any]]:
        while len(pending) > left:
            done = finished.get()
            yield pending.pop(done), done.result()

    pool = futures.ThreadPoolExecutor(n_threads())
    try:
        for index, item in enumerate(items):
            pending[future := pool.submit(for_other_threads(function), item)] = index
            future.add_done_callback(finished.put)
            yield from until(2 * n_threads())
        yield from until(0)
    finally:
        pool.shutdown(cancel_futures=True)
