import numpy as np
import pandas as pd
import pytest

from tests.data.files import counts, read

DAYS = pd.date_range("2024-01-03", "2024-03-05")  # From a Wednesday to a Tuesday.


def by_week(days, last="SUN", edge="start_time"):
    weeks = getattr(days.to_period(f"W-{last}"), edge).normalize()
    long = pd.DataFrame({"week": weeks, "weekday": days.strftime("%a"), "n": counts(len(days))})
    names = long["weekday"][weeks == weeks[10]]
    return long, long.pivot(index="week", columns="weekday", values="n")[names].reset_index()


@pytest.mark.parametrize("days", [DAYS, DAYS[DAYS.day_of_week < 5]])
@pytest.mark.parametrize(("last", "edge"), [("SUN", "start_time"), ("FRI", "end_time")])
def test_weeks_by_their_days_are_one_daily_series(days, last, edge):
    for table in by_week(days, last, edge):
        data = read(table)
        assert list(data.to_frame().index) == list(days)
        assert data.values[:, 0].tolist() == counts(len(days)).tolist()


def test_the_days_stay_apart_on_request():
    long, wide = by_week(DAYS)
    assert read(wide, count=list(wide)[1:]).n_series == read(long, series="weekday", gaps="missing").n_series == 7


def test_the_days_stay_apart_if_the_date_could_open_or_close_the_week():
    table = by_week(DAYS[DAYS.day_of_week < 5], "SUN", "end_time")[1]
    np.testing.assert_array_equal(read(table).values, table.iloc[:, 1:])


def test_the_days_stay_apart_if_the_rows_are_longer_than_a_week():
    table = by_week(DAYS)[1][1::2]
    np.testing.assert_array_equal(read(table).values, table.iloc[:, 1:])
