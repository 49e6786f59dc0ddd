import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from tests.data.files import counts, read

MONTHS = pd.date_range("2018-03-01", "2020-09-01", freq="MS")
WEEKS = pd.date_range("2018-12-31", "2021-06-28", freq="7D")  # 2020 has a week 53.
DAYS = pd.date_range("2019-11-05", "2020-03-10")
HOURS = pd.date_range("2024-02-27", periods=100, freq="h")
LAYOUTS = {
    "months": (MONTHS, {"year": MONTHS.year}, MONTHS.month, lambda month: f"{pd.Timestamp(2000, month, 1):%b}"),
    "weeks": (WEEKS, {"year": WEEKS.strftime("%G")}, WEEKS.strftime("%V"), str),
    "days": (DAYS, {"year": DAYS.year, "month": DAYS.month}, DAYS.day, str),
    "hours": (HOURS, {"date": HOURS.date}, HOURS.strftime("%H:%M"), str),
}


def published(layout):
    """The counts of two regions, and the table that an agency would make of them."""
    times, down, across, header = LAYOUTS[layout]
    truth = pd.DataFrame(counts(2 * len(times)).reshape(-1, 2), times, ["north", "south"])
    long = pd.concat([pd.DataFrame({"region": name, **down, "part": across, "n": truth[name]}) for name in truth])
    table = long.pivot(index=["region", *down], columns="part", values="n").rename(columns=header)
    return truth, table.assign(Total=table.sum(axis=1)).reset_index()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_parts_in_the_header_join_the_time_of_each_row(layout):
    truth, table = published(layout)
    for data in (read(table), dhp.read(table), read(table.iloc[:, [1, 0, *range(2, table.shape[1])]], series="region")):
        assert (data.series, list(data.to_frame().index)) == (("north", "south"), list(truth.index))
        np.testing.assert_array_equal(data.values, truth)


def test_one_region_can_be_chosen():
    truth, table = published("months")
    np.testing.assert_array_equal(read(table, where="region=south").values[:, 0], truth["south"])


def test_marks_and_totals_are_passed_over_wherever_the_years_stand():
    truth, table = published("months")
    table = table.assign(year=table.pop("year").astype(str).replace("2020", "2020*"))
    data = read(pd.concat([table, pd.DataFrame({"region": ["Total"], "Jan": 99})]))
    np.testing.assert_array_equal(data.values, truth)
    assert "Skipped totals or remarks on line 8." in data.notes


def test_a_bad_cell_is_named_where_it_stands():
    table = published("months")[1].astype(object)
    table.loc[2, "May"] = "many"
    with pytest.raises(dhp.InputError, match="Line 4, column 'May'"):
        read(table)


@pytest.mark.parametrize(
    ("times", "size"),
    [
        ({"date": MONTHS, "year": MONTHS.year}, 12),
        ({"week": WEEKS.strftime("%V"), "year": WEEKS.strftime("%G")}, 12),
        ({"year": MONTHS.year, "month": MONTHS.month}, 31),
        ({"year": np.where(MONTHS.month == 1, MONTHS.year, None)[10:], "month": MONTHS.month[10:]}, 31),
        ({"country": "Chile", "year": range(2000, 2020)}, 12),
    ],
)
def test_numbered_series_stay_series(times, size):
    names = tuple(map(str, range(1, size + 1)))
    assert read(times | dict.fromkeys(names, 3)).series == names


@pytest.mark.parametrize(
    "spell", [lambda hour: f"{(hour - 1) % 12 + 1} {'AP'[hour // 12]}M", lambda hour: f"{hour:02}:00-{hour + 1:02}:00"]
)
def test_hours_in_the_header_may_be_spelled_otherwise(spell):
    truth, table = published("hours")
    data = read(table.rename(columns={f"{hour:02}:00": spell(hour) for hour in range(24)}))
    assert list(data.to_frame().index) == list(truth.index)
    np.testing.assert_array_equal(data.values, truth)
