import warnings

import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from tests.data.files import read

DAYS = pd.date_range("2024-01-01", periods=120)
RARE = np.random.default_rng(0).poisson(1.0, (120, 2))
PIVOT = pd.DataFrame(RARE, DAYS.rename("date"), ["north", "south"]).replace(0, np.nan)


@pytest.mark.parametrize("mark", ["", "-"])
def test_blanks_that_seem_to_be_zeros_bring_a_warning_whose_remedy_restores_the_counts(mark):
    rows = PIVOT.astype(object).fillna(mark).reset_index()
    with pytest.warns(dhp.HawkesWarning, match="--blanks zero"):
        assert read(rows).n_missing == (RARE == 0).sum()
    with warnings.catch_warnings(action="error"):
        assert read(rows, blanks="missing").n_missing == (RARE == 0).sum()
        assert read(rows, blanks="zero").values.tolist() == RARE.tolist()
        assert read(rows, blanks="zero", bin="2D").totals().tolist() == RARE.sum(0).tolist()


def test_a_pivoted_frame_is_doubted_too():
    with pytest.warns(dhp.HawkesWarning, match=r"fillna\(0\)"):
        dhp.Counts(PIVOT["north"])


def test_counts_that_are_truly_missing_are_seldom_taken_for_zeros():
    random, alarms = np.random.default_rng(1), 0
    for mean in np.geomspace(0.5, 20, 300):
        values = np.where(random.random(60) < 0.1, np.nan, random.poisson(mean, 60))
        with warnings.catch_warnings(record=True, action="always") as caught:
            dhp.Counts(pd.Series(values))
        alarms += len(caught)
    assert alarms <= 2


def test_a_blank_running_total_has_not_risen():
    data = read({"date": DAYS[:6], "cases": [None, 2, None, None, 5, 6]}, cumulative=True, blanks="zero")
    assert data.values[:, 0].tolist() == [0, 2, 0, 0, 3, 1]


def test_padding_and_future_rows_do_not_become_zeros():
    months = {"month": range(1, 13), "2023": [3, None] * 6, "2024": [4, None, 5] + [None] * 9}
    assert read(months, blanks="zero").values[:, 0].tolist() == [3, 0] * 6 + [4, 0, 5]
    rows = {"date": DAYS[:5], "cases": [1, None, 4, None, None], "x": range(5)}
    data = read(rows, covariates="x", blanks="zero")
    assert (data.values[:, 0].tolist(), len(data.timeline.covariates["x"])) == ([1, 0, 4], 5)


@pytest.mark.parametrize("recode", [{"<5": 2, "Suppressed": None, 999: np.nan}, ["<5=2", "Suppressed=", "999=NA"]])
def test_marks_are_recoded_in_the_counts_alone(recode):
    rows = {"t": [998, 999, 1000] * 2, "age": ["<5"] * 3 + ["older"] * 3}
    data = read(rows | {"cases": ["<5", "<5", "<5", "Suppressed", 999, 7]}, recode=recode)
    assert (data.series, data.timeline.show(1)) == (("<5", "older"), "999")
    np.testing.assert_array_equal(data.values.T, [[2, 2, 2], [np.nan, np.nan, 7]])
    assert "A count of 'Suppressed' is read as missing." in data.notes


def test_a_frame_of_numbers_is_recoded_and_left_as_it_was():
    frame = pd.DataFrame({"a": [1.0, -9.0, 3.0], "b": [-9, 5, 6]})
    np.testing.assert_array_equal(dhp.read(frame, recode={-9: None}).values.T, [[1, np.nan, 3], [np.nan, 5, 6]])
    assert read(frame, recode="-9=").n_missing == 2
    assert frame["a"].tolist() == [1, -9, 3]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "Line 3, column 'cases': '<=5'.*--recode '<=5='"),
        ({"recode": "five"}, "TEXT=COUNT"),
        ({"recode": "<=5=2.5"}, "whole number"),
        ({"recode": "=0"}, "--blanks zero"),
        ({"recode": "<=5=", "blanks": "zero"}, "leaves unknown"),
        ({"blanks": "none"}, "zero, missing"),
    ],
)
def test_marks_and_bad_recodings_are_refused_with_a_remedy(options, said):
    with pytest.raises(dhp.InputError, match=said):
        read({"date": DAYS[:3], "cases": [7, "<=5", "<=5"]}, **options)
