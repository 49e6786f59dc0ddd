import dataclasses
import re

import numpy as np
import pytest

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.assessment.seasonal import seasonal_ratios
from dhp_jax.results.fit import UNEXCITED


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
    np.testing.assert_allclose(found[:2], np.quantile(radii, [0.05, 0.95], method="inverted_cdf"), rtol=0.01)


def test_the_average_over_events_is_the_share_that_were_born_of_others_where_the_season_is_strong():
    model = seasonal(0.05, [3.0, 0.0], decay=0.9)
    data = model.simulate(5200, key=0)
    counts, excitation, offspring = data.dense()[:, 0], 0.0, 0.0
    for now, count in enumerate(counts):
        offspring += np.exp(3 * np.sin(2 * np.pi * now / 52)) * excitation
        excitation = 0.1 * excitation + 0.05 * 0.9 * count
    assert seasonal_ratios(model, data).average == pytest.approx(offspring / counts.sum(), rel=0.01)
    assert offspring / counts.sum() > 10 * model.spectral_radius()


def test_in_a_panel_each_source_is_averaged_over_its_own_events():
    gain, counts = np.array([[0.1, 0.2], [0.3, 0.1]]), np.zeros((520, 2))
    counts[12::52, 0], counts[38::52, 1], counts[5, 1] = 4, 9, np.nan  # A bin before the top, and before the bottom.
    found = seasonal_ratios(seasonal(gain, [[1.0, 0.2], [0.0, 0.0]], decay=1.0), dhp.Counts(counts))
    assert found.average == pytest.approx(np.linalg.eigvals(gain * np.exp([[1, 0.2], [-1, -0.2]])).max(), rel=1e-4)


def test_the_summary_and_the_report_show_that_outbreaks_grow_in_season(tmp_path):
    truth = seasonal(0.4, [1.2, 0.0])
    fit = dhp.fit(truth.simulate(5200, key=0), truth)
    low, high = map(float, re.search(r"over time +(\S+) to (\S+) ", fit.summary()).groups())
    np.testing.assert_allclose([low, high], 0.4 * np.exp([-1.2, 1.2]), rtol=0.2)
    assert fit.spectral_radius < 0.5 < 1 < high
    average = float(re.search(r"over events +(\S+)", fit.summary())[1])
    assert average == pytest.approx(1 - fit.attribution_shares().loc["all series", "baseline"], abs=0.01)
    dhp.report(fit, tmp_path / "report.html", key=0)
    assert f"<strong>{high:.2f}</strong> at busy ones" in (tmp_path / "report.html").read_text()
    dhp.report(dataclasses.replace(fit, notes=(UNEXCITED,)), tmp_path / "report.html", key=0)
    assert f"allows for {average:.2f}, on average" in (tmp_path / "report.html").read_text()


def test_the_report_gives_no_range_for_a_season_too_weak_to_show(tmp_path):
    truth = seasonal(0.4, [0.005, 0.0]).fix("modulation.coefficients")
    dhp.report(dhp.fit(truth.simulate(5200, key=0), truth), tmp_path / "report.html", key=0)
    page = (tmp_path / "report.html").read_text()
    assert "Seasons aside" in page and "at busy ones" not in page


def test_a_model_without_both_a_season_and_excitation_has_no_range():
    data, model = dhp.Counts(np.ones(60)), seasonal(0.4, [1.0, 0.0])
    assert seasonal_ratios(model.replace(modulation=None), data) is None
    assert seasonal_ratios(model.replace(channels=()), data) is None
