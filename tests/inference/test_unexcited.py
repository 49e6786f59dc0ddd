"""What the default model says of excitation, where the truth is known."""

import numpy as np
import pytest
from scipy import optimize, signal, stats

import dhp_jax as dhp
from dhp_jax.inference.delays import with_peak
from dhp_jax.inference.drift import is_drift
from dhp_jax.inference.shrinkage import Baselines, Sceptical, WithFreeGains
from dhp_jax.models.regression import regression
from dhp_jax.results.fit import UNEXCITED

WEEKLY = {"start": "2015-01-05", "step": "1W"}


def seasonal_noise(level):
    return dhp.Counts(np.random.default_rng(0).poisson(level * np.exp(0.6 * np.sin(np.arange(260) / 8.3045))), **WEEKLY)


@pytest.mark.parametrize("level", [0.1, 10, 3000])
def test_a_season_alone_is_said_to_show_no_excitation(level):
    assert UNEXCITED in dhp.fit(seasonal_noise(level)).notes


@pytest.mark.parametrize(("gain", "decay"), [(0.5, 0.9), (0.9, 0.2)])
def test_quick_and_slow_excitation_are_both_borne_out(gain, decay):
    assert UNEXCITED not in dhp.fit(dhp.models.geometric(2.0, gain, decay).simulate(260, key=0, **WEEKLY)).notes


@pytest.mark.parametrize("gain", [0.0, 0.5])
@pytest.mark.parametrize("slope", [-2.0, 1.0])
def test_a_trend_does_not_pass_for_excitation_and_hides_none(slope, gain):
    rng, counts = np.random.default_rng(0), [10]
    for background in 10 * (1 - gain) * np.exp(np.linspace(0, slope, 259)):
        counts.append(rng.poisson(background + gain * counts[-1]))
    values = np.where(np.arange(260) == 100, np.nan, counts)
    assert (UNEXCITED in dhp.fit(dhp.Counts(values, **WEEKLY)).notes) == (gain == 0)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("truth", [0.0, 0.4, 0.8])
def test_one_steady_series_gets_about_its_true_branching_ratio(truth):
    model = dhp.models.geometric(8 * (1 - truth), truth, 0.6)
    ratios = [dhp.fit(model.simulate(310, key=seed, **WEEKLY)[50:]).spectral_radius for seed in range(100, 106)]
    assert np.mean(ratios) == pytest.approx(truth, abs=0.15 if truth else 0.25)


def test_a_delayed_effect_on_top_of_a_trend_is_not_drift():
    rng, counts = np.random.default_rng(0), [10] * 12
    for background in 5 * np.exp(np.linspace(0, 1.5, 400)):
        counts.append(rng.poisson(background + 0.3 * counts[-12]))
    model = dhp.models.auto().start(data := dhp.Counts(np.array(counts), **WEEKLY))
    assert is_drift(model, data)
    peak = dhp.parts.GammaPeak(delay=12.0, width=0.5, total=0.3, max_lag=64)
    assert not is_drift(with_peak(model, peak, "peak", 1), data)


@pytest.mark.parametrize(("n_bins", "slow"), [(40, False), (400, True)])
def test_a_rise_as_steep_as_an_outbreaks_is_not_drift(n_bins, slow):
    data = dhp.Counts(np.random.default_rng(1).poisson(np.exp(np.linspace(0, 5, n_bins))), **WEEKLY)
    assert is_drift(dhp.models.auto().start(data), data) is slow


def seasonal_panel(gain, slope=0.0, season=0.3, seed=0):
    """gain[source, target] acts on the next bin."""
    rng, levels = np.random.default_rng(seed), np.geomspace(3, 12, len(gain))
    counts = [levels]
    for week in range(260):
        mean = np.exp(season * np.sin(week / 8.3045)) * (levels * np.exp(slope * week / 260) + counts[-1] @ gain)
        counts.append(rng.poisson(mean) * 1.0)
    counts[100][0] = np.nan
    return dhp.Counts(np.array(counts[1:]), **WEEKLY)


@pytest.mark.parametrize(("n_series", "slope"), [(2, 0.0), (12, 0.0), (12, -1.0), (30, 1.0)])
def test_a_panels_shared_season_and_trend_do_not_pass_for_excitation_and_hide_none(n_series, slope):
    within = np.eye(n_series)
    for gain in (0 * within, 0.3 * within, 0.5 * (1 - within) / (n_series - 1)):
        data = seasonal_panel(gain, slope)
        assert is_drift(dhp.models.auto().start(data), data) is not bool(gain.any())


def test_one_link_in_a_panel_is_not_drift():
    gain = np.zeros((12, 12))
    gain[3, 7] = 0.6
    assert not is_drift(dhp.models.auto().start(data := seasonal_panel(gain)), data)


@pytest.mark.slow
@pytest.mark.ci
def test_a_panel_gets_its_whole_shared_season_and_is_said_to_show_no_excitation(tmp_path):
    fit = dhp.fit(seasonal_panel(np.zeros((12, 12)), season=0.6))
    assert np.hypot(*fit.model.modulation.coefficients[:2].mean(1)) == pytest.approx(0.6, abs=0.05)
    assert fit.spectral_radius < 0.3
    assert UNEXCITED in fit.notes
    dhp.report(fit, tmp_path / "report.html", key=0)
    assert "do not bear out any of these links" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.ci
def test_gains_between_series_take_little_of_a_shared_season_and_keep_a_true_effect():
    def fitted(between, seeds):
        gain = between * (1 - np.eye(12)) / 11
        return [dhp.fit(seasonal_panel(gain, season=0.6, seed=seed)) for seed in seeds]

    unexcited, excited = fitted(0.0, range(10, 15)), fitted(0.4, range(15, 18))
    heights = [np.hypot(*fit.model.modulation.coefficients[:2].mean(1)) for fit in unexcited + excited]
    assert np.mean(heights) == pytest.approx(0.6, abs=0.08)
    assert max(fit.spectral_radius for fit in unexcited) < 0.3
    assert np.mean([fit.model.values["cross.mass"].sum() for fit in excited]) == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize("masses", [(0.3, 0.0, 0.0), (0.1, 0.3, 0.2)])
def test_the_occam_factor_of_free_gains_is_near_that_of_a_regression_on_the_other_series(masses):
    decays, noise = np.array([1.0, 0.4, 0.1]), np.random.default_rng(0).normal(size=(2000, 6))
    heard = signal.lfilter(stats.geom.pmf(np.arange(1, 200)[:, None], decays) @ masses, 1, noise, axis=0) / 5
    others = [np.delete(heard, target, 1) for target in range(6)]
    exact = -0.5 * sum(np.linalg.slogdet(np.eye(5) + each.T @ each)[1] for each in others)
    prior = WithFreeGains(Sceptical(0.5), decays, 6, 2000)
    assert prior.log_prob(np.array(masses)) + sum(masses) / 0.5 == pytest.approx(exact, rel=0.03)


def test_the_regression_for_drift_reaches_the_posterior_mode():
    rng, spreads = np.random.default_rng(0), np.array([100.0, 0.1, 1.0])
    columns, exposure = np.c_[np.ones(80), rng.normal(size=(80, 2))], np.tile([0.2, 1.8], 40)
    counts = rng.poisson(exposure * np.exp(columns @ [0.5, 0.4, -1.0]) * rng.gamma(4, 1 / 4, 80)) * 1.0

    def loss(coefficients):
        chance = 4 / (4 + exposure * np.exp(columns @ coefficients))
        return -stats.nbinom.logpmf(counts, 4, chance).sum() - stats.norm.logpdf(coefficients, 0, spreads).sum()

    mode = optimize.minimize(loss, np.zeros(3)).x
    np.testing.assert_allclose(regression(counts, columns, spreads, 4.0, exposure)[0], mode, atol=1e-5)


@pytest.mark.slow
@pytest.mark.ci
def test_the_report_on_a_saved_fit_gives_no_range_for_an_effect_that_is_not_borne_out(command, tmp_path):
    dhp.fit(seasonal_noise(10)).save(tmp_path / "noise.dhp")
    command("report", "noise.dhp")
    page = (tmp_path / "noise_report.html").read_text()
    assert f"<li>{UNEXCITED}</li>" in page
    assert "more (95% range" not in page


@pytest.mark.slow
@pytest.mark.ci
def test_the_report_on_a_rising_trend_warns_of_growth_and_claims_no_knock_on_effect(tmp_path):
    rising = dhp.Counts(np.random.default_rng(0).poisson(10 * np.exp(np.linspace(0, 4, 260))), **WEEKLY)
    with pytest.warns(dhp.HawkesWarning, match="follow a trend.*--trend"):
        fit = dhp.fit(rising)
    dhp.report(fit, tmp_path / "report.html", key=0)
    page = (tmp_path / "report.html").read_text()
    assert f"<li>{UNEXCITED}</li><li>The model expects growth." in page
    assert "leads to one or more" not in page
    assert "may be higher than shown" not in page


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
