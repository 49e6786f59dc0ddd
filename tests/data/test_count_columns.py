import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from tests.data.files import counts, read

DAYS = pd.date_range("2024-01-01", periods=40)
BESIDE = {
    "day_of_year": DAYS.day_of_year,
    "Weekday": DAYS.day_of_week,
    "is_holiday": (DAYS.day == 1) * 1,
    "week_num": DAYS.isocalendar().week.to_numpy(),
    "OBJECTID": range(40),
    "county_fips": 36061,
    "population": 52_000,
    "Max temp (C)": counts(40) + 5,
    "Notes": None,
    "Country_code": "NA",
    "total_births": 300 + counts(40).cumsum(),
}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("name", BESIDE)
def test_a_column_that_describes_the_counts_is_no_series_unless_named(name, step):
    rows = pd.DataFrame({"date": DAYS, "births": counts(40), name: BESIDE[name]})[::step]
    data = read(rows)
    assert data.series == ("births",)
    assert f"Not used: {name}." in data.notes
    assert read(rows, count=["births", name]).series == ("births", name)


def test_series_that_only_resemble_such_columns_are_kept():
    rows = {"date": DAYS, "a": 0, "b": 0, "blank": None, "rising": np.arange(40) ** 2, "holiday": counts(40)}
    rows |= {"last week": counts(40), "NO": 0}
    assert read(rows).series == tuple(rows)[1:]


def test_stacked_series_are_told_apart_by_years_of_two_digits():
    data = read({"y": counts(30), "year": np.tile(np.arange(75, 85), 3), "corps": np.repeat(["G", "I", "II"], 10)})
    assert data.values.T.ravel().tolist() == counts(30).tolist()
    assert (data.series, data.timeline.show(0)) == (("G", "I", "II"), "75")


BIRTHS = pd.Series(counts(40))
WORKED_OUT = {
    "births_prev": BIRTHS.shift().astype("Int64"),
    "Same day last week": BIRTHS.shift(7).astype("Int64"),
    "change": BIRTHS.diff().astype("Int64"),
    "births_7d": BIRTHS.rolling(7).sum().astype("Int64"),
    "BIRTH_7DAY_AVG": BIRTHS.rolling(7, center=True).mean().round().astype("Int64"),
    "rate per 100k": (BIRTHS / 3.7).round(2),
    "areaId": 223,
    "lat": 52.1,
}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("name", WORKED_OUT)
def test_a_column_worked_out_from_the_counts_is_no_series_wherever_it_stands(name, step):
    data = read(pd.DataFrame({"date": DAYS, name: WORKED_OUT[name], "births": BIRTHS})[::step])
    assert data.values.tolist() == BIRTHS.to_frame().values.tolist()
    assert f"Not used: {name}." in data.notes


def test_a_rate_of_something_else_leaves_the_counts_in_doubt():
    with pytest.raises(dhp.InputError, match="not clear which column"):
        read({"date": DAYS, "rate": BIRTHS[::-1].to_numpy() / 7, "wards": BIRTHS})


def test_neither_a_name_nor_a_likeness_alone_removes_a_series():
    rows = {"date": DAYS, "a": BIRTHS, "b": np.roll(BIRTHS, 1), "Perth": BIRTHS.to_numpy()[::-1], "Madrid": 3}
    assert read(rows).series == tuple(rows)[1:]


def test_an_empty_series_is_no_rounded_mean_of_a_rare_one():
    assert read({"date": DAYS, "Abuja": (BIRTHS > 11) * 1, "Lagos": 0}).series == ("Abuja", "Lagos")


def test_the_target_data_of_a_forecast_hub_are_read_and_its_location_codes_offered():
    rows = {"target_end_date": DAYS[:20].repeat(2), "location": ["01", "06"] * 20, "location_name": ["AL", "CA"] * 20}
    rows |= {"observation": counts(40), "weekly_rate": counts(40) / 7}
    assert read(rows).values.ravel().tolist() == counts(40).tolist()
    assert "To name the series by 'location', pass it as --series." in read(rows).notes
    assert read(rows, series="location").series == ("01", "06")
