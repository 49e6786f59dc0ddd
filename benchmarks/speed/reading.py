"""Reading a long simulated event log."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import dhp_jax as dhp
from benchmarks.measure import bounded, in_turn, speedup


def write_log(path, events):
    rng = np.random.default_rng(0)
    times = np.datetime64("2015-01-01") + np.sort(rng.integers(250_000_000, size=events)).astype("timedelta64[s]")
    columns = {
        "time": times.astype(str),
        "ward": rng.choice(list("abcdefghijkl"), events),
        "alarm": rng.integers(2, size=events),
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    return lambda: dhp.read(path, series="ward", mark="alarm", bin="5min")


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def against_pandas():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        small, read = peak_bytes(write_log(path, 500_000)), write_log(path, 5_000_000)
        ours, peer = in_turn([read, lambda: pd.read_csv(path, parse_dates=["time"])], 7)
        assert (ours.result.total_count, ours.result.totals("alarm").sum()) == (
            len(peer.result),
            peer.result["alarm"].sum(),
        )
        return [
            speedup("5 million events, read and binned; pandas' read and date parsing alone", ours, peer.warm, 1 / 3),
            bounded("Its memory over that for a tenth of the events", peak_bytes(read) / small, 11, "x"),
        ]


MEASUREMENTS = [against_pandas]
