"""Where programs run: where `jax.default_device` says, or else on the CPU unless they are large."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

LARGE = 4_000_000  # Values. From about so many, a few calls repay the seconds more that a GPU takes to compile.


def platform() -> str:
    """Such as "cpu" or "gpu". `jax.default_backend` takes no notice of `jax.default_device`."""
    chosen: Any = jax.default_device.value
    return jax.default_backend() if chosen is None else getattr(chosen, "platform", chosen)


def usable_devices() -> list[Any]:
    """Those that work may be spread over."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


@functools.cache
def _has_cpu() -> bool:
    """JAX_PLATFORMS can leave it out."""
    try:
        return bool(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return False


@contextlib.contextmanager
def placed(n_values: int | np.integer = 0) -> Iterator[None]:
    """Settles the platform, unless the user or an outer call has.

    `n_values` are those that a fit goes over, or that paths draw side by side. A single pass over data has none.
    """
    with contextlib.ExitStack() as settings:
        if jax.default_device.value is None and platform() in ("gpu", "tpu") and _has_cpu():
            settings.enter_context(jax.default_device("cpu" if n_values < LARGE else platform()))
        # Unless told otherwise, a GPU keeps three digits of each factor in a product of float32 matrices.
        if platform() != "cpu" and jax.default_matmul_precision.value is None:
            settings.enter_context(jax.default_matmul_precision("highest"))
        yield


def size_of(tree: Any) -> int:
    return sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(tree))


def put(tree: Any, to_fit: bool = False) -> Any:
    """On the device where the programs that read it run, so that it is copied once. Those of a fit go by its size."""
    with placed(size_of(tree) if to_fit else 0):
        return jax.device_put(tree)


def for_other_threads(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, run on this thread's device and at its precision, which a new thread does not inherit."""
    chosen, double, digits = jax.default_device.value, jax.enable_x64.value, jax.default_matmul_precision.value

    def call(*arguments: Any) -> Any:
        with jax.default_device(chosen), jax.enable_x64(double), jax.default_matmul_precision(digits):
            return function(*arguments)

    return call
