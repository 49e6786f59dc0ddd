import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax.models.zeros import extra_zeros

BINS = np.arange(400)
CHANCE = np.random.default_rng(1).random((400, 3))


def simulated(missed, level=30, size=30):
    counts = np.random.default_rng(0).negative_binomial(size, size / (size + level), np.shape(missed))
    return dhp.Counts(pd.DataFrame(np.where(missed, 0, counts), pd.date_range("2015-01-05", periods=400, freq="7D")))


@pytest.mark.parametrize("share", [0.15, 0.3])
@pytest.mark.parametrize("columns", [0, [0, 1, 2], [0, 0, 0]], ids=["one", "a panel", "a panel that misses together"])
def test_the_share_of_missed_reports_is_found(share, columns):
    assert extra_zeros(simulated(CHANCE[:, columns] < share), []) == pytest.approx(share, abs=0.08)


@pytest.mark.parametrize(
    "missed",
    [CHANCE[:, 0] < 0.02, (BINS > 300) & (BINS < 380), BINS % 7 > 4, (CHANCE[:, 0] < 0.3) & (BINS < 300)],
    ids=["rare", "a closure", "a weekly habit", "stopped"],
)
def test_other_zeros_are_not_taken_for_missed_reports(missed):
    assert extra_zeros(simulated(missed), []) == 0


@pytest.mark.parametrize(("level", "size"), [(0.2, 30), (3, 30), (3, 1), (20, 0.5)])
def test_the_zeros_of_small_or_widely_spread_counts_are_not_extra(level, size):
    assert extra_zeros(simulated(BINS < 0, level, size), []) == 0


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("columns", [[0], [0, 1, 2]], ids=["one", "a panel"])
def test_the_default_model_forecasts_missed_reports_and_the_usual_counts_between_them(columns, tmp_path):
    data = simulated(CHANCE[:, columns] < 0.3)
    dhp.fit(data[:320]).save(tmp_path / "fit.dhp")
    fit, later = dhp.load(tmp_path / "fit.dhp"), data.dense()[320:]
    assert any("extra zeros" in note for note in fit.notes)
    paths = fit.forecast(4, key=0).paths
    assert (paths == 0).mean() == pytest.approx(0.3, abs=0.06)
    assert np.median(paths[paths > 0]) == pytest.approx(30, rel=0.2)
    truth = np.where(later == 0, np.log(0.3), np.log(0.7) + stats.nbinom.logpmf(later, 30, 0.5)).sum()
    assert fit.score(data[320:]).total > truth - 0.1 * later.size
