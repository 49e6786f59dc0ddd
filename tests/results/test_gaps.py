"""Data that end with missing bins. With a decay of 1 the counts are a branching process, whose moments are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.assessment.ending import ending_doubts
from dhp_jax.data.gaps import closing_gap, unreported

GAIN, KNOWN = 0.9, [5.0, 10, 20, 200]
MODEL = dhp.models.geometric(2.0, GAIN, 1.0).fix("baseline", "gain", "decay")


def with_gap(gap):
    return dhp.Counts(np.r_[KNOWN, np.full(gap, np.nan)], start="2024-01-01", step="1D")


def moments(bins):
    """Of the count this many bins after the last known one."""
    mean, variance = KNOWN[-1], 0.0
    for _ in range(bins):
        mean = 2 + GAIN * mean
        variance = mean + GAIN**2 * variance
    return mean, variance


@pytest.fixture(scope="module")
def fit():
    return dhp.fit(with_gap(3), MODEL)


@given(arrays(float, (7, 3), elements=st.sampled_from([0, 4, np.nan, np.nan])))
def test_only_an_unbroken_stretch_at_the_end_is_unreported(values):
    expected = [next((age for age, count in enumerate(column[::-1]) if count >= 0), 7) for column in values.T]
    assert unreported(dhp.Counts(values)).tolist() == expected


def test_a_gap_is_bounded_and_stays_inside_the_last_run():
    assert closing_gap(with_gap(500)) == 64
    assert closing_gap(dhp.Counts.from_runs([[1, np.nan], [np.nan] * 3])) == 2


def test_a_forecast_has_the_mean_and_the_variance_of_one_from_the_last_known_count(fit):
    ahead, (means, variances) = fit.forecast(2, key=0, n_paths=20_000), np.transpose([moments(4), moments(5)])
    assert ahead.times.day.tolist() == [8, 9]
    np.testing.assert_allclose(ahead.mean[:, 0], means, rtol=1e-10)
    np.testing.assert_allclose(ahead.paths[..., 0].var(0), variances, rtol=0.04)
    assert fit.risk()["expected"].iloc[0] == pytest.approx(means[0])


def test_an_added_event_falls_in_the_forecast_and_not_in_the_gap(fit):
    added = fit.forecast(2, key=0, n_paths=20_000, add_events=fit.data.series[0])
    np.testing.assert_allclose(added.mean[:, 0], [moments(4)[0], moments(5)[0] + GAIN])


def test_a_simulation_after_the_data_draws_the_gap_too(fit):
    drawn = [MODEL.simulate(2, key=seed, after=fit.data) for seed in range(200)]
    firsts, (mean, variance) = np.array([each.values[0, 0] for each in drawn]), moments(4)
    assert drawn[0].times.day.tolist() == [8, 9]
    assert abs(firsts.mean() - mean) < 4 * np.sqrt(variance / 200)
    assert firsts.var() == pytest.approx(variance, rel=0.3)


def test_a_batch_forecasts_across_gaps_of_any_length():
    gaps = [0, 1, 3]
    table = dhp.fit_many([with_gap(gap) for gap in gaps], MODEL).forecast(1, key=0, n_paths=20_000)
    means, variances = np.transpose([moments(gap + 1) for gap in gaps])
    np.testing.assert_allclose(table["mean"], means, rtol=1e-10)
    np.testing.assert_allclose(table["q0.975"] - table["q0.025"], 2 * 1.96 * variances**0.5, rtol=0.04)


def test_a_backtest_scores_the_forecast_that_was_possible():
    counts = [*KNOWN, np.nan, np.nan, 150]
    scores = dhp.backtest(counts, MODEL, key=0, horizon=1, test_from=4, n_fits=1, n_paths=20_000).scores
    chances, possible = np.eye(400)[200], np.arange(400)
    for _ in range(3):
        chances = chances @ stats.poisson.pmf(possible, 2 + GAIN * possible[:, None])
    assert scores.query("forecaster == 'model'")["log_score"].item() == pytest.approx(np.log(chances[150]), abs=0.02)
    with pytest.raises(dhp.InputError, match="is missing"):
        dhp.backtest(counts[:-1], MODEL, key=0, horizon=1, test_from=4, n_fits=1)


def test_a_saved_state_keeps_its_gap_until_later_counts_arrive(tmp_path):
    model = dhp.models.geometric(2.0, GAIN, 0.3).fix("baseline", "gain", "decay")
    fit = dhp.fit(with_gap(3), model)
    fit.state.save(tmp_path / "state.dhp")
    state = dhp.load(tmp_path / "state.dhp")
    assert state.latest.total_count == 0
    np.testing.assert_array_equal(state.forecast(2, key=0).paths, fit.state.forecast(2, key=0).paths)
    expected = model.intensity(fit.data.append([90, 0]))[-1, 0]
    assert state.update([90]).risk()["expected"].iloc[0] == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(1,), (1, 2)])
def test_the_gap_keeps_its_own_covariates_and_the_forecast_takes_those_given(shape):
    data = dhp.Counts([[3, 3], [np.nan, np.nan]], covariates={"heat": [0.0, 1.0]})
    baseline = parts.LogLinear([parts.Covariate("heat")], coefficients=[1.0], intercept=0.0)
    model = dhp.Hawkes(baseline, parts.Channel(parts.DiagonalGain(0.5), parts.Geometric(1.0)))
    ahead = dhp.fit(data, model.fix(*model.values)).forecast(1, key=0, covariates={"heat": np.full(shape, 2.0)})
    np.testing.assert_allclose(ahead.mean, np.exp(2) + 0.5 * (np.exp(1) + 0.5 * 3))


def test_the_last_known_count_before_a_gap_is_checked(fit):
    (doubt,) = ending_doubts(fit.members, fit.data)
    assert "2024-01-04, is unusually high" in doubt


@pytest.mark.slow
@pytest.mark.ci
def test_a_report_checks_the_known_counts_of_a_file_that_ends_with_many_blank_rows(command, tmp_path):
    counts = [*np.random.default_rng(0).poisson(5, 60), *[""] * 20]
    (tmp_path / "blank.csv").write_text("t,count\n" + "".join(f"{t},{count}\n" for t, count in enumerate(counts)))
    command("report", "blank.csv", "--model", "geometric")
    assert "later ones that it had not seen" in (tmp_path / "blank_report.html").read_text()
