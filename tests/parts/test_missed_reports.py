import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.models.zeros import shows_missed_reports
from tests.parts.test_feedback import known
from tests.reference import feedback

PLAIN = dhp.models.geometric(20.0, 0.5, 0.6, family=parts.NegativeBinomial(12.0))
MODEL = PLAIN.replace(feedback=(parts.MissedReports(0.8, 0.25, 0.5),))
USUAL = np.random.default_rng(0).negative_binomial(12, 12 / 52, 61) * 1.0
COUNTS = np.where(np.isin(np.arange(61), [8, 20, 21, 22, 39, 45, 60]), 0, USUAL)


def expected(counts):
    """The chance of a missed report, and the distribution of one that arrives."""
    missed, mean, size = feedback.with_missed_reports(counts, PLAIN.intensity(counts)[:, 0], 12.0, 0.8, 0.25, 0.5)
    return missed, stats.nbinom(size, size / (size + mean))


def log_probabilities(counts):
    missed, arrived = expected(counts)
    return np.log(missed * (counts == 0) + (1 - missed) * arrived.pmf(counts))


def held_back(seed, share, made_up=True):
    """Simulated days with about 60 counts, some of whose reports are missed."""
    rng = np.random.default_rng(seed)
    counts, missed = rng.negative_binomial(40, 0.4, 360), rng.random(360) < share
    for day in np.flatnonzero(missed[:-1]):
        counts[day : day + 2] = 0, counts[day + 1] + made_up * counts[day]
    return dhp.Counts(pd.Series(counts, pd.date_range("2015-01-05", periods=360)))


def test_means_scores_and_residuals_equal_a_plain_loop():
    (missed, arrived), fit = expected(COUNTS), known(MODEL, COUNTS[:40])
    np.testing.assert_allclose(MODEL.intensity(COUNTS)[:, 0], (1 - missed) * arrived.mean(), rtol=1e-6)
    assert fit.score(COUNTS[40:]).total == pytest.approx(log_probabilities(COUNTS)[40:].sum(), rel=1e-5)
    at_most = missed + (1 - missed) * arrived.cdf(COUNTS)
    np.testing.assert_allclose(fit.calibration(COUNTS[40:]).residuals["at_most"], at_most[40:], rtol=1e-4)


def test_a_backlog_outlasts_a_blank_bin_but_not_its_run():
    gappy = np.where(np.isin(np.arange(61), [9, 30]), np.nan, COUNTS)
    assert MODEL.log_likelihood(gappy) == pytest.approx(np.nansum(log_probabilities(gappy)), rel=1e-5)
    runs = COUNTS[:21], COUNTS[21:]
    apart = sum(log_probabilities(run).sum() for run in runs)
    assert MODEL.log_likelihood(dhp.Counts.from_runs(runs)) == pytest.approx(apart, rel=1e-5)


def test_a_state_and_its_paths_expect_another_zero_or_a_catch_up():
    missed, arrived = expected(np.append(COUNTS, 0))
    state, zero = (
        known(MODEL, COUNTS[:21]).state.update(COUNTS[21:]),
        missed[-1] + (1 - missed[-1]) * arrived.pmf(0)[-1],
    )
    risk, first = state.risk().iloc[0], state.forecast(1, key=0, n_paths=20_000).paths[:, 0, 0]
    assert (risk["expected"], risk["probability"]) == pytest.approx(((1 - missed[-1]) * arrived.mean()[-1], 1 - zero))
    assert (first == 0).mean() == pytest.approx(zero, abs=0.01)
    assert (first[first > 0].mean(), first[first > 0].std()) == pytest.approx(
        (arrived.mean()[-1], arrived.std()[-1]), rel=0.03
    )


@pytest.mark.parametrize("extra_zeros", [0.0, 0.1])
def test_the_forecast_mean_allows_for_the_catch_ups_in_the_paths(extra_zeros):
    model = MODEL.replace(observation=parts.ZeroInflated(parts.NegativeBinomial(12.0), extra_zeros))
    ahead = known(model, COUNTS).forecast(15, key=0, n_paths=20_000)
    np.testing.assert_allclose(ahead.mean, ahead.paths.mean(0), rtol=0.04)


def test_the_forecast_mean_of_steady_counts_takes_no_chance_of_a_miss_for_a_break():
    guards = parts.LevelBreak(), parts.MissedReports(catch_up=0.0)
    model = dhp.Hawkes(parts.Constant(1e6), (), parts.NegativeBinomial(1e6), feedback=guards)
    ahead = known(model, np.repeat([1e6, 0, 1e6], [20, 1, 10])).forecast(30, key=0, n_paths=10)
    np.testing.assert_allclose(ahead.mean, 1e6, rtol=0.015)


def test_zeros_that_the_mean_explains_change_almost_nothing():
    counts = np.random.default_rng(0).poisson(1.0, 200)
    plain = PLAIN.with_values({"baseline": 0.5})
    guarded = plain.replace(feedback=MODEL.feedback)
    np.testing.assert_allclose(guarded.intensity(counts), plain.intensity(counts), rtol=0.01)
    assert guarded.log_likelihood(counts) == pytest.approx(float(plain.log_likelihood(counts)), abs=0.1)


def test_a_family_without_spread_is_refused():
    with pytest.raises(dhp.InputError, match="leave out Volatility and MissedReports"):
        dhp.fit(COUNTS, dhp.models.geometric().replace(feedback=MODEL.feedback))


def test_only_several_unlikely_zeros_are_learned_from():
    assert shows_missed_reports(held_back(0, 0.03), [])
    assert not shows_missed_reports(dhp.Counts(COUNTS[:20]), [])
    assert not shows_missed_reports(dhp.Counts(np.random.default_rng(0).poisson(2.0, 400)), [])
    assert not shows_missed_reports(dhp.Counts(np.random.default_rng(0).poisson(7.0, (300, 100))), [])


@pytest.mark.slow
def test_simulated_missed_reports_are_recovered():
    truth = MODEL.with_values({"size": 4.0, "baseline": 6.0, "missed_again": 0.5, "missed_later": 0.8})
    fit = dhp.fit(truth.simulate(40_000, key=0), PLAIN.replace(feedback=(parts.MissedReports(),)))
    assert fit.converged
    for name in ("catch_up", "missed_again", "missed_later"):
        assert fit.model.values[name] == pytest.approx(truth.values[name], abs=0.15)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("made_up", [True, False])
def test_the_default_model_learns_whether_missed_reports_are_made_up(made_up):
    data = held_back(1, 0.05, made_up)
    fit = dhp.fit(data[:240])
    assert fit.model.values["catch_up"] == pytest.approx(float(made_up), abs=0.25)
    assert (np.median(fit.update([60, 60, 0]).forecast(1, key=0).paths) > 90) == made_up
    assert any("look like missed reports" in note for note in fit.notes)


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_model_meets_a_first_missed_report_unless_it_is_given_a_family():
    data = held_back(1, 0.0)[:240]
    fit = dhp.fit(data)
    assert not any("look like missed reports" in note for note in fit.notes)
    assert (fit.forecast(1, key=0).paths == 0).mean() < 0.01
    paths = fit.update([0]).forecast(1, key=0).paths
    assert (paths == 0).mean() == pytest.approx(0.3, abs=0.06)
    assert np.quantile(paths, 0.9) > 120
    assert "catch_up" not in dhp.fit(data, dhp.models.auto(family="nbinom")).model.values
