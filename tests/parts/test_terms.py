from itertools import pairwise

import holidays
import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.parts.terms import design_matrix


def test_the_year_end_is_the_share_of_a_week_in_the_holidays():
    weeks = dhp.Counts(pd.Series(1, pd.date_range("2024-12-16", periods=5, freq="7D")))
    columns = parts.YearEnd().columns(weeks.timeline, np.arange(5))
    np.testing.assert_allclose(7 * columns.T, [[0, 6, 3, 0, 0], [0, 0, 6, 3, 0]])


@pytest.mark.parametrize(
    ("day", "holiday"),
    [
        ("25 December", "Christmas Day"),
        ("last Monday of May", "Memorial Day"),
        ("first Monday of September", "Labor Day"),
        ("fourth Thursday of November", "Thanksgiving Day"),
    ],
)
def test_annual_days_fall_where_a_holiday_calendar_puts_them(day, holiday):
    days = pd.date_range("2000-01-01", "2027-12-31")
    column = parts.AnnualDays(day).columns(dhp.Counts(pd.Series(1, days)).timeline, np.arange(len(days)))[:, 0]
    calendar = holidays.country_holidays("US", years=range(2000, 2028), observed=False, language="en_US")
    assert list(days[column == 1].date) == sorted(calendar.get_named(holiday, "exact"))


def test_an_unknown_annual_day_is_refused_with_examples():
    with pytest.raises(dhp.InputError, match=r"'30 February' is no day of the year.*'5 July'"):
        parts.AnnualDays(["29 February", "30 February"])


@pytest.mark.parametrize("step", ["MS", "ME"])
def test_month_lengths_know_leap_years_and_enter_the_default_model(step):
    months = dhp.Counts(pd.Series(1, pd.date_range("2024-01-01", periods=14, freq=step)))
    (term,) = dhp.models.auto().terms(months)
    days = np.exp(term.columns(months.timeline, np.array([0, 1, 2, 13]))) * 365.25 / 12
    np.testing.assert_allclose(days, [[31, 31], [29, 31], [31, 29], [28, 31]])


def test_the_default_model_can_give_weekends_their_own_hours():
    hours = pd.date_range("2024-01-01", periods=24 * 14, freq="h")
    data, weekend = dhp.Counts(pd.Series(1, hours)), hours.day_of_week >= 5
    wanted = np.cos(2 * np.pi * (hours.hour - np.where(weekend, 23, 14)) / 24)
    columns = design_matrix(tuple(dhp.models.auto().terms(data)), data.timeline, np.arange(len(hours)))[..., 0]
    np.testing.assert_allclose(columns @ np.linalg.lstsq(columns, wanted)[0], wanted, atol=1e-9)
    np.testing.assert_allclose(columns.sum(0), 0, atol=1e-9)
    assert not dhp.models.auto(period=[]).terms(data)


@pytest.mark.parametrize(("step", "period"), [("12h", 2), ("8h", 3), ("6h", 4), ("QS", 4), ("B", 5), (None, 7)])
def test_the_default_model_can_give_a_short_cycle_any_shape(step, period):
    index = None if step is None else pd.date_range("2024-01-01", periods=60, freq=step)
    data = dhp.Counts(pd.Series(np.ones(60), index))
    terms = dhp.models.auto(period=None if step else period).terms(data)
    columns = np.c_[np.ones(60), design_matrix(tuple(terms), data.timeline, np.arange(60))[..., 0]]
    wanted = np.resize(np.random.default_rng(0).normal(size=period), 60)
    np.testing.assert_allclose(columns @ np.linalg.lstsq(columns, wanted)[0], wanted, atol=1e-9)


def test_the_daily_cycle_moves_with_the_clocks():
    hours = pd.date_range("2024-03-29 05:00", periods=96, freq="h", tz="Europe/Berlin")
    data = dhp.Counts(pd.Series(1, hours))
    (term,) = dhp.models.auto().terms(data)
    np.testing.assert_allclose(
        term.columns(data.timeline, np.arange(96))[:, 0], np.sin(hours.hour * np.pi / 12), 0, 1e-9
    )


def column(term, data):
    return term.columns(data.timeline, np.arange(data.n_bins))[:, 0]


def test_a_lagged_covariate_is_a_mean_of_earlier_values_within_the_run():
    runs = [dhp.Counts(np.ones(4), covariates={"rain": rain}) for rain in ([1, 2, 4, 8], [10, 20, 40, 80])]
    data, term = dhp.Counts.from_runs(runs), parts.Covariate("rain", lags=[1, 2])
    means = [1, 1, 1.5, 3, 10, 10, 15, 30]
    for start in range(8):
        np.testing.assert_allclose(column(term, data[start:]), means[start:])
    np.testing.assert_allclose(column(term, data[1:][1:][1:]), means[3:])


def test_each_series_of_a_slice_keeps_its_own_earlier_values():
    rain = np.arange(12.0).reshape(6, 2)
    data, term = (
        dhp.Counts(np.ones((6, 2)), series=["a", "b"], covariates={"rain": rain})[3:],
        parts.Covariate("rain", lags=2),
    )
    np.testing.assert_array_equal(column(term, data), rain[1:4])
    for alone in (data.select("b"), data.split()["b"]):
        np.testing.assert_array_equal(column(term, alone).ravel(), rain[1:4, 1])


def test_logs_and_squares_stay_finite_beyond_their_ranges():
    data = dhp.Counts(np.ones(4), covariates={"x": [-5, 0, 3, 100]})
    np.testing.assert_allclose(column(parts.LogCovariate("x", 1.0, 2.0), data), (np.log([1, 1, 4, 101]) - 1) / 2)
    np.testing.assert_allclose(column(parts.SquaredCovariate("x", pivot=1.0, reach=4.0), data), [16, 1, 4, 16])


def test_each_form_of_a_covariate_has_a_name_of_its_own():
    terms = [parts.Covariate("x"), parts.LogCovariate("x", lags=range(1, 4)), parts.SquaredCovariate("x", lags=[7, 1])]
    assert [term.names() for term in terms] == [["x"], ["log of x over lags 1 to 3"], ["square of x over lags 1/7"]]


@pytest.mark.parametrize("options", [{"lags": -1}, {"lags": []}, {"lags": 1.5}, {"lags": 367}, {"offset": 0}], ids=str)
def test_impossible_lags_and_offsets_are_refused(options):
    with pytest.raises(dhp.InputError, match=next(iter(options))):
        parts.LogCovariate("x", **options)


@pytest.mark.parametrize("step", ["D", "7D", "B", "6h", "MS"])
def test_monthly_days_are_counted_in_each_bin(step):
    edges = pd.date_range("2023-12-04", periods=91, freq=step)
    timeline = dhp.Counts(pd.Series(1, edges[:-1])).timeline
    spans = (
        pd.date_range(start.date(), max(end.normalize() - pd.Timedelta("1D"), start.normalize()))
        for start, end in pairwise(edges)
    )
    expected = [[(days.day == 1).sum(), (days.day == 30).sum(), days.is_month_end.sum()] for days in spans]
    term = parts.MonthlyDays([1, 30, -1])
    np.testing.assert_array_equal(term.columns(timeline, np.arange(90)), expected)
    assert term.columns(timeline, np.arange(0)).shape == (0, 3)


@pytest.mark.parametrize("days", [0, 32, 1.5, [], "first"])
def test_a_day_that_no_month_has_is_refused(days):
    with pytest.raises(dhp.InputError, match="from 1 to 31, or -1"):
        parts.MonthlyDays(days)
