"""Timing, memory and the rows of the tables."""

import json
import os
import platform
import re
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jax


class Skipped(Exception):
    """A peer or a data file is not there."""


class Timing(NamedTuple):
    first: float  # with compilation
    warm: float
    result: object


def timed(function, repeats=7):
    """The first call, and the median of the next ones."""
    return in_turn([function], repeats)[0]


def in_turn(functions, rounds, repeats=1):
    """Time functions in alternation, so that a machine whose speed drifts treats them alike."""

    def once(function):
        start = time.perf_counter()
        result = jax.block_until_ready(function())
        return time.perf_counter() - start, result

    firsts, later = [once(function) for function in functions], [[] for _ in functions]
    for _ in range(rounds):
        for function, seconds in zip(functions, later, strict=True):
            seconds += [once(function)[0] for _ in range(repeats)]
    pairs = zip(firsts, later, strict=True)
    return [Timing(first, statistics.median(seconds or [first]), result) for (first, result), seconds in pairs]


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def verdict(met):
    return "met" if met else "**missed**"


def mean_coverage(table):
    return {"50 / 80 / 95% coverage": " / ".join(f"{100 * each:.0f}" for each in table.filter(like="coverage").mean())}


def speedup(measure, ours, peer_seconds, target=None):
    ratio = peer_seconds / ours.warm
    row = {
        "measure": measure,
        "first call": duration(ours.first),
        "warm": duration(ours.warm),
        "peer": duration(peer_seconds),
    }
    return row | {
        "result": f"{ratio:.3g}x as fast",
        "target": f"{target:.3g}x: {verdict(ratio >= target)}" if target else "",
    }


def bounded(measure, value, limit, unit, timing=None):
    times = {"first call": duration(timing.first), "warm": duration(timing.warm)} if timing else {}
    target = "" if limit is None else f"at most {limit:g}{unit}: {verdict(value <= limit)}"
    return {"measure": measure, **times, "result": f"{value:.3g}{unit}", "target": target}


def peak_gigabytes(who=resource.RUSAGE_SELF):
    return resource.getrusage(who).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def command(*arguments, cache=None):
    """Time a whole `dhp` command. Without a cache folder it compiles everything."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache or folder)}
        line = [sys.executable, "-m", "dhp_jax", *map(str, arguments)]
        return timed(
            lambda: subprocess.run(line, env=environment, cwd=folder, capture_output=True, check=True).stdout, 0
        )


def data_file(name):
    path = Path(__file__).parents[2] / "shared" / "data" / name
    if not path.exists():
        raise Skipped(f"{name} is not there")
    return path


def hhh4(*arguments):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(surveillance)"], capture_output=True).returncode
    ):
        raise Skipped("R's surveillance is not installed")
    line = ["Rscript", Path(__file__).parent / "peers" / "hhh4.R", *arguments]
    return json.loads(subprocess.run(line, capture_output=True, check=True).stdout)


def machine():
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    return (
        f"Measured on {os.cpu_count()} cores ({named[1] if named else platform.machine()}), JAX {jax.__version__} on "
        f"{'CPU' if jax.default_backend() == 'cpu' else jax.devices()[0].device_kind}, "
        f"Python {platform.python_version()}, in float64."
    )
