"""The same work on a GPU and on the CPU beside it. All data are simulated."""

import jax
import numpy as np

import dhp_jax as dhp
from benchmarks.measure import Skipped, duration, timed
from benchmarks.speed import batch, continuous, gp


def compared(name, work, tolerance=1e-8, forced=False):
    """`work` returns figures, which must be the same on both. Small work reaches the GPU only if `forced`."""
    if jax.default_backend() != "gpu":
        raise Skipped("JAX finds no GPU")
    row, runs = {"measure": name + " (forced)" * forced}, []
    for side, device in {"CPU": "cpu", "GPU": "gpu" if forced else None}.items():
        with jax.default_device(device):
            runs.append(run := timed(work, 1))
        row |= {f"{side}, first call": duration(run.first), f"{side}, warm": duration(run.warm)}
    np.testing.assert_allclose(runs[1].result, runs[0].result, rtol=tolerance)
    return [row | {"GPU, when warm": f"{runs[0].warm / runs[1].warm:.2g}x as fast"}]


def likelihoods(*fits):
    assert all(each.converged for each in fits)
    return np.array([each.log_likelihood for each in fits])


def default_model():
    data = dhp.examples.cases()
    return compared("The default model, 312 bins", lambda: likelihoods(dhp.fit(data)), 1e-6, forced=True)


def nuts():
    data = dhp.examples.cases()

    def ratio():
        return dhp.sample(data, "geometric", key=0, n_chains=2, n_warmup=200, n_draws=200).spectral_radius

    return compared("NUTS, geometric, 312 bins: 2 chains of 400 steps", ratio, 0.02, forced=True)


def many_series():
    series = batch.simulated(10_000)
    rows = compared("10,000 series of 500 bins", lambda: likelihoods(*dhp.fit_many(series, batch.MODEL)))
    fits = dhp.fit_many(series[:1500], batch.MODEL)
    return rows + compared(
        "Forecasts of 1,500 of them, 8 bins ahead", lambda: fits.forecast(8, key=0)["q0.9"].sum(), 1e-3
    )


def many_gaussian_processes():
    series, model = batch.simulated(256), dhp.models.gp(max_lag=20)
    return compared("GP-DHP, 256 series of 500 bins", lambda: likelihoods(*dhp.fit_many(series, model)).sum(), 1e-5)


def long_gaussian_process():
    data, model = gp.simulated(1_000_000), dhp.models.gp(**gp.BASELINE, **gp.KERNEL)
    return compared("GP-DHP, 1,000,000 bins, scales given", lambda: likelihoods(dhp.fit(data, model)))


def long_event_log():
    times, end = continuous.seasonal_weibull(150_000)
    fit = dhp.continuous.fit
    return compared("A Weibull kernel, 150,000 events", lambda: likelihoods(fit(times, kernel="weibull", end=end)))


MEASUREMENTS = [many_series, many_gaussian_processes, long_gaussian_process, long_event_log, nuts, default_model]
