"""Running chunks side by side. While one thread waits for XLA, another prepares its chunk."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any

from dhp_jax.recursions.devices import for_other_threads


def n_threads() -> int:
    return min(os.cpu_count() or 1, 4)


def as_finished(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    """The position and the result of each item. Only a few are begun ahead of the results that have been taken."""
    pending: dict[futures.Future[Any], int] = {}

    def until(left: int) -> Iterator[tuple[int, Any]]:
        while len(pending) > left:
            done = next(futures.as_completed(pending))
            yield pending.pop(done), done.result()

    pool = futures.ThreadPoolExecutor(n_threads())
    try:
        for index, item in enumerate(items):
            pending[pool.submit(for_other_threads(function), item)] = index
            yield from until(2 * n_threads())
        yield from until(0)
    finally:
        pool.shutdown(cancel_futures=True)
