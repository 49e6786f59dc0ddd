import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax import parts
from tests.parts.test_feedback import known

pytestmark = pytest.mark.filterwarnings("ignore:The model is explosive")

# Each count doubles the last. Large ones hardly differ from their means, and so show the ceiling.
PLAIN = dhp.models.geometric(1.0, 2.0, 1.0)
MODEL = PLAIN.replace(feedback=(parts.Ceiling(),))
COUNTS = np.array([300.0, 9997, 800, np.nan, 2000, 5000])
STEPS = 30


def last_mean(result, **scenario):
    return result.forecast(STEPS, key=0, n_paths=10, **scenario).mean[-1]


def test_scores_and_the_first_bins_are_as_without_it():
    fit, plain = known(MODEL, COUNTS), known(PLAIN, COUNTS)
    assert fit.score([1e5, 2e5]).total == pytest.approx(plain.score([1e5, 2e5]).total, rel=1e-12)
    np.testing.assert_array_equal(fit.forecast(2, key=0).paths, plain.forecast(2, key=0).paths)


def test_each_path_keeps_to_a_ceiling_of_its_own_with_a_pareto_distribution():
    ahead = known(MODEL, COUNTS).forecast(STEPS, key=0, n_paths=4000)
    assert stats.kstest(ahead.paths[:, -1, 0], stats.pareto(1, scale=4e4).cdf).statistic < 0.025
    np.testing.assert_allclose(ahead.paths[:, -1], ahead.paths[:, -5], rtol=0.04)
    assert ahead.mean[-1, 0] == pytest.approx(8e4)


@pytest.mark.parametrize("later", [[3e6], [3e6, 10, 2e6], [1e8]], ids=str)
def test_later_counts_raise_the_record_in_a_fit_and_in_a_state(later):
    fit, ages = known(MODEL, COUNTS), np.arange(len(later))[::-1]
    record = (1e16 + (0.999**ages * (np.power(later, 4.0) - 1e16).clip(min=0)).sum()) ** 0.25
    assert max(later) <= 1.001 * record < 1.1 * max(later)
    for result in (fit.update(later), fit.state.update(later)):
        assert last_mean(result) == pytest.approx(8 * record)


def test_a_quiet_series_may_grow_as_the_panels_others_have():
    model = MODEL.with_values({"gain": 2 * np.eye(3), "baseline": np.ones(3)})
    counts = np.array([[1, 296, 2697], [0, 5, 5]])
    np.testing.assert_allclose(last_mean(known(model, counts)), [8 * 1001, 8 * 1001, 8 * 2700])


def test_a_background_or_given_events_above_the_record_are_not_cut():
    stable = dhp.models.geometric(1.0, 0.5, 1.0).replace(feedback=MODEL.feedback)
    added = known(stable, [1, 2, 0]).forecast(2, key=0, add_events=[{"series": "count"}] * 500)
    assert added.mean[1, 0] == pytest.approx(1 + 0.5 * 501)
    assert last_mean(known(stable.with_values({"baseline": 1000.0}), [1, 2, 0])) == pytest.approx(2000)


def test_counts_beside_a_late_report_raise_the_ceiling():
    model = dhp.models.geometric(np.ones(2), 0.5 * np.eye(2), 1.0).replace(feedback=MODEL.feedback)
    fit = known(model, np.ones((5, 2))).update(np.array([[1000, np.nan]]))
    assert fit.forecast(1, key=0).mean[0, 0] == pytest.approx(501)


def test_a_simulation_from_nothing_needs_a_record_and_keeps_to_it():
    with pytest.raises(dhp.InputError, match="no value for record"):
        MODEL.simulate(STEPS, key=0)
    model = PLAIN.replace(feedback=(parts.Ceiling(record=9997.0),))
    counts = model.simulate(200, key=0).dense()[50:]
    assert 4e4 < counts.mean() < 1e7
    assert counts.var() == pytest.approx(counts.mean(), rel=0.4)


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_models_paths_do_not_run_away_in_a_small_outbreak():
    counts = np.zeros(260)
    counts[np.add.outer([40, 115, 170], np.arange(5))], counts[-4:] = [1, 4, 7, 2, 1], [1, 3, 8, 14]
    fit = dhp.fit(pd.Series(counts, pd.date_range("2015-01-05", periods=260, freq="7D")))
    ahead = fit.forecast(16, key=0)
    assert 4 * counts.max() < ahead.interval()[1].max() < 30 * counts.max()
    assert ahead.paths.mean(0).max() < 10 * counts.max()
    assert "a ceiling of at least 4 times the highest count" in fit.summary()
