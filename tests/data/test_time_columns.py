import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from dhp_jax.data.seasons import found_period
from tests.data.files import counts, read

QUARTERS = pd.date_range("2019-04-01", periods=14, freq="QS")
DAYS = pd.date_range("2019-12-20", periods=400)
HOURS = pd.date_range("2024-02-27 05:00", periods=100, freq="h")
MINUTES = pd.date_range("2024-02-28 22:15", periods=30, freq="15min")
LOCAL = pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("times", "columns", "options"),
    [
        (QUARTERS, {"year": QUARTERS.year, "quarter": QUARTERS.quarter}, {}),
        (QUARTERS, {"year": QUARTERS.year * 1.0, "quarter": QUARTERS.quarter * 1.0}, {}),
        (QUARTERS, {"Quartal": QUARTERS.quarter.map("Q{}".format), "Jahr": QUARTERS.year}, {}),
        (QUARTERS, {"a": QUARTERS.year, "qtr": QUARTERS.quarter}, {"time": "a,qtr"}),
        (QUARTERS, {"quarter": [f"{time.year}-{time.quarter}" for time in QUARTERS]}, {}),
        (DAYS, {"year": DAYS.year, "day": DAYS.day_of_year}, {}),
        (DAYS[:30], {"year": DAYS[:30].year, "doy": DAYS[:30].day_of_year}, {}),
        (DAYS, {"year": DAYS.year, "month": DAYS.month, "day_of_week": DAYS.day_of_week, "day_of_month": DAYS.day}, {}),
        (HOURS, {"date": HOURS.date, "hour": HOURS.hour}, {}),
        (HOURS, {"date": HOURS.date, "Hour ending": HOURS.hour + 1}, {}),
        (HOURS, {"hr": HOURS.hour, "date": HOURS.date}, {"time": "date,hr"}),
        (HOURS, {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour}, {}),
        (MINUTES, {"date": MINUTES.date, "hour": MINUTES.hour, "minute": MINUTES.minute}, {}),
        (LOCAL, {"date": LOCAL.date, "hour": LOCAL.hour}, {"timezone": "Europe/Berlin"}),
    ],
)
def test_a_time_in_several_columns_is_joined(times, columns, options):
    data = read(columns | {"rides": counts(len(times))}, **options)
    assert list(data.to_frame()["rides"].items()) == list(zip(times, counts(len(times)), strict=True))
    assert data.series == ("rides",)


@pytest.mark.parametrize("options", [{}, {"series": "ward"}])
def test_a_panel_uses_its_hours_only_if_a_series_has_several_a_day(options):
    hourly = {"date": HOURS.date.repeat(2), "hour": HOURS.hour.repeat(2), "ward": ["a", "b"] * 100, "n": counts(200)}
    daily = hourly | {"date": DAYS[:100].repeat(2)}
    for columns, step in ((hourly, "1 hour"), (daily, "1 day")):
        data = read(columns, **options)
        assert (data.timeline.grid.describe(), data.series) == (step, ("a", "b"))
        assert data.values.ravel().tolist() == counts(200).tolist()


def test_a_bad_first_year_is_named_and_does_not_cost_the_dates():
    with pytest.raises(dhp.InputError, match="Line 2"):
        read({"year": ["?", *[2020] * 9], "week": range(1, 11), "n": counts(10)})


def test_one_bad_hour_is_named_and_does_not_turn_the_others_into_series():
    with pytest.raises(dhp.InputError, match=r"Line 9.*'noon' is not part of a time of day"):
        read({"date": HOURS.date, "hour": [*HOURS.hour[:7], "noon", *HOURS.hour[8:]], "n": 1})


def test_a_table_of_quarters_by_years_is_one_series():
    data = read({"year": [2020, 2021], "Q1": [None, 4], "Q2": [7, 2], "Q3": [1, 9], "Q4": [5, None]})
    assert (data.timeline.show(0), data.timeline.show(6)) == ("2020-04-01", "2021-10-01")
    assert data.values.ravel().tolist() == [7, 1, 5, 4, 2, 9]


def test_hourly_counts_are_summed_into_days():
    with pytest.warns(dhp.HawkesWarning, match="incomplete"):
        data = read({"date": HOURS.date, "hour": HOURS.hour, "rides": counts(100)}, bin="1D")
    assert data.values.ravel().tolist() == pd.Series(counts(100), HOURS).resample("D").sum().tolist()


def test_events_fall_in_their_hours_and_longer_bins_ignore_those():
    log = {"date": ["2024-03-30"] * 3 + ["2024-03-31"], "hour": [22, 23, 23, 2]}
    assert read(log, bin="1h").values.ravel().tolist() == [1, 2, 0, 0, 1]
    assert read(log, bin="1D", timezone="Europe/Berlin").values.ravel().tolist() == [3, 1]


def test_hours_and_quarters_stay_apart_on_request_or_where_they_divide_no_day():
    days = pd.date_range("2024-01-01", periods=72, freq="h")
    hourly = {"date": days.date, "hour": days.hour, "n": counts(72)}
    by_month = hourly | {"date": pd.date_range("2024-01-01", periods=3, freq="MS").repeat(24)}
    for data in (read(hourly, series="hour"), read(hourly, time="date"), read(by_month)):
        assert data.values.shape == (3, 24)
    quarterly = {"year": np.arange(2020, 2023).repeat(4), "quarter": [1, 2, 3, 4] * 3, "n": counts(12)}
    assert read(quarterly, series="quarter").values.shape == (3, 4)
    assert read(quarterly, bin=1).values.ravel().tolist() == counts(12).reshape(3, 4).sum(1).tolist()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"date": ["2024-01-01"] * 2, "hour": [3, 25]}, "Line 3.*'25' is not part of a time of day"),
        ({"day": [1, 1], "hour": [3, 4]}, "need dates"),
        ({"year": [2023, 2023], "doy": [365, 366]}, "Line 3.*'366' is not part of a date"),
        ({"year": [2023] * 5, "quarter": [1, 2, 3, 4, 5]}, "Line 6.*'5' is not part of a date"),
    ],
)
def test_a_part_that_cannot_be_is_named(columns, message):
    with pytest.raises(dhp.InputError, match=message):
        read(columns | {"n": 1}, time=list(columns))


@pytest.mark.parametrize(
    ("parts", "decimals", "offset"),
    [(12, 11, 0), (12, 2, 0), (12, 3, 0.5), (13, 3, 0), (52, 11, 0), (52, 2, 0), (365, 3, 0), (365.25, 4, 0)],
)
def test_decimal_years_give_their_season_and_split_at_the_row_that_is_named(parts, decimals, offset):
    times = [f"{2001 + (step + offset) / parts:.{decimals}f}" for step in range(1, 601)]
    data = read({"time": times, "value": counts(600)})
    assert data.values.ravel().tolist() == counts(600).tolist()
    assert [data.split_index(time) for time in times[1:]] == list(range(1, 600))
    assert data.split_index(2002) == np.ceil(parts - offset) - 1
    assert found_period(data) == parts


def test_a_gap_among_fractional_times_is_not_closed():
    with pytest.raises(dhp.InputError, match=r"no row: 0\.2"):
        read({"time": [0, 0.1, 0.3], "n": [3, 1, 2]})
    with pytest.raises(dhp.InputError, match=r"no row after 2001\.25"):
        dhp.Counts(pd.Series(1, 2001 + np.delete(np.arange(30), 4) / 12))


def test_a_forecast_prints_fractional_times_in_full(cases_fit):
    data = dhp.Counts(pd.Series(cases_fit.data.values.ravel(), 2001 + np.arange(312) / 52))
    text = dhp.fit(data, cases_fit.model).forecast(8, key=0).summary()
    assert "2007.01923077" in text
