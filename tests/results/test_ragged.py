"""Panels in which some series are reported later than others."""

import numpy as np
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.assessment.ending import ending_doubts
from dhp_jax.data.gaps import closing_gap
from dhp_jax.prediction.members import Members

BASELINE, GAIN = np.array([2.0, 1.0]), np.array([[0.5, 0.3], [0.2, 0.7]])
COUNTS = np.array([[5, 5], [10, 200], [90, np.nan], [0, np.nan], [40, np.nan]])
MODEL = dhp.models.geometric(BASELINE, GAIN, 1.0).fix("baseline", "gain", "decay")


def moments(counts, baseline=BASELINE):
    """Of the bin after the counts. With a decay of 1, each bin is Poisson given the one before."""
    mean, covariance = counts[0], np.zeros((2, 2))
    for row in [*counts[1:], np.full(2, np.nan)]:
        drawn, mean = np.isnan(row), baseline + mean @ GAIN
        covariance = (np.diag(mean) + GAIN.T @ covariance @ GAIN) * np.outer(drawn, drawn)
        mean = np.where(drawn, mean, row)
    return mean, np.diag(covariance)


@pytest.fixture(scope="module")
def fit():
    return dhp.fit(COUNTS, MODEL)


def test_a_forecast_draws_the_missing_counts_and_keeps_the_known_ones(fit):
    ahead, (means, variances) = fit.forecast(1, key=0, n_paths=20_000), moments(COUNTS)
    np.testing.assert_allclose(ahead.mean[0], means, rtol=1e-10)
    np.testing.assert_allclose(ahead.paths[:, 0].mean(0), means, rtol=0.005)
    np.testing.assert_allclose(ahead.paths[:, 0].var(0), variances, rtol=0.04)
    np.testing.assert_allclose(fit.risk()["expected"].iloc[:2], means)


def test_sparse_paths_keep_the_known_counts_too():
    model = MODEL.with_values({"baseline": BASELINE / 1000})
    ahead = dhp.fit(COUNTS, model).forecast(4000, key=0, n_paths=2000, add_events={"series": "1", "bin": 3000})
    (means, variances), first = moments(COUNTS, BASELINE / 1000), ahead.totals(0, 1)
    assert ahead.mean.mean() < 0.25
    np.testing.assert_allclose(first.mean(0), means, rtol=0.015)
    np.testing.assert_allclose(first.var(0), variances, rtol=0.12)
    np.testing.assert_allclose(ahead.totals(3001, 3002).mean(0), ahead.mean[3001], rtol=0.15)


@pytest.mark.parametrize("horizon", [1, 3000])
def test_known_marks_are_kept_and_missing_ones_drawn(horizon):
    data = dhp.Counts([[0, 1], [40, np.nan]], marks={"alarm": [[0, 0], [30, 0]]})
    channel = parts.Channel(parts.DiagonalGain(0.5), parts.Geometric(1.0), marking=parts.Marking("alarm"))
    model = dhp.Hawkes(parts.Constant(0.1), channel).start(data)
    ahead = dhp.fit(data, model.fix(*model.values)).forecast(horizon, key=0, mark_probability={"alarm": 0.2})
    np.testing.assert_allclose(ahead.mean[0], [0.1 + 0.5 * 30, 0.1 + 0.5 * 0.2 * 0.1])
    np.testing.assert_allclose(ahead.totals(0, 1).mean(0), ahead.mean[0], rtol=0.03, atol=0.04)


def test_feedback_takes_in_the_known_counts():
    model = dhp.Hawkes(parts.Constant(9.0), channels=(), feedback=[parts.Momentum(0.5)]).fix("baseline", "momentum")
    fit = dhp.fit(COUNTS, model)
    assert fit.risk()["expected"].iloc[0] == pytest.approx(model.intensity(fit.data.append([0, 0]))[-1, 0])


def test_a_batch_a_simulation_and_a_saved_state_agree_with_the_forecast(fit, tmp_path):
    table = dhp.fit_many([COUNTS, COUNTS[:4]], MODEL).forecast(1, key=0)
    np.testing.assert_allclose(table["mean"], np.r_[moments(COUNTS)[0], moments(COUNTS[:4])[0]], rtol=1e-10)
    means, variances = moments(COUNTS)
    firsts = np.array([MODEL.simulate(1, key=seed, after=fit.data).values[0] for seed in range(100)])
    assert (abs(firsts.mean(0) - means) < 4 * np.sqrt(variances / 100)).all()
    fit.state.save(tmp_path / "state.dhp")
    np.testing.assert_allclose(dhp.load(tmp_path / "state.dhp").risk()["expected"].iloc[:2], means)


def test_a_backtest_scores_the_forecast_that_was_possible():
    counts = np.r_[COUNTS[:3], [[70, 160]]]
    scores = dhp.backtest(counts, MODEL, key=0, horizon=1, test_from=3, n_fits=1, n_paths=20_000).scores
    possible = np.arange(400)
    chances = stats.poisson.pmf(possible, (BASELINE + counts[1] @ GAIN)[1])
    means = BASELINE + np.c_[np.full(400, 90), possible] @ GAIN
    expected = np.log(chances @ stats.poisson.pmf(counts[-1], means))
    np.testing.assert_allclose(scores.query("forecaster == 'model'")["log_score"], expected, atol=0.02)


def test_under_a_link_the_first_mean_allows_for_the_drawn_counts():
    model = dhp.models.geometric(0.01, np.eye(2), 1.0).replace(link=parts.Softplus()).fix("baseline", "gain", "decay")
    ahead = dhp.fit([[1, 1], [0, 0], [3, np.nan]], model).forecast(1, key=0, n_paths=20_000)
    after = np.logaddexp(0, 0.01 + np.arange(20))  # The mean after each count.
    np.testing.assert_allclose(ahead.mean[0], [after[3], stats.poisson.pmf(range(20), after[0]) @ after], rtol=0.015)


def test_a_series_that_has_ended_is_warned_of_and_each_other_is_checked_on_its_own_last_count():
    counts = np.full((30, 3), 9.0)
    counts[-3:, 1], counts[-17:, 2] = [40, np.nan, np.nan], np.nan
    data = dhp.Counts(counts, series=["prompt", "late", "ended"])
    assert (closing_gap(data), closing_gap(data[:-1])) == (2, 16)
    ended, high = ending_doubts(Members.single(dhp.Hawkes(parts.Constant(9.0), channels=())), data)
    assert "missing in ended (17 periods)." in ended
    assert "27, is unusually high: 40 against 9.0 expected in late." in high
