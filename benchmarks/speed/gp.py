"""GP-DHP against dense linear algebra, and at large sizes. All series are simulated."""

import numpy as np

import dhp_jax as dhp
from benchmarks.measure import bounded, peak_gigabytes, speedup, timed
from tests.reference import gaussian_process as dense

BASELINE = {"level_scale": 2.0, "periodic_scale": 1.0, "periodic_length": 1.0, "trend_scale": 1e-4}
KERNEL = {"kernel_scale": 0.5, "kernel_length": 5.0, "attenuation": 0.1}


def simulated(n_bins):
    season = dhp.parts.sinusoidal(52).replace(level=3.0, coefficients=[1.0, 0.0])
    return dhp.models.geometric(season, 0.6, 0.3).simulate(n_bins, key=0)


def against_dense():
    data = simulated(4000)
    counts, lag_prior = data.values[:, 0] * 1.0, dense.kernel_covariance(100, **KERNEL)
    lags = dense.lag_matrix(counts, 100)

    def solve():
        covariance = dense.baseline_covariance(4000, 52, **BASELINE) + lags @ lag_prior @ lags.T
        return lag_prior @ lags.T @ dense.collapsed_mode(counts, covariance, barriers=[1e-10])

    peer, ours = timed(solve, 3), timed(lambda: dhp.fit(data, dhp.models.gp(**BASELINE, **KERNEL)), 100)
    np.testing.assert_allclose(ours.result.model.kernel_values(100).ravel(), peer.result, atol=1e-6)
    grid = timed(lambda: dhp.fit(data, dhp.models.gp(level_scale=2.0), hyperparameters="grid"), 1)
    learned = timed(lambda: dhp.fit(data, dhp.models.gp()), 1)
    return [
        speedup("T = 4,000, scales given; dense collapsed Newton in SciPy", ours, peer.warm, 100),
        bounded("The 1,296-point grid", grid.warm / peer.warm, 3, " dense solves", grid),
        bounded("Scales learned by evidence (the default)", learned.warm / peer.warm, None, " dense solves", learned),
    ]


def a_million_bins():
    data, model = simulated(1_000_000), dhp.models.gp(**BASELINE, **KERNEL)
    small, large = (timed(lambda size=size: dhp.fit(data[:size], model), 1) for size in (100_000, 1_000_000))
    assert large.result.converged
    return [
        bounded("T = 1,000,000 with 100 lags: peak memory", peak_gigabytes(), 2, " GB", large),
        bounded("Its time over that at T = 100,000", large.warm / small.warm, 14, "x"),
    ]


def all_lags():
    data, scales = simulated(100_000), BASELINE | KERNEL | {"attenuation": 0.005, "kernel_scale": 0.1}
    run = timed(lambda: dhp.fit(data, dhp.models.gp(max_lag=99_999, **scales), solver="collapsed"), 1)
    assert run.result.converged
    np.testing.assert_allclose(run.result.model.kernel_values(10).ravel(), 0.18 * 0.7 ** np.arange(10), atol=0.02)
    return [
        bounded(
            "Collapsed solver, T = 100,000, all lags, attenuation 0.005: peak memory",
            peak_gigabytes(),
            None,
            " GB",
            run,
        )
    ]


MEASUREMENTS = [against_dense, a_million_bins, all_lags]
