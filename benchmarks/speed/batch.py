"""Many simulated series of 500 bins, with the seasonal negative binomial model that hhh4 also fits."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import dhp_jax as dhp
from benchmarks.measure import bounded, hhh4, peak_gigabytes, speedup, timed

MODEL = dhp.models.endemic_epidemic(period=52)


def simulated(n_series):
    rng, counts = np.random.default_rng(0), np.zeros((n_series, 500), np.int32)
    level, gain, size, phase = rng.uniform([0, 0.2, 3, 0], [3, 0.7, 20, 6.3], (n_series, 4)).T
    for t in range(500):
        mean = np.exp(level + 0.5 * np.sin(2 * np.pi * t / 52 + phase)) + gain * counts[:, t - 1]
        counts[:, t] = rng.poisson(mean * rng.gamma(size, 1 / size))
    return list(counts)


def many_against_hhh4():
    series = simulated(10_000)
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(np.transpose(series[:100])).to_csv(path := Path(folder) / "counts.csv")
        peer = hhh4("loop", path)
    ours = timed(lambda: [(each.converged, each.log_likelihood) for each in dhp.fit_many(series, MODEL)], 2)
    few = timed(lambda: dhp.fit_many(series[:1000], MODEL), 3)
    converged, likelihoods = np.transpose(ours.result)
    assert converged.all()
    np.testing.assert_allclose(likelihoods[:100], peer["log_likelihood"], atol=1e-4)
    return [
        speedup("10,000 series; a loop of R's hhh4, timed on 100 of them", ours, 100 * peer["seconds"], 20),
        bounded("Peak memory", peak_gigabytes(), 2, " GB"),
        bounded("Its time over that for 1,000 series", ours.warm / few.warm, 11, "x"),
    ]


MEASUREMENTS = [many_against_hhh4]
