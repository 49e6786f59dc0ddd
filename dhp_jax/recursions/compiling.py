"""`jax.jit` with CPU settings that suit this package's programs and touch no one else's, and room for its programs."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from dhp_jax.recursions.devices import placed, platform, size_of

# Handing sums to a library makes XLA write out every broadcast first, and the older code generator compiles these
# programs in about 60% of the time.
_CPU_SETTINGS = {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_use_fusion_emitters": False,
}
_EFFORTS: dict[int | None, dict[str, Any]] = {
    None: {},
    1: {"xla_backend_optimization_level": 1},
    # The preset keeps XLA from copying a long chain of operations, such as feedback's, into each of its consumers.
    0: {"xla_backend_optimization_level": 0, "xla_cpu_opt_preset": "CPU_OPT_PRESET_FAST_COMPILE"},
}
_FEW_VALUES = 20_000  # On so few, a light program runs for milliseconds, with or without optimisation.

_maps_kept = 0  # The memory maps that outlasted the last release.


@functools.cache
def _applies(name: str, value: Any) -> bool:
    """Whether the installed XLA knows the setting and the user has not made it."""
    if name in os.environ.get("XLA_FLAGS", ""):
        return False
    try:
        jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiled(
    *static: int, effort: int | None = None, light: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """For programs that are never called under another `jit`. The arguments are the positions of static ones.

    Beside an accelerator they run on the CPU, unless the caller has `placed` them.

    `effort` lowers XLA's optimisation level. 1 is for programs of many short loops, such as samplers, which it compiles
    in half the time and makes no slower. 0 halves that again, and suits only those that have very little work to do.
    A `light` program is seldom run, or does little for each value. It gets an effort of 0 where it is given few.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        is_new = False

        @functools.wraps(function)
        def traced(*arguments: Any) -> Any:
            nonlocal is_new
            is_new = True
            return function(*arguments)

        @functools.cache
        def build(on_cpu: bool, effort: int | None) -> Callable[..., Any]:
            settings = _CPU_SETTINGS | _EFFORTS[effort] if on_cpu else {}
            options = {name: value for name, value in settings.items() if _applies(name, value)}
            return jax.jit(traced, static_argnums=static, compiler_options=options)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal is_new
            with placed():
                is_slight = light and size_of(arguments) <= _FEW_VALUES
                result = build(platform() == "cpu", 0 if is_slight else effort)(*arguments)
            if is_new:  # Only a new program takes more maps, and counting them is slow.
                is_new = False
                release_programs()
            return result

        return call

    return decorate


def _memory_maps() -> tuple[int, int]:
    """How many this process holds, and how many Linux allows it. On other systems, both are 0."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n"), int(Path("/proc/sys/vm/max_map_count").read_text())
    except OSError:
        return 0, 0


def release_programs(share: float = 2 / 3) -> None:
    """Empty JAX's caches if over `share` of the memory maps that the last release left free are taken.

    Each compiled program holds some, and XLA ends the process when none is left.
    """
    global _maps_kept
    held, limit = _memory_maps()
    if held - _maps_kept > share * (limit - _maps_kept):
        jax.clear_caches()
        _maps_kept, _ = _memory_maps()
