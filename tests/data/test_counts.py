import tracemalloc

import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp


def test_tied_and_unsorted_events_are_binned():
    assert dhp.Counts.from_events([3, 1, 1, 2, 1], 1).values.ravel().tolist() == [3, 1, 1]


def test_the_unit_of_time_does_not_change_the_counts():
    days = np.sort(np.random.default_rng(0).uniform(0, 40, 200))
    forms = [
        (days, 1),
        (days * 86_400, 86_400),
        (19_000 * 86_400 + days * 86_400, 86_400),
        (pd.to_datetime(days, unit="D"), "1D"),
    ]
    for times, width in forms:
        np.testing.assert_array_equal(
            dhp.Counts.from_events(times, width).values.ravel(), np.bincount(days.astype(int))
        )


def test_pandas_objects_keep_dates_and_names():
    frame = pd.DataFrame(
        {"north": [1, 0, 2], "03401": [0, 4, 1]}, index=pd.date_range("2024-01-01", periods=3, freq="7D")
    )
    data = dhp.Counts(frame.iloc[::-1])
    assert data.series == ("north", "03401")
    assert data.times.equals(frame.index)
    np.testing.assert_array_equal(data.select("03401")[1:].values, [[4], [1]])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2.5, 3], "row 1"),
        ([1, 0, -2], "row 2"),
        ([1, np.inf], "row 1"),
        ([], "not be empty"),
        (["a"], "must be numbers"),
    ],
)
def test_bad_counts_are_refused_by_row(values, message):
    with pytest.raises(dhp.InputError, match=message):
        dhp.Counts(values)


def test_absent_rows_are_not_taken_for_zeros():
    with pytest.raises(dhp.InputError, match="no row after 2024-01-02"):
        dhp.Counts(pd.Series([1, 2, 3], pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-05"])))


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-11-30", periods=9, freq="7D"),
        pd.date_range("2023-05-01", periods=12, freq="MS"),
        pd.date_range("2023-08-31", periods=7, freq="ME"),
        pd.date_range("2020-01-01", periods=7, freq="QS"),
        pd.date_range("2024-03-30 22:00", periods=6, freq="h", tz="Europe/Berlin"),
        pd.date_range("2024-03-25", periods=9, freq="D", tz="Europe/Berlin").tz_localize(None),
        pd.bdate_range("2024-01-01", periods=17),
    ],
)
def test_the_step_is_recognised_and_continued(times):
    data = dhp.Counts(pd.Series(1, times[:-3]))
    assert list(data.timeline.labels(np.arange(len(times)))) == list(times)


def test_memory_follows_events_not_bins():
    times = np.random.default_rng(0).integers(0, 500_000_000, 1000)
    tracemalloc.start()
    data = dhp.Counts.from_events(times, 1, series=np.arange(1000) % 12)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data.n_bins > 4e8
    assert peak < 2e6
    with pytest.raises(dhp.InputError, match="DHP_MAX_CELLS"):
        data.dense()


def test_later_counts_must_continue_the_dates(cases):
    np.testing.assert_array_equal(cases[:100].append(cases[100:]).values, cases.values)
    with pytest.raises(dhp.InputError, match="must start at"):
        cases[:100].append(cases[101:])
