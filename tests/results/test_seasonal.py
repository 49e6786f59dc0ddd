import re

import numpy as np
import pytest

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.assessment.seasonal import seasonal_ratios


def seasonal(gain, coefficients, decay=0.9):
    modulation = parts.Modulation([parts.Harmonics(52, 1)], coefficients)
    return dhp.models.geometric(np.ones(len(np.atleast_1d(gain))), gain, decay, modulation=modulation)


@pytest.mark.parametrize("decay", [0.9, 0.2, 0.02])
def test_offspring_meet_the_season_of_their_own_series_and_bin(decay):
    gain, lags = np.array([[0.3, 0.2], [0.05, 0.1]]), np.arange(1, 2000)
    kernel, radii = decay * (1 - decay) ** (lags - 1), []
    for now in range(52):
        factors = np.exp(np.outer(np.sin(2 * np.pi * (now + lags) / 52), [1.0, 0.2]))
        radii.append(np.abs(np.linalg.eigvals(gain @ np.diag(kernel @ factors))).max())
    found = seasonal_ratios(seasonal(gain, [[1.0, 0.2], [0.0, 0.0]], decay), dhp.Counts(np.ones((5200, 2))))
    np.testing.assert_allclose(found, np.quantile(radii, [0.05, 0.95], method="inverted_cdf"), rtol=0.01)


def test_the_summary_and_the_report_show_that_outbreaks_grow_in_season(tmp_path):
    truth = seasonal(0.4, [1.2, 0.0])
    fit = dhp.fit(truth.simulate(5200, key=0), truth)
    low, high = map(float, re.search(r"over time +(\S+) to (\S+) ", fit.summary()).groups())
    np.testing.assert_allclose([low, high], 0.4 * np.exp([-1.2, 1.2]), rtol=0.2)
    assert fit.spectral_radius < 0.5 < 1 < high
    dhp.report(fit, tmp_path / "report.html", key=0)
    assert f"<strong>{high:.2f}</strong> at busy ones" in (tmp_path / "report.html").read_text()


def test_a_model_without_both_a_season_and_excitation_has_no_range():
    data, model = dhp.Counts(np.ones(60)), seasonal(0.4, [1.0, 0.0])
    assert seasonal_ratios(model.replace(modulation=None), data) is None
    assert seasonal_ratios(model.replace(channels=()), data) is None
