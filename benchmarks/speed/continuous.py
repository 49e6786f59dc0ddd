"""Continuous-time fits of simulated events, against packages from PyPI."""

import itertools
import multiprocessing

import numpy as np

from benchmarks.measure import bounded, peak_gigabytes, speedup, timed
from dhp_jax import continuous

END = 4018.0  # Eleven years, in days.
_PATIENCE = 7  # morie is stopped once it has taken this many times as long, so the ratio is a floor.


def seasonal_weibull(events):
    baseline = continuous.Seasonal(0.4 * events / END, [0.2, 0.2, -0.15])
    times = continuous.model(continuous.Weibull(0.7, 10 * END / events), baseline, 0.65).simulate(END, key=0).times
    return times[:events], times[events]


def morie_fit(*arguments):
    from morie import tps_hawkes_advanced

    # morie's residuals cost O(n^2), many minutes a fit at the larger size. It is spared them, though we compute ours.
    tps_hawkes_advanced._time_rescaling_residuals = lambda *_, **__: np.linspace(0.01, 0.99, 50)
    return timed(lambda: -tps_hawkes_advanced.fit_hawkes_general(*arguments)["nll"], 0)


def eight_fits(events):
    times, end = seasonal_weibull(events)
    ours = timed(lambda: continuous.compare(times, end=end), 1)
    memory, table = peak_gigabytes(), ours.result.table()
    assert ours.result.best == "weibull, sinusoidal"
    assert table["converged"].all()
    name, spent, limit = f"Eight fits of {events:,} events, true model first; morie", 0.0, _PATIENCE * ours.warm
    pairs = itertools.product(["exponential", "gamma", "weibull", "lomax"], ["constant", "sinusoidal"])
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(morie_fit, (times[:300], times[300], "gamma"))
        for done, pair in enumerate(pairs):
            try:
                peer = pool.apply_async(morie_fit, (times, end, *pair)).get(limit - spent)
            except multiprocessing.TimeoutError:
                name, spent = f"{name}, stopped with {done} done", limit
                break
            assert table.loc[", ".join(pair), "log_likelihood"] >= peer.result - 1e-7 * events - 1e-3
            spent += peer.first
    return [speedup(name, ours, spent, 5), bounded("Their peak memory", memory, 2, " GB")]


def small_against_morie():
    return eight_fits(10_000)[:1]


def large_against_morie():
    return eight_fits(151_675)


def against_hawkes_rs():
    from hawkes import univariate

    events = continuous.model(continuous.Exponential(1.5), continuous.Steady(0.5), 0.5).simulate(150_000, key=0)
    ours = timed(lambda: continuous.fit(events.times, end=events.end), 15)
    peer = timed(lambda: univariate.fit(events.times, events.end), 15)
    assert ours.result.log_likelihood >= -peer.result.negative_log_likelihood - 1e-6
    return [speedup("One exponential fit of 150,000 events; hawkes-rs", ours, peer.warm, 1)]


def against_intensify():
    import intensify

    rng = np.random.default_rng(0)
    gain, decay = 0.25 * np.eye(12) + rng.uniform(0.01, 0.035, (12, 12)), rng.uniform(0.7, 3, (12, 12))
    events = continuous.model(continuous.Exponential(decay), continuous.Steady(np.full(12, 0.1)), gain).simulate(
        60_000, key=0
    )
    ours = timed(lambda: continuous.fit(events, per_pair=True), 1)

    def fit():
        kernels = [[intensify.ExponentialKernel(0.05, 1.0) for _ in range(12)] for _ in range(12)]
        lists = [events.times[events.columns == column] for column in range(12)]
        return intensify.MultivariateHawkes(12, np.full(12, 0.1), kernels).fit(lists, T=events.end).log_likelihood

    peer = timed(fit, 0)
    assert ours.result.converged
    assert ours.result.log_likelihood >= peer.result - 1e-3, (ours.result.log_likelihood, peer.result)
    return [speedup(f"12 series, {len(events):,} events, per-pair decays; intensify", ours, peer.warm, 2)]


MEASUREMENTS = [small_against_morie, large_against_morie, against_hawkes_rs, against_intensify]
