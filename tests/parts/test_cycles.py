"""Feedback on the time of day and of the week, across changes of the clocks, and on the month of the year."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax import parts

DRIFTS = parts.DailyCycleDrift(48, 0.6), parts.CycleDrift(336, 0.5, local_time=True)
MODEL = dhp.Hawkes(parts.Constant(9.0), feedback=DRIFTS)
SPRING, AUTUMN = "2024-03-31 01:00", "2024-10-27 01:00"  # In UTC.


def around(change, before=400, after=420):
    times = pd.Timestamp(change, tz="UTC") + pd.to_timedelta(30 * np.arange(-before, after), "min")
    times = times.tz_convert("Europe/Berlin")
    return pd.Series(np.random.default_rng(0).poisson(np.where(times.hour < 8, 1, 15)) * 1.0, times)


def expected(counts, known=None):
    """With averages kept under the name of each local time. After `known` bins, each count is taken to be its mean."""
    seen, means = {}, []
    for now, (time, count) in enumerate(counts.items()):
        mean, stages = 9.0, []
        for slot, strength, decay in ((f"{time:%H:%M}", 0.6, 0.2), (f"{time:%a %H:%M}", 0.5, 0.3)):
            sums = seen.setdefault(slot, np.zeros(2))
            stages.append((sums, decay, mean))
            mean *= ((sums[0] + decay) / (sums[1] + decay)) ** strength
        for sums, decay, before in stages:
            sums += decay * (np.array([count if known is None or now < known else mean, before]) - sums)
        means.append(mean)
    return np.array(means)


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
def test_cycles_keep_to_local_time_in_fits_updates_and_forecasts(change):
    counts = around(change)
    data, truth = dhp.Counts(counts), expected(counts)
    np.testing.assert_allclose(MODEL.intensity(data)[:, 0], truth, rtol=1e-9)
    fit = dhp.fit(data[:390], MODEL.fix(*MODEL.values))
    for stop in (399, 400, 401):
        state = fit.state.update(data[390:stop])
        assert state.risk()["expected"].iloc[0] == pytest.approx(truth[stop], rel=1e-9)
    ahead = fit.forecast(60, key=0, n_paths=2).mean[:, 0]
    np.testing.assert_allclose(ahead, expected(counts[:450], known=390)[390:], rtol=1e-9)


def test_a_run_after_a_change_of_the_clocks_starts_afresh():
    runs = around(AUTUMN, 400, 30), around(AUTUMN, -100, 490)
    apart = sum(stats.poisson.logpmf(run, expected(run)).sum() for run in runs)
    assert MODEL.log_likelihood(dhp.Counts.from_runs([*map(dhp.Counts, runs)])) == pytest.approx(apart, rel=1e-9)


def test_a_cycle_counts_elapsed_bins_unless_asked_for_local_time():
    counts, model = around(SPRING), MODEL.replace(feedback=(parts.CycleDrift(48),))
    np.testing.assert_array_equal(model.intensity(dhp.Counts(counts)), model.intensity(counts.to_numpy()))


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
def test_a_break_in_a_cycle_keeps_to_local_time_if_asked(change):
    times = around(change, 400, 96).index
    closed = (times.hour >= 12) & (times.hour < 18)
    data = dhp.Counts(pd.Series(np.where(closed, 0, 100), times))
    for local_time in (True, False):
        model = dhp.Hawkes(parts.Constant(100.0), feedback=[parts.CycleBreak(period=48, local_time=local_time)])
        assert ((model.intensity(data)[400:, 0] < 50) == closed[400:]).all() == local_time


@pytest.mark.parametrize(
    ("step", "n_bins", "n_series", "periods"),
    [
        ("h", 400, 1, [24, 168]),
        ("15min", 400, 1, [96]),
        ("12h", 60, 1, [2, 14]),
        ("h", 400, 200, [24]),
        ("h", 40, 1, []),
        ("7h", 400, 1, []),
        ("D", 400, 1, [7]),
        ("W", 400, 1, []),
        ("MS", 24, 1, [12]),
        ("MS", 23, 1, []),
        ("QS", 60, 1, []),
    ],
)
def test_the_default_model_follows_the_cycles_that_the_data_cover_twice(step, n_bins, n_series, periods):
    data = dhp.Counts(pd.DataFrame(np.ones((n_bins, n_series)), pd.date_range("2024-01-01", periods=n_bins, freq=step)))
    assert [part.cycle for part in dhp.models.auto().start(data).feedback if part.cycle > 1] == periods
    assert all(part.cycle == 1 for part in dhp.models.auto(period=[]).start(data).feedback)


def test_undated_counts_get_the_cycles_that_their_seasons_suggest():
    for period, cycles in ((24, [24, 168]), (12, [12]), (7, [7]), (52, [])):
        counts = np.random.default_rng(0).poisson(20 + 15 * np.sin(2 * np.pi * np.arange(500) / period))
        assert [part.cycle for part in dhp.models.auto().start(dhp.Counts(counts)).feedback if part.cycle > 1] == cycles


@pytest.mark.slow
@pytest.mark.ci
def test_a_batch_keeps_each_series_to_its_own_clock():
    series = around(SPRING, 400, 400), around(AUTUMN, 780, 10), around(AUTUMN, 810, -5)
    model = MODEL.fix("daily_cycle_drift", "cycle_drift")
    fits = dhp.fit_many([*map(dhp.Counts, series)], model)
    ahead = fits.forecast(20, key=0, n_paths=2)["mean"].to_numpy().reshape(3, 20)
    for counts, fit, means in zip(series, fits, ahead, strict=True):
        alone = dhp.fit(counts, model)
        assert fit.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-6)
        np.testing.assert_allclose(means, alone.forecast(20, key=0, n_paths=2).mean[:, 0], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_models_paths_do_not_run_away_overnight():
    rng, recent, counts = np.random.default_rng(0), 1000.0, []
    for hour in range(24 * 42):
        factor = np.exp(0.5 * np.sin(hour * np.pi / 12) + 0.05 * rng.standard_t(4))
        counts.append(recent := rng.poisson(factor * (200 + 0.7 * recent)))
    fit = dhp.fit(pd.Series(counts, pd.date_range("2024-01-01", periods=len(counts), freq="h")))
    assert fit.forecast(48, key=0).quantiles([0.99]).max() < 1.5 * max(counts)


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_model_learns_opening_hours_and_takes_them_for_no_excitation(monkeypatch):
    times = pd.date_range("2024-02-12", periods=24 * 7 * 9, freq="h", tz="Europe/Berlin")
    means = np.where((times.hour >= 9) & (times.hour < 17) & (times.day_of_week < 5), 100, 5)
    counts = np.random.default_rng(0).poisson(means)
    data, split = dhp.Counts(pd.Series(counts, times)), 24 * 47
    fit, truth = dhp.fit(data[:split]), stats.poisson.logpmf(counts, means)[split:].sum()
    monkeypatch.setattr("dhp_jax.models.automatic.cycle_drifts", lambda data, terms: [])
    lost, with_harmonics_alone = (truth - each.score(data[split:]).total for each in (fit, dhp.fit(data[:split])))
    assert lost < with_harmonics_alone / 2
    assert "no clear sign that events lead to others" in " ".join(fit.notes)


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_model_follows_months_that_each_wander_over_the_years(monkeypatch):
    times, rng = pd.date_range("2000-01-01", periods=240, freq="MS"), np.random.default_rng(0)
    means = 100 * np.exp(rng.normal(0, 0.1, (20, 12)).cumsum(0).ravel())
    data = dhp.Counts(pd.Series(rng.poisson(means), times))
    fit = dhp.fit(data[:192])
    monkeypatch.setattr("dhp_jax.models.automatic.cycle_drifts", lambda data, terms: [])
    assert fit.score(data[192:]).total > dhp.fit(data[:192]).score(data[192:]).total + 5
    assert "patterns of months" in " ".join(fit.notes)
