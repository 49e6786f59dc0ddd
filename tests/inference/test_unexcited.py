"""What the default model says of excitation, where the truth is known."""

import numpy as np
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax.inference.shrinkage import Baselines
from dhp_jax.workflows.averaging import UNEXCITED

WEEKLY = {"start": "2015-01-05", "step": "1W"}


def seasonal_noise(level):
    return dhp.Counts(np.random.default_rng(0).poisson(level * np.exp(0.6 * np.sin(np.arange(260) / 8.3045))), **WEEKLY)


@pytest.mark.parametrize("level", [0.1, 10, 3000])
def test_a_season_alone_is_said_to_show_no_excitation(level):
    assert UNEXCITED in dhp.fit(seasonal_noise(level)).notes


@pytest.mark.parametrize(("gain", "decay"), [(0.5, 0.9), (0.9, 0.2)])
def test_quick_and_slow_excitation_are_both_borne_out(gain, decay):
    assert UNEXCITED not in dhp.fit(dhp.models.geometric(2.0, gain, decay).simulate(260, key=0, **WEEKLY)).notes


@pytest.mark.slow
@pytest.mark.ci
def test_the_report_on_a_saved_fit_gives_no_range_for_an_effect_that_is_not_borne_out(command, tmp_path):
    dhp.fit(seasonal_noise(10)).save(tmp_path / "noise.dhp")
    command("report", "noise.dhp")
    page = (tmp_path / "noise_report.html").read_text()
    assert f"<li>{UNEXCITED}</li>" in page
    assert "more (95% range" not in page


def test_the_prior_on_baselines_is_a_gamma_for_each_series_and_resists_a_common_rise_once():
    typical, weight = np.array([0.5, 2.0, 40.0]), 0.7

    def change(ratios):
        prior = Baselines(typical, weight)
        return prior.log_prob(np.log(typical * ratios)) - prior.log_prob(np.log(typical))

    def gamma_change(ratios):
        on_log_scale = stats.loggamma(weight, loc=-np.log(weight)).logpdf
        return np.sum(on_log_scale(np.log(ratios)) - on_log_scale(0))

    assert change(np.array([0.1, 2.0, 0.5])) == pytest.approx(gamma_change([0.1, 2.0, 0.5]))
    assert change(8.0) == pytest.approx(gamma_change(8.0))


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("n_series", [12, 30])
@pytest.mark.parametrize("truth", [0.0, 0.4])
def test_a_panel_gets_its_true_branching_ratio_and_still_follows_a_later_shift(n_series, truth):
    model = dhp.models.geometric(np.full(n_series, 3.0), truth * np.eye(n_series), 0.6)
    fit = dhp.fit(model.simulate(180, key=0)[20:])
    assert fit.spectral_radius == pytest.approx(truth, abs=0.2)
    assert not (truth and UNEXCITED in fit.notes)
    halved = np.random.default_rng(0).poisson(1.5 / (1 - truth), (8, n_series))
    assert fit.update(halved).risk()["expected"].iloc[-1] == pytest.approx(halved.sum(1).mean(), rel=0.2)


@pytest.mark.slow
@pytest.mark.ci
def test_one_strong_link_stands_out_among_twelve_series():
    gain = 0.3 * np.eye(12)
    gain[0, 1] = 0.6
    fit = dhp.fit(dhp.models.geometric(np.full(12, 2.0), gain, 0.7).simulate(420, key=0)[20:])
    between = np.asarray(fit.model.branching_matrix())[~np.eye(12, dtype=bool)]
    assert between[0] == pytest.approx(0.6, abs=0.25)
    assert between[1:].max() < between[0] / 4
