"""Where programs run: where `jax.default_device` says, or else on the CPU unless they are large."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

LARGE = 1_000_000  # Values. On fewer, an accelerator takes longer to compile and to start its kernels than it saves.
DRAWS_A_VALUE = 10  # A fit goes over its values hundreds of times, but a forecast draws each count once.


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


def _has_choice() -> bool:
    return jax.default_device.value is None and jax.default_backend() != "cpu" and _has_cpu()


def placed(n_values: int | np.integer) -> contextlib.AbstractContextManager[Any]:
    """Settles the platform for work on this many values, unless the user or an outer call has."""
    if not _has_choice():
        return contextlib.nullcontext()
    return jax.default_device("cpu" if n_values < LARGE else jax.default_backend())


def size_of(tree: Any) -> int:
    return sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(tree))


def placed_for(tree: Any) -> contextlib.AbstractContextManager[Any]:
    return placed(size_of(tree)) if _has_choice() else contextlib.nullcontext()


def put(tree: Any) -> Any:
    """On the device where programs that take it will run, so that it is copied once."""
    with placed_for(tree):
        return jax.device_put(tree)


def full_precision() -> contextlib.AbstractContextManager[Any]:
    """Unless told otherwise, a GPU keeps three digits of each factor in a product of float32 matrices."""
    is_settled = platform() == "cpu" or jax.default_matmul_precision.value is not None
    return contextlib.nullcontext() if is_settled else jax.default_matmul_precision("highest")


def for_other_threads(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, run on this thread's device and at its precision, which a new thread does not inherit."""
    chosen, double, digits = jax.default_device.value, jax.enable_x64.value, jax.default_matmul_precision.value

    def call(*arguments: Any) -> Any:
        with jax.default_device(chosen), jax.enable_x64(double), jax.default_matmul_precision(digits):
            return function(*arguments)

    return call
