import re

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions
from scipy.signal import lfilter

import dhp_jax as dhp
from dhp_jax import parts

WEEKS = pd.date_range("2015-01-05", periods=300, freq="7D")


def weekly(means, rng, **covariates):
    return dhp.Counts(pd.Series(rng.negative_binomial(30, 30 / (30 + means)), WEEKS), covariates=covariates)


def forms(data, model=None):
    terms = (model or dhp.models.auto()).terms(data)
    return [term.describe() for term in terms if isinstance(term, parts.Covariate) and term.describe() != term.name]


def wandering(rng, persistence, shape=300):
    return lfilter([1], [1, -persistence], rng.normal(size=shape), axis=0) * np.sqrt(1 - persistence**2)


@pytest.mark.parametrize(
    ("effect", "found"),
    [
        (lambda x: x, "log of x"),
        (lambda x: np.roll(x, 3), "log of x at lag 3"),
        (lambda x: np.mean([np.roll(x, lag) for lag in range(5, 12)], axis=0), "log of x over lags 5 to 11"),
    ],
)
def test_an_exposure_is_found_at_its_own_delay(effect, found):
    rng = np.random.default_rng(0)
    x = rng.lognormal(5, 1, 300)
    assert forms(weekly(effect(x) / 5, rng, x=x, other=rng.normal(size=300))) == [found]


@pytest.mark.parametrize(
    ("effect", "found"),
    [(lambda x: x, []), (lambda x: np.roll(x, 2), ["x at lag 2"]), (lambda x: (x - 0.5) ** 2 / 2, ["square of x"])],
)
def test_a_straight_effect_needs_no_form_but_a_delayed_or_bent_one_does(effect, found):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    assert forms(weekly(30 * np.exp(0.4 * effect(x)), rng, x=x)) == found


def test_a_panel_pools_the_evidence_of_each_series_own_covariate():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(120, 30)) + np.arange(30) / 10
    counts = rng.poisson(rng.lognormal(1, 1, 30) * np.exp(0.1 * np.roll(x, 4, axis=0))) * 1.0
    counts[:, 0] = np.nan
    assert forms(dhp.Counts(counts, covariates={"x": x})) == ["x at lag 4"]


@pytest.mark.parametrize(("bend", "found"), [(0, []), (0.15, ["square of x"])])
def test_opposite_effects_in_a_panel_neither_pass_for_a_square_nor_hide_one(bend, found):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    counts = rng.poisson(10 * np.exp(np.outer(x, [-0.5, 0.5, -0.4, 0.4]) + bend * x[:, None] ** 2))
    assert forms(dhp.Counts(counts, covariates={"x": x})) == found


@pytest.mark.parametrize("n_series", [1, 10])
def test_unrelated_covariates_seldom_get_a_form_though_they_and_the_counts_wander(n_series):
    def has_form(rng):
        level = np.exp(3 + lfilter([1], [1, -0.6], wandering(rng, 0.9)) / 2)
        counts = rng.poisson(np.tile(level[:, None], n_series))
        return bool(
            forms(dhp.Counts(counts, covariates={"x": np.exp(wandering(rng, 0.8))}), dhp.models.auto(period=[]))
        )

    assert sum(has_form(np.random.default_rng(seed)) for seed in range(40)) <= 3


def test_outliers_that_happen_to_follow_extreme_values_give_no_form():
    rng = np.random.default_rng(0)
    x, means = rng.normal(size=300), np.full(300, 20.0)
    x[[100, 200]], means[[103, 203]] = 12, 400
    assert forms(weekly(means, rng, x=x)) == []


def test_covariates_stay_plain_on_request_and_under_a_prior_on_their_coefficients():
    rng = np.random.default_rng(0)
    x = rng.lognormal(3, 1, 300)
    data, model = weekly(x, rng, x=x), dhp.models.auto()
    assert forms(data, model.under({"size": distributions.Exponential(0.1)})) == ["log of x"]
    assert forms(data, model.under({"modulation.coefficients": distributions.Normal()})) == []
    assert forms(data, dhp.models.auto(plain_covariates=True)) == []


@pytest.mark.parametrize("n_bins", [2, 5, 40])
@pytest.mark.parametrize("count", [0, 7, 1e12])
def test_steady_counts_of_any_length_show_no_effect(n_bins, count):
    covariates = {"flat": np.full(n_bins, 0.1), "ramp": np.arange(n_bins), "twin": np.arange(n_bins)}
    modulation = dhp.models.auto().start(dhp.Counts(np.full(n_bins, count), covariates=covariates)).modulation
    np.testing.assert_array_equal(modulation.coefficients, [0, 0, 0])


def test_holidays_without_reports_start_near_zero_but_weekends_are_left_to_feedback():
    days, rng = pd.date_range("2022-01-01", "2023-12-31"), np.random.default_rng(0)
    off = parts.Holidays("US").columns(dhp.Counts(pd.Series(1, days)).timeline, np.arange(len(days)))[:, 0]
    data = dhp.Counts(pd.Series(rng.poisson(50 * (1 - off) * (days.day_of_week < 5)), days))
    modulation = dhp.models.auto(holidays="US").start(data).modulation
    assert not modulation.coefficients[:-1].any()
    assert 50 * np.exp(modulation.coefficients[-1]) < 0.5


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_model_learns_a_closure_and_a_delayed_exposure():
    rng = np.random.default_rng(0)
    tests, closed = rng.lognormal(5, 0.7, 300), rng.random(300) < 0.08
    data = weekly(np.roll(tests, 2) / 3 * ~closed, rng, tests=tests, closed=closed)
    fit = dhp.fit(data)
    assert "closed, log of tests at lag 2" in fit.notes[0]
    ahead = fit.forecast(4, key=0, covariates={"tests": [300, 60, 150, 150], "closed": [0, 1, 0, 0]}).mean.ravel()
    np.testing.assert_allclose(ahead[[0, 2, 3]], [tests[-2] / 3, 100, 20], rtol=0.15)
    assert ahead[1] < 0.5


@pytest.mark.slow
@pytest.mark.ci
def test_the_notes_give_the_rise_that_a_coefficient_stands_for():
    rng = np.random.default_rng(0)
    heat, flag = rng.normal(15, 4, 300), rng.random(300) < 0.2
    fit = dhp.fit(weekly(10 * np.exp(0.1 * heat), rng, heat=heat, flag=flag))
    (rise,) = re.findall(r"for a rise of ([\d.]+) in heat\.", str(fit))
    assert fit.table()["estimate"]["modulation.coefficients[heat]"] / float(rise) == pytest.approx(0.1, abs=0.01)
