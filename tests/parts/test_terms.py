import holidays
import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from dhp_jax import parts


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
