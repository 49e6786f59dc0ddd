import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp

WEEKS = pd.date_range("2024-01-01", periods=30, freq="7D", name="date")
WIDE = pd.DataFrame(np.random.default_rng(0).poisson([5, 20], (30, 2)), WEEKS, ["a", "b"])
LONG = WIDE.reset_index().melt("date", var_name="place", value_name="cases")


@pytest.mark.parametrize(
    "frame",
    [
        WIDE.to_period("W"),
        LONG.assign(date=LONG["date"].dt.to_period("W")),
        LONG.astype({"date": "category", "place": "category"}),
        LONG.set_index(["date", "place"]).unstack(),
        LONG.set_index(["date", "place"]).unstack().reset_index(),
        LONG.set_index(["date", "place"], drop=False),
        WIDE.reset_index().set_index("date", drop=False),
    ],
)
def test_the_shapes_that_pandas_leaves_a_table_in_read_alike(frame):
    before = frame.copy()
    assert dhp.read(frame).to_frame().equals(dhp.Counts(WIDE).to_frame())
    assert frame.equals(before)


def test_an_aggregate_keeps_the_name_of_its_column():
    data = dhp.read(LONG.groupby("date").agg({"cases": ["sum"]}))
    assert (data.series, data.total_count) == (("cases",), LONG["cases"].sum())


def test_fiscal_quarters_begin_on_their_own_days_and_years_stay_numbers():
    assert dhp.read(WIDE.set_axis(pd.period_range("2001Q1", periods=30, freq="Q-MAR"))).timeline.show(0) == "2000-04-01"
    assert dhp.read(WIDE.set_axis(pd.period_range("1990", periods=30, freq="Y"))).timeline.show(0) == "1990"


def test_two_columns_of_one_name_are_refused():
    with pytest.raises(dhp.InputError, match="Two columns are both called 'a'"):
        dhp.read(WIDE.set_axis(["a", "a"], axis=1))


def test_the_margins_of_a_pivot_table_are_not_counted_as_a_bin():
    table = LONG.pivot_table("cases", "date", "place", "sum", margins=True)
    with pytest.warns(dhp.HawkesWarning, match="'All' is the sum of the others"):
        data = dhp.read(table)
    assert data.select("a", "b").to_frame().equals(dhp.Counts(WIDE).to_frame())
