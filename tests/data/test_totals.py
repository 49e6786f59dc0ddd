import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from tests.data.files import counts, read

DAYS = pd.date_range("2024-01-01", periods=70)


@pytest.mark.parametrize(
    ("dates", "years"),
    [
        (weeks := pd.date_range("2018-06-04", periods=150, freq="7D"), weeks.isocalendar().year.to_numpy()),
        (weeks[:50], weeks[:50].isocalendar().year.to_numpy()),
        (months := pd.date_range("2015-01-01", periods=60, freq="MS"), months.year),
        (months, months.year + (months.month >= 10)),
        (days := pd.date_range("2023-11-01", periods=100), days.year),
    ],
)
def test_totals_that_start_again_each_year(dates, years):
    new = pd.DataFrame({"a": counts(len(dates)), "rare": (np.arange(len(dates)) % 30 == 0).astype(int)})
    data = read({"date": dates, **new.groupby(np.asarray(years)).cumsum()}, cumulative=True)
    np.testing.assert_array_equal(data.to_frame().to_numpy(), new)
    assert any("start again each year" in note for note in data.notes)


@pytest.mark.parametrize("mistyped", [["2023-06-10"], ["2023-01-01", "2023-03-01"], ["2022-01-01"]])
def test_a_mistyped_total_is_no_new_year(mistyped):
    dates = pd.date_range("2021-11-01" if mistyped == ["2022-01-01"] else "2022-11-01", "2023-09-01")
    totals = pd.Series(counts(len(dates)).cumsum(), dates)
    totals[mistyped] //= 10
    with pytest.raises(dhp.InputError, match=f"negative: .* at {mistyped[0]}"):
        read({"date": dates, "n": totals.to_numpy()}, cumulative=True)


def test_a_fall_between_rows_of_the_first_time_is_named():
    with pytest.raises(dhp.InputError, match="-80 at 2024-01-01"):
        read({"date": DAYS[[0, 0, 1]], "n": [90, 10, 95]}, cumulative=True, bin="1W")


def test_a_first_total_that_holds_a_backlog_is_named_and_can_be_left_out():
    totals = 50_000.0 + counts(70).cumsum()
    with pytest.warns(dhp.HawkesWarning, match=r"first total, 50,0\d\d on line 2, is far above"):
        assert read({"date": DAYS, "n": totals}, cumulative=True).total_count == totals[-1]
    mended = read({"date": DAYS.insert(0, pd.Timestamp("2023-12-31")), "n": np.r_[np.nan, totals]}, cumulative=True)
    assert mended.total_count == totals[-1] - totals[0]


def test_blank_totals_leave_wider_bins_known():
    new = counts(70)
    totals = np.where((DAYS.day_of_week == 2) | (np.arange(70) // 7 == 5), np.nan, new.cumsum())
    expected = new.reshape(10, 7).sum(1).astype(float)
    expected[5:7] = np.nan
    data = read({"date": DAYS, "n": totals}, cumulative=True, bin="1W")
    np.testing.assert_array_equal(data.to_frame().to_numpy()[:, 0], expected)
