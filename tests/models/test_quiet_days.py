"""Weekdays on which there are few events or none, whether always or from some day on."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax.models.quiet_days import with_quiet_days

DAYS = pd.date_range("2023-01-04", periods=280)
SATURDAY = DAYS.day_of_week == 5


def counted(means, days=DAYS):
    return dhp.Counts(pd.DataFrame(np.random.default_rng(0).poisson(means), days))


def started(data, **options):
    return with_quiet_days(dhp.models.auto(**options).start(data), data)


def factors(model, data):
    values = np.asarray(model.modulation.rate(model.modulation.design(data.timeline, np.arange(data.n_bins))))
    return values / np.median(values, axis=0)


@pytest.mark.parametrize(("days", "week"), [(DAYS, 7), (None, 7), (pd.bdate_range("2023-01-04", periods=280), 5)])
def test_a_quiet_day_starts_at_its_size_with_or_without_dates(days, week):
    pattern = np.where(np.arange(280) % week == 2, 0.1, 1)
    data = counted(500 * pattern, days)
    np.testing.assert_allclose(factors(started(data), data)[:, 0], pattern, rtol=0.1)


def test_in_a_small_panel_only_the_series_that_closes_gets_a_start():
    data = counted(np.c_[500 * ~SATURDAY, np.full(280, 50)])
    np.testing.assert_allclose(factors(started(data), data), np.c_[~SATURDAY, np.ones(280)], atol=0.05)


def test_a_large_panel_shares_its_start():
    data = counted(np.outer(~SATURDAY, np.arange(1, 26)))
    np.testing.assert_allclose(factors(started(data), data)[:, 0], ~SATURDAY, atol=0.05)


def test_days_without_reports_are_not_taken_for_quiet_ones():
    counts = np.where(DAYS.day_of_week == 6, np.nan, 500.0 * ~SATURDAY)
    assert np.isfinite(started(dhp.Counts(pd.Series(counts, DAYS))).modulation.coefficients).all()
    assert started(dhp.Counts(pd.Series(np.where(SATURDAY, np.nan, 500), DAYS))) is None


@pytest.mark.parametrize("means", [np.zeros(280), np.full(280, 0.7), np.where(SATURDAY, 50, 100)])
def test_sparse_counts_and_mild_weekdays_need_no_start(means):
    assert started(counted(means)) is None


def test_a_model_without_a_week_gets_no_start():
    assert started(counted(500 * ~SATURDAY), period=[]) is None
    assert started(counted(500 * ~SATURDAY, pd.date_range("2023", periods=280, freq="W"))) is None


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_model_takes_a_closed_day_for_no_outlier_though_it_closes_on_holidays_too():
    rng = np.random.default_rng(0)
    means = 80 * ~SATURDAY * (rng.random(280) > 0.03) * rng.gamma(15, 1 / 15, 280)
    fit = dhp.fit(counted(means)[:252])
    medians = fit.forecast(28, key=0).quantiles([0.5]).ravel()
    assert not medians[SATURDAY[252:]].any()
    np.testing.assert_allclose(medians[~SATURDAY[252:]], 80, rtol=0.25)


@pytest.mark.slow
@pytest.mark.ci
def test_a_day_that_is_quiet_by_chance_in_a_short_series_is_not_learned():
    data = dhp.Counts(pd.Series([31, 55, 2, 20, 12, 64, 27, 18, 40, 1, 75, 33, 9, 46], DAYS[:14]))
    assert started(data) is not None
    assert factors(dhp.fit(data).model, data).min() > 0.5


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_model_meets_a_day_that_closes_after_the_fit():
    means = np.where(SATURDAY & (np.arange(280) > 200), 0, 80)
    data = counted(means)
    fit = dhp.fit(data[:200]).update(data[200:238])
    assert stats.poisson.logpmf(data.dense()[238:, 0], means[238:]).sum() - fit.score(data[238:]).total < 15
