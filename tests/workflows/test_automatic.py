import holidays
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Normal
from scipy import stats

import dhp_jax as dhp
from dhp_jax.inference.estimate import loss, make_target
from dhp_jax.inference.objective import Batch
from dhp_jax.inference.panels import PanelBatch
from dhp_jax.inference.shrinkage import Baselines, Near
from dhp_jax.models.grid import prepare_grid
from dhp_jax.models.screening import late_start
from dhp_jax.workflows.learning import Learner


@pytest.fixture(scope="module")
def fit(cases):
    return dhp.fit(cases[:260])


def test_it_finds_the_season_and_the_excitation_and_says_so(fit, cases):
    assert fit.converged
    assert "a season of 52.18 bins" in fit.summary()
    assert fit.spectral_radius == pytest.approx(0.6, abs=0.25)
    assert fit.band("kernel").estimate[0].item() == pytest.approx(0.3, abs=0.12)
    assert (fit.band("baseline").estimate > 0).all()
    assert fit.log_likelihood > dhp.fit(cases[:260], dhp.models.geometric(family="nbinom")).log_likelihood


@pytest.mark.skipif("config.getoption('gpu')", reason="It compares every digit, and this batch stays on the CPU.")
def test_a_batch_says_what_was_chosen_as_a_single_fit_does(fit, cases, tmp_path):
    for resumed in (0, 1):
        (batched,) = fits = dhp.fit_many([cases[:260]], checkpoint=tmp_path)
        assert (fits.resumed, batched.notes, batched.log_likelihood) == (resumed, fit.notes, fit.log_likelihood)
        assert batched.selection["half_life"].tolist() == [np.inf, 130, 100]
        np.testing.assert_equal(dict(batched.selection), dict(fit.selection))


def test_a_prior_on_baseline_coefficients_is_passed_over_with_a_warning(fit, cases):
    with pytest.warns(dhp.HawkesWarning, match="modulation.coefficients"):
        again = dhp.fit(cases[:260], priors={"coefficients": Normal(3.0, 0.01)})
    assert again.log_likelihood == fit.log_likelihood


def test_counts_in_the_test_window_change_nothing_that_is_learned(command, cases):
    records = []
    for factor in (1, 7):
        values = cases.values[:, 0] * np.where(np.arange(312) < 260, 1, factor)
        pd.DataFrame({"week": cases.timeline.labels(np.arange(312)), "cases": values}).to_csv("in.csv", index=False)
        records.append(command("fit", "in.csv", "--test-from", "2024-01-01", "--json"))
    for name in ("parameters", "notes", "log_likelihood"):
        assert records[0][name] == records[1][name]
    assert records[0]["test_log_likelihood"] > records[1]["test_log_likelihood"] + 10


@pytest.mark.slow
@pytest.mark.ci
def test_it_follows_a_level_shift_and_is_not_thrown_by_one_outbreak(cases):
    values = np.random.default_rng(0).poisson(np.where(np.arange(260) < 200, 5, 25))
    values[80] = 400
    fit = dhp.fit(pd.Series(values, cases.timeline.labels(np.arange(260))))
    ahead = fit.forecast(4, key=0, n_paths=20_000)  # A heavy tail's quantile needs many paths.
    np.testing.assert_allclose(ahead.mean, 25, rtol=0.25)
    assert ahead.interval()[1].max() < 55
    assert fit.spectral_radius < 1.02
    assert "One lone spike" in fit.notes[-1]


def test_a_sharp_season_is_learned_but_the_waves_of_one_epidemic_are_not(cases):
    weeks, rng = np.arange(260), np.random.default_rng(0)
    waves = 1 + np.exp(-0.5 * ((weeks[:, None] - [119, 131, 143]) / 3) ** 2) @ [3000, 1000, 2000]
    peaks = 10 + 60 * np.exp(12 * (np.cos(2 * np.pi * weeks / 52.18) - 1))
    once, yearly = (dhp.fit(pd.Series(rng.poisson(mean), cases.timeline.labels(weeks))) for mean in (waves, peaks))
    assert np.linalg.norm(once.model.modulation.coefficients[2:16]) < 0.15
    assert np.linalg.norm(yearly.model.modulation.coefficients[2:16]) > 0.3


def test_slow_drift_is_named_as_such_and_not_taken_for_quick_excitation(cases):
    values = np.random.default_rng(0).poisson(np.linspace(10, 16, 260))
    fit = dhp.fit(pd.Series(values, cases.timeline.labels(np.arange(260))))
    assert any("They follow drift" in note for note in fit.notes)
    assert fit.band("kernel").estimate[0].item() < 0.15


def test_frozen_parameters_follow_a_fall_in_level(fit):
    whole = fit.data.append(np.random.default_rng(0).poisson(2, 52))
    guard, *others = fit.model.feedback
    assert fit.model.log_likelihood(whole) > fit.model.replace(feedback=others).log_likelihood(whole) + 5
    assert guard.strength == pytest.approx(0.75, abs=0.05)


def test_frozen_parameters_follow_counts_that_become_far_more_erratic(cases):
    sizes = np.repeat([200, 5], [260, 240])
    values = np.random.default_rng(0).negative_binomial(sizes, sizes / (sizes + 300))
    steady = dhp.fit(pd.Series(values[:260], cases.timeline.labels(np.arange(260))))
    residuals = steady.update(values[260:280]).calibration(values[280:]).residuals["residual"]
    assert np.mean(np.abs(residuals) < 1.96) == pytest.approx(0.95, abs=0.05)
    assert any("changes of spread" in note for note in steady.notes)


def test_a_wild_count_is_neither_ruled_out_nor_missed_by_the_alerts(fit, cases):
    later = np.r_[cases.values[260:311, 0], 5000]
    whole, tame = fit.data.append(later), fit.model.replace(observation=fit.model.observation.tame())
    assert any("One count in 1,000 may be wild" in note for note in fit.notes)
    assert fit.score(later).total - fit.score(later[:-1]).total > -35
    assert tame.log_likelihood(whole) - tame.log_likelihood(whole[:-1]) < -300
    assert fit.model.log_likelihood(whole[:-1]) > tame.log_likelihood(whole[:-1]) + 310 * np.log(0.999)
    assert fit.calibration(later, key=0).alerts(1e-14)["count"].tolist() == [5000]


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("level", [0, 5])
def test_a_collapse_is_not_taken_for_a_run_of_outliers(cases, level):
    values = np.random.default_rng(0).poisson(np.where(np.arange(260) < 245, 300, level))
    ahead = dhp.fit(pd.Series(values, cases.timeline.labels(np.arange(260)))).forecast(4, key=0)
    np.testing.assert_allclose(ahead.mean, level, atol=2.5)
    np.testing.assert_allclose(np.median(ahead.paths, axis=0), level, atol=2.5)


def test_the_first_outbreak_after_calm_years_is_followed_within_three_bins(cases):
    values = np.random.default_rng(0).poisson(np.where(np.arange(263) < 260, 10, 100))
    calm = dhp.fit(pd.Series(values[:260], cases.timeline.labels(np.arange(260))))
    assert calm.update(values[260:]).risk()["expected"].iloc[0] == pytest.approx(100, rel=0.2)


@pytest.mark.slow
@pytest.mark.ci
def test_averaging_keeps_the_level_of_large_steady_counts(cases):
    values = np.random.default_rng(0).poisson(10_000, 260)
    counts = pd.Series(values, cases.timeline.labels(np.arange(260)))
    fit = dhp.fit(counts)
    assert fit.log_likelihood > fit.selection["log_likelihood"].min()
    band = fit.band("intensity")
    assert (band.upper - band.lower)[-1, 0] / 3.92 < 0.01 * values.mean()
    # The drift corrects a draw's level, so only without it do the baseline and the kernel fix that level alone.
    drawn = dhp.fit(counts, priors={"level_drift": Near(0.0, 1e-3)}).draws(2000).models.values
    levels = np.exp(drawn["intercept"][:, 0]) + drawn["mass"].sum(1) * values.mean()
    assert levels.std() < 0.01 * values.mean()


@pytest.mark.parametrize("level", [5000, pytest.param(100_000, marks=[pytest.mark.slow, pytest.mark.ci])])
def test_large_steady_counts_are_predicted_nearly_as_well_as_by_their_true_distribution(cases, level):
    values = np.random.default_rng(0).poisson(level, 312)
    fit = dhp.fit(pd.Series(values[:260], cases.timeline.labels(np.arange(260))))
    assert fit.score(values[260:]).total > stats.poisson(level).logpmf(values[260:]).sum() - 4
    assert fit.model.values["outlier_probability"] < 0.01
    ahead = fit.forecast(13, key=0)
    np.testing.assert_allclose(np.median(ahead.paths, axis=0), level, atol=1.5 * level**0.5)


@pytest.mark.parametrize(("before", "after"), [(30, 0), (300, 30)])
def test_a_lasting_fall_is_learned_by_the_kernel_and_not_by_the_outliers_or_the_momentum(cases, before, after):
    values = np.random.default_rng(0).poisson(np.where(np.arange(260) < 190, before, after))
    fit = dhp.fit(pd.Series(values, cases.timeline.labels(np.arange(260))))
    assert fit.spectral_radius > 0.85
    assert fit.model.values["outlier_probability"] < 0.12
    assert fit.model.values["momentum"] < 0.1


@pytest.mark.slow
@pytest.mark.ci
def test_zeros_before_reporting_began_are_not_forecast_to_recur(cases):
    values = np.random.default_rng(0).poisson(np.repeat([0, 300], 130))
    fit = dhp.fit(pd.Series(values, cases.timeline.labels(np.arange(260))))
    assert "The first 130 bins are zeros" in fit.notes[-1]
    np.testing.assert_allclose(fit.table()["estimate"], dhp.fit(fit.data[130:]).table()["estimate"])
    lower, upper = fit.forecast(4, key=0).interval()
    assert 230 < lower.min() < upper.max() < 370


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("key", range(3))
def test_blanks_before_a_series_starts_widen_no_forecast(key):
    values = dhp.models.geometric(600.0, 0.8, 0.5).simulate(260, key=key).dense()[100:]
    values[:30] = np.nan
    late, trimmed = (np.ptp(dhp.fit(each).forecast(8, key=0).interval(), axis=0) for each in (values, values[30:]))
    assert late.mean() == pytest.approx(trimmed.mean(), rel=0.15)


@pytest.mark.slow
@pytest.mark.ci
def test_a_series_that_was_blank_until_lately_is_not_taken_to_grow():
    values = np.hstack([dhp.models.geometric(600.0, 0.8, 0.2).simulate(300, key=key).dense()[100:] for key in (2, 11)])
    whole = dhp.fit(values).forecast(12, key=0).mean
    values[:-8, 1] = np.nan
    np.testing.assert_allclose(dhp.fit(values).forecast(12, key=0).mean, whole, rtol=0.02)


@pytest.mark.slow
@pytest.mark.ci
def test_a_series_that_joins_a_panel_late_widens_no_forecast():
    values = np.random.default_rng(0).poisson(300, (600, 2))
    values[:300, 1] = 0
    fit = dhp.fit(dhp.Counts(values, series=["old", "new"]))
    assert fit.notes[-1].endswith("after they start: new (300).")
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(values))
    lower, upper = fit.forecast(4, key=0).interval()
    assert 230 < lower.min() < upper.max() < 370


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0] * 20 + [2] + [40] * 30, 20),
        ([0] * 20 + [40, 40, 40, 40, 40, 0, 0] * 5, 20),
        ([0] * 7 + [40] * 30, 0),
        ([np.nan] * 20 + [40] * 30, 0),
        ([0] * 20 + list(range(1, 40)), 0),
        ([0] * 20 + [40] * 10 + [0] * 10, 0),
        ([0] * 20 + [40] * 7, 0),
        ([0] * 40, 0),
    ],
    ids=["part of a bin", "weekends", "few zeros", "missing", "growth", "an outbreak", "too new", "no events"],
)
def test_only_an_abrupt_and_lasting_start_is_a_late_start(values, expected):
    assert late_start(dhp.Counts(np.array(values, float))) == expected


def test_depletion_is_learned_from_epidemics_that_burn_out_and_not_from_other_counts(fit, cases):
    rng, susceptible, values = np.random.default_rng(0), 30_000, [20]
    for week in range(259):
        contacts = 2 + 0.5 * np.cos(2 * np.pi * week / 52.18)
        values.append(rng.negative_binomial(50, 50 / (50 + contacts * susceptible / 1e5 * (values[-1] + 2))))
        susceptible += 0.015 * (1e5 - susceptible) - values[-1]
    waves = dhp.fit(pd.Series(values, cases.timeline.labels(np.arange(260))))
    assert waves.converged
    assert waves.model.values["depletion"] > 0.05 > 0.001 > fit.model.values["depletion"]
    assert ["Outbreaks slow down" in each.summary() for each in (waves, fit)] == [True, False]


def test_momentum_weakens_the_level_guard(cases):
    waves = np.random.default_rng(0).poisson(np.exp(5 + 3 * np.sin(np.arange(260) ** 1.2 / 15)))
    values = dhp.fit(pd.Series(waves, cases.timeline.labels(np.arange(260)))).model.values
    assert values["momentum"] > 0.6
    assert values["level_shift"] < 0.3


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::dhp_jax.HawkesWarning")
@pytest.mark.parametrize("values", [[3, 5, 4, 6, 2, 4], [0] * 20, [0] * 12 + [1] + [0] * 7], ids=str)
def test_short_and_empty_series_get_a_finite_forecast_near_their_mean(values):
    fit = dhp.fit(values)
    assert fit.converged
    assert "with a half-life of 100 bins" in fit.summary()
    np.testing.assert_allclose(fit.forecast(2, key=0).mean, np.mean(values), rtol=0.35, atol=0.1)


@pytest.mark.slow
@pytest.mark.ci
def test_draws_keep_to_the_limit_on_the_kernels_mass_where_the_counts_say_nothing_of_it(cases, tmp_path):
    counts = pd.Series(np.arange(260) // 259, cases.timeline.labels(np.arange(260)))
    dhp.fit(counts).save(tmp_path / "fit.dhp")
    fit = dhp.load(tmp_path / "fit.dhp")
    assert fit.model.observation.outlier_pull == 5
    assert fit.draws(1000).models.values["mass"].sum(1).max() == pytest.approx(1, abs=0.01)
    assert fit.forecast(13, key=0).interval()[1].max() < 50
    assert dhp.fit(counts, priors={"mass": Near(0.1, 0.3)}).draws(1000).models.values["mass"].sum(1).max() > 1.5


@pytest.mark.slow
@pytest.mark.ci
def test_a_ratio_that_is_held_at_its_limit_is_not_shown_as_an_estimate(fit, tmp_path):
    with pytest.warns(dhp.HawkesWarning, match="explosive"):
        growing = dhp.models.geometric(1.0, 1.4, 0.5).simulate(35, key=0)
    with pytest.warns(dhp.HawkesWarning, match="press against that limit.*geometric"):
        held = dhp.fit(growing)
    held.save(tmp_path / "fit.dhp")
    assert "(at its limit)" in str(dhp.load(tmp_path / "fit.dhp"))
    dhp.report(held, tmp_path / "report.html", key=0)
    page = (tmp_path / "report.html").read_text()
    assert "press against that limit" in page
    assert "more (95% range" not in page
    assert dhp.fit(growing, dhp.models.geometric(decay=0.5).fix("decay")).spectral_radius == pytest.approx(1.4, rel=0.1)
    assert dhp.fit(growing, priors={"mass": Near(0.1, 0.3)}).doubts() == fit.doubts() == []


@pytest.mark.slow
@pytest.mark.ci
def test_the_report_does_not_end_the_ratios_range_at_the_limit(fit, tmp_path):
    wave = np.random.default_rng(0).poisson(1 + 30 * np.exp(-(((np.arange(35) - 15) / 6) ** 2)))
    for result, is_open in ((dhp.fit(wave), True), (fit, False)):
        dhp.report(result, tmp_path / "report.html", key=0)
        assert ("to 1 or more)" in (tmp_path / "report.html").read_text()) is is_open


@pytest.mark.slow
@pytest.mark.ci
def test_a_short_steady_series_is_not_given_the_intervals_of_outliers_that_it_never_had():
    truth, ratios = stats.nbinom(2000, 2000 / 11_000), []
    for seed in range(4):
        fit = dhp.fit(truth.rvs(48, random_state=seed), dhp.models.auto(period=[]))
        lower, upper = fit.forecast(4, key=0, n_paths=4000).interval(0.95)
        ratios.append((upper - lower)[-1, 0] / np.ptp(truth.interval(0.95)))
    assert 1 < np.mean(ratios) < 2


@pytest.mark.slow
@pytest.mark.ci
def test_large_steady_counts_are_fitted_as_small_ones_are():
    errors = np.random.default_rng(0).normal(size=100)
    small, large = (dhp.fit(np.round(mean + errors * mean**0.5)) for mean in (400, 1e5))
    assert large.converged
    assert large.spectral_radius == pytest.approx(small.spectral_radius, abs=0.03)
    assert large.table().loc["intercept", "std_error"] == pytest.approx(
        small.table().loc["intercept", "std_error"], 0.1
    )


@pytest.mark.slow
@pytest.mark.ci
def test_a_panel_of_large_steady_counts_converges_with_standard_errors():
    fit = dhp.fit(np.random.default_rng(0).poisson(1e5, (120, 3)))
    assert fit.converged
    assert "not identified" not in set(fit.table()["note"])
    np.testing.assert_allclose(fit.forecast(2, key=0).mean, 1e5, rtol=0.003)


def test_daily_counts_get_weekdays_holidays_and_covariates():
    days, rng = pd.date_range("2021-01-01", "2023-12-31"), np.random.default_rng(0)
    heat, off = rng.normal(size=len(days)), np.array([day in holidays.country_holidays("US") for day in days])
    counts = rng.poisson(30 * np.where(days.day_of_week == 6, 0.5, 1) * np.exp(0.2 * heat) * np.where(off, 2, 1))
    data = dhp.Counts(pd.Series(counts, days), covariates={"heat": heat})
    fit = dhp.fit(data, dhp.models.auto(holidays="US"))
    ahead = fit.forecast(7, key=0, covariates={"heat": [0, 0, 0, 1, 0, 0, 0]}).mean.ravel()
    np.testing.assert_allclose(ahead, 30 * np.array([2, 1, 1, np.exp(0.2), 1, 1, 0.5]), rtol=0.08)  # From 1 January.


@pytest.mark.slow
@pytest.mark.ci
def test_a_panel_finds_which_series_drives_which():
    data = dhp.models.geometric([3.0, 1.0], [[0.4, 0.5], [0.0, 0.2]], 0.8).simulate(600, key=0)
    fit = dhp.fit(data)
    assert fit.converged
    gains = fit.model.branching_matrix()
    assert gains[0, 1] > 0.3 > 3 * gains[1, 0]
    assert fit.model.observation.base.correlation is None


@pytest.mark.parametrize("n_series", [4, 40])
def test_a_panels_hessian_from_few_gradients_is_the_one_from_autodiff(n_series):
    rng = np.random.default_rng(0)
    data = dhp.Counts(rng.negative_binomial(3, 0.3, (40, n_series)))
    model = dhp.models.auto(period=12, family=None if n_series == 4 else "poisson").start(data)
    priors = {"intercept": Baselines(data.rates() / 100, 50.0)}  # It ties the series together.
    target = make_target(model, data, prepare_grid(model, data), priors)
    position = target.space.flatten(model)[None] * rng.uniform(0.8, 1.2, target.space.size) + 0.01
    quick, exact = PanelBatch([target]), Batch([target]).hessian(loss, position)[0]
    units = np.abs(np.diag(exact)) ** 0.5
    assert np.abs((quick.hessian(loss, position)[0] - exact) / np.outer(units, units)).max() < 1e-3
    assert len(set(quick.groups)) < target.space.size / 2


@pytest.mark.slow
@pytest.mark.ci
def test_shocks_that_series_share_are_learned_and_carried_into_forecasts():
    rng = np.random.default_rng(0)
    shocks = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 600)
    values = rng.poisson([40, 100] * np.exp(0.3 * shocks))
    fit = dhp.fit(values)
    assert fit.model.observation.base.correlation == pytest.approx(0.6, abs=0.08)
    assert any("share shocks" in note for note in fit.notes)
    totals = fit.forecast(1, key=0, n_paths=10_000).paths.sum((1, 2))
    assert totals.std() == pytest.approx(values.sum(1).std(), rel=0.08)


def test_without_dates_the_season_comes_from_the_counts():
    counts = dhp.Counts(np.random.default_rng(0).poisson(8 + 5 * np.sin(2 * np.pi * np.arange(260) / 13)))
    (term,) = dhp.models.auto().terms(counts)
    assert term.period == pytest.approx(13, abs=0.1)
    assert not dhp.models.auto().terms(dhp.Counts(np.random.default_rng(0).poisson(8, 260)))


@pytest.mark.slow
@pytest.mark.ci
def test_the_average_keeps_to_a_cap_on_the_spectral_radius():
    data = dhp.models.geometric([3.0, 1.0], [[0.4, 0.5], [0.0, 0.2]], 0.8).simulate(600, key=0).values
    data = np.vstack([data[:300], data[300:, ::-1]])  # The driver changes, so the fits that are averaged differ.
    fit = dhp.fit(data, max_radius=0.5)
    assert 0.49 < fit.spectral_radius <= 0.5
    np.testing.assert_allclose(fit.estimate.space.flatten(fit.model), fit.estimate.position, atol=1e-12)


@pytest.mark.slow
@pytest.mark.ci
def test_no_step_of_the_search_sinks_a_sparse_series_baseline_to_where_it_has_no_curvature(monkeypatch):
    waves = np.exp(6 * np.sin(np.arange(60) / 3) - 3)[:, None]
    data = dhp.Counts(np.random.default_rng(0).poisson(np.geomspace(0.01, 3, 30) * waves))
    model, tried, evaluate = dhp.models.auto(period=()).start(data), [], Batch.value_and_gradient
    monkeypatch.setattr(Batch, "value_and_gradient", lambda *call: tried.append(call[2][0]) or evaluate(*call))
    estimate = Learner(model, data, data, {}, 2000).solve(model)
    intercepts = np.array(tried)[:, estimate.space.each(lambda slot: slot.name == "intercept")]
    assert estimate.converged
    assert np.diff(np.minimum.accumulate(intercepts), axis=0).min() > -3.001
