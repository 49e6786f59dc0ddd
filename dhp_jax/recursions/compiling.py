"""`jax.jit` with CPU settings that suit this package's programs and touch no one else's, and room for its programs."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

# Handing sums to a library makes XLA write out every broadcast first, and the older code generator compiles these
# programs in about 60% of the time. Each setting is dropped where the installed XLA does not know it.
_CPU_SETTINGS = {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_use_fusion_emitters": False,
}


@functools.cache
def _settings() -> dict[str, Any]:
    known = {}
    for name, value in _CPU_SETTINGS.items() if jax.default_backend() == "cpu" else ():
        try:
            jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
            known[name] = value
        except jax.errors.JaxRuntimeError:
            continue
    return known


def compiled(*static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """For programs that are never called under another `jit`. The arguments are the positions of static ones.

    Programs that draw counts are better off with plain `jax.jit`, which compiles them in half the time.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        build = functools.cache(lambda: jax.jit(function, static_argnums=static, compiler_options=_settings()))
        return functools.wraps(function)(lambda *arguments: build()(*arguments))

    return decorate


def release_programs(share: float = 2 / 3) -> None:
    """Empty JAX's caches if this process holds over `share` of the memory maps that Linux allows it.

    Each compiled program holds some, and XLA ends the process when none is left.
    """
    try:
        limit, held = int(Path("/proc/sys/vm/max_map_count").read_text()), Path("/proc/self/maps").read_bytes()
    except OSError:
        return
    if held.count(b"\n") > share * limit:
        jax.clear_caches()
