import numpy as np
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax.assessment.scoring_rules import diebold_mariano, naive_samples, sample_scores
from dhp_jax.prediction.quantiles import HUB_LEVELS
from tests.reference import discrete

TRUTH = dhp.models.geometric(1.0, 0.6, 0.5)
KNOWN = TRUTH.fix(*TRUTH.values)
COUNTS = TRUTH.simulate(2000, key=0).values
MEANS = discrete.geometric_mean(COUNTS, 1.0, [[0.6]], 0.5)[:, 0]


def test_scores_of_samples_equal_their_definitions():
    samples = np.random.default_rng(0).poisson(6, 2001)
    found, steps = sample_scores(samples[:, None], np.array([9])), np.arange(60)
    assert found["rps"] == pytest.approx((((samples[:, None] <= steps).mean(0) - (steps >= 9)) ** 2).sum())
    quantiles, alphas = np.quantile(samples, HUB_LEVELS, method="inverted_cdf"), 2 * np.array(HUB_LEVELS[:11])
    low, high = quantiles[:11], quantiles[:11:-1]
    intervals = high - low + 2 / alphas * (np.maximum(low - 9, 0) + np.maximum(9 - high, 0))
    assert found["wis"] == pytest.approx((abs(9 - quantiles[11]) / 2 + (alphas / 2) @ intervals) / 11.5)


def test_references_centre_on_the_last_count_and_on_the_last_season():
    history = np.array([[9], [19], [29], [10], [20], [30], [11], [22], [33]])
    np.testing.assert_array_equal(naive_samples(history, 2).mean(0).ravel(), [33, 33])
    np.testing.assert_array_equal(naive_samples(history, 4, 3).mean(0).ravel(), [11, 22, 33, 11])


def test_without_overlap_the_diebold_mariano_test_is_a_t_test():
    differences = np.random.default_rng(0).normal(0.3, 1, 40)
    assert diebold_mariano(differences, 1) == pytest.approx(tuple(stats.ttest_1samp(differences, 0))[:2])


def test_with_overlap_it_keeps_its_size():
    noise = np.random.default_rng(0).normal(size=(1000, 103))
    rejected = [diebold_mariano(np.convolve(row, np.ones(4), "valid"), 4)[1] < 0.05 for row in noise]
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.025)


def test_the_true_model_is_calibrated_and_beats_the_references():
    found = dhp.backtest(COUNTS, KNOWN, key=0, test_from=1000, n_origins=200, n_fits=1, horizon=2, period=7)
    own = found.scores.query("forecaster == 'model' and horizon == 1")
    origins = own["origin"].to_numpy()
    np.testing.assert_allclose(own["log_score"], stats.poisson.logpmf(COUNTS[origins, 0], MEANS[origins]))
    coverage = found.table().loc["model"].filter(like="coverage")
    np.testing.assert_allclose(coverage, [[0.5, 0.8, 0.95]] * 2, atol=0.07)
    assert (found.tests()["relative_wis"] < 1).all()
    assert (found.tests()["p_value"] < 0.05).all()
    np.testing.assert_allclose(found.calibration.pit(), 0.1, atol=0.025)
    assert np.abs(found.calibration.autocorrelation(5)).max() < 0.1
    assert stats.kstest(found.calibration.residuals["residual"], "norm").pvalue > 0.01


def test_a_wrong_model_fails_the_checks():
    checks = dhp.fit(COUNTS, dhp.Hawkes()).calibration(key=0)
    assert checks.autocorrelation(1) > 0.25
    assert checks.coverage(0.8) < 0.77


def test_a_forecast_sees_no_later_count():
    changed = COUNTS[:300].copy()
    changed[280:] += 9
    runs = [dhp.backtest(each, "geometric", key=0, horizon=2, n_origins=6).scores for each in (COUNTS[:300], changed)]
    before = runs[0]["origin"] + runs[0]["horizon"] <= 280
    assert runs[0][before].equals(runs[1][before])
    assert not runs[0][~before].equals(runs[1][~before])


def test_an_improbable_count_raises_an_alert():
    alerts = dhp.fit(COUNTS[:1000], KNOWN).calibration([COUNTS[1000, 0], 30]).alerts()
    assert alerts["time"].tolist() == [1001]
    assert alerts["probability"].item() == pytest.approx(stats.poisson.sf(29, MEANS[1001]), abs=1e-14)
