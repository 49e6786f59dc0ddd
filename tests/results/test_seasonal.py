import re

import numpy as np

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.assessment.seasonal import seasonal_ratios


def seasonal(gain, coefficients, period=52):
    modulation = parts.Modulation([parts.Harmonics(period, 1)], coefficients)
    return dhp.models.geometric(np.ones(len(np.atleast_1d(gain))), gain, 0.9, modulation=modulation)


def test_a_season_scales_the_ratio_of_the_series_that_it_acts_on():
    gain, period = np.array([[0.3, 0.2], [0.05, 0.1]]), 200
    model = seasonal(gain, [[1.0, 0.2], [0.0, 0.0]], period)
    waves = np.quantile(np.sin(2 * np.pi * np.arange(period) / period), [0.05, 0.95])
    expected = [np.abs(np.linalg.eigvals(gain @ np.diag(np.exp([wave, 0.2 * wave])))).max() for wave in waves]
    np.testing.assert_allclose(seasonal_ratios(model, dhp.Counts(np.ones((period, 2)))), expected, rtol=0.005)


def test_long_data_are_sampled_all_round_the_cycle():
    ratios = seasonal_ratios(seasonal(0.4, [0.0, 1.0], 4), dhp.Counts(np.ones(8000)))
    np.testing.assert_allclose(ratios, [0.4 / np.e, 0.4 * np.e], rtol=1e-6)


def test_the_summary_and_the_report_show_that_outbreaks_grow_in_season(tmp_path):
    truth = seasonal(0.4, [1.2, 0.0])
    fit = dhp.fit(truth.simulate(5200, key=0), truth)
    low, high = map(float, re.search(r"over time +(\S+) to (\S+) ", fit.summary()).groups())
    np.testing.assert_allclose([low, high], 0.4 * np.exp([-1.2, 1.2]), rtol=0.2)
    assert fit.spectral_radius < 0.5 < 1 < high
    dhp.report(fit, tmp_path / "report.html", key=0)
    assert f"<strong>{high:.2f}</strong> in busy ones" in (tmp_path / "report.html").read_text()


def test_a_model_without_both_a_season_and_excitation_has_no_range():
    data, model = dhp.Counts(np.ones(60)), seasonal(0.4, [1.0, 0.0])
    assert seasonal_ratios(model.replace(modulation=None), data) is None
    assert seasonal_ratios(model.replace(channels=()), data) is None
