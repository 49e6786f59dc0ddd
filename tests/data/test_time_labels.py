import io

import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from tests.data.files import counts, read

WINTER = np.r_[40:53, 1:21]
DAYS = pd.date_range("2020-01-01", periods=400)
MONTHS = pd.date_range("2020-01-01", periods=36, freq="MS")
HALVES = pd.date_range("1990-07-01", periods=20, freq="6MS")
NEW_YORK = pd.date_range("2024-11-02", periods=60, freq="h", tz="America/New_York")
LONDON = pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/London")


@pytest.mark.parametrize(
    ("times", "columns", "options"),
    [
        (range(40, 73), {"week": WINTER}, {}),
        (range(72, 39, -1), {"week": WINTER[::-1]}, {}),
        (range(27, 80), {"epi week": np.r_[27:54, 1:27]}, {}),
        (range(7, 19), {"month": np.r_[7:13, 1:7]}, {}),
        (range(30, 0, -1), {"week": range(30, 0, -1)}, {}),
        (order := np.random.default_rng(0).permutation(np.arange(1, 53)), {"week": order}, {}),
        (range(40, 73), {"week": [f"Week {week}" for week in WINTER]}, {}),
        (range(30), {"day": [f"Day {day}" for day in range(30)]}, {}),
        (HALVES, {"half": [f"{time.year} H{time.month // 6 + 1}" for time in HALVES]}, {}),
        (HALVES, {"period": [f"{time.year}-S{time.month // 6 + 1}" for time in HALVES]}, {}),
        (MONTHS, {"year": MONTHS.year, "period": MONTHS.strftime("M%m")}, {}),
        (DAYS, {"date": (DAYS - pd.Timestamp("1899-12-30")).days, "year": DAYS.year, "month": DAYS.month}, {}),
        (DAYS, {"date": DAYS.strftime("%Y%m%d"), "year": DAYS.year, "week": DAYS.strftime("%V")}, {}),
        (DAYS, {"As of": "2022-03-01", "End date": DAYS + pd.Timedelta(days=1), "Start date": DAYS}, {}),
        (range(2000, 2021), {"year": [*range(2000, 2020), "2020*"]}, {}),
        (MONTHS, {"month": [*MONTHS[:-1].strftime("%Y-%m"), "2022-12 (p)"]}, {}),
        (NEW_YORK, {"time": NEW_YORK.strftime("%m/%d/%Y %I:%M %p %Z")}, {"day_first": False}),
        (LONDON, {"time": LONDON.strftime("%Y-%m-%d %H:%M:%S %Z")}, {}),
    ],
)
def test_each_count_keeps_its_time(times, columns, options):
    zone = getattr(times, "tz", None)
    data = read(columns | {"n": counts(len(times))}, timezone=zone and str(zone), **options)
    assert list(data.to_frame()["n"].items()) == sorted(zip(times, counts(len(times)), strict=True))


@pytest.mark.parametrize(
    ("weeks", "times"),
    [([WINTER[2:], WINTER, WINTER[:-2]], range(40, 73)), ([range(9, 53), range(1, 53), range(1, 4)], range(1, 53))],
)
def test_stacked_series_of_different_lengths_share_their_weeks(weeks, times):
    rows = {"week": np.concatenate(weeks), "region": np.repeat(["a", "b", "c"], list(map(len, weeks)))}
    frame = read(rows | {"n": (new := counts(len(rows["week"])))}, gaps="missing").to_frame()
    assert list(frame.index) == list(times)
    assert frame.unstack().dropna().tolist() == new.tolist()


@pytest.mark.parametrize("name", ["data", "visits per day"])
def test_large_numbers_are_not_taken_for_serial_dates(name):
    rows = {"year": 2021, "week": np.arange(1, 21).repeat(2), "site": ["a", "b"] * 20, name: 44_000 + np.arange(40)}
    assert read(rows | {"n": counts(40)}).values.ravel().tolist() == counts(40).tolist()


def test_a_provisional_year_stays_in_a_table_of_years():
    table = dict(zip(["2020", "2021", "2022*"], counts(36).reshape(3, 12), strict=True))
    data = read({"month": MONTHS[:12].strftime("%b")} | table)
    assert list(data.to_frame()["count"].items()) == list(zip(MONTHS, counts(36), strict=True))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"onset": DAYS, "report": DAYS + pd.Timedelta(days=1)}, "Several columns hold times"),
        ({"week": np.r_[1:53, 1:53]}, "add a column of years"),
        ({"time": ["2024-01-01 10:00 EST", "2024-01-01 11:00 PST"]}, "is not a time"),
        ({"day": [*(f"Day {day}" for day in range(30)), "Day off"]}, "Line 32"),
    ],
)
def test_times_that_stay_in_doubt_are_refused(columns, message):
    with pytest.raises(dhp.InputError, match=message):
        read(columns | {"n": 1})


@pytest.mark.parametrize(
    ("step", "spellings"),
    [
        ("MS", {"month": "%Y %m"}),
        ("W-MON", {"week": "%G %V"}),
        ("D", {"date": "%y%m%d"}),
        ("D", {"date": "%d%m%Y"}),
        ("D", {"date": "%m%d%Y"}),
        ("MS", {"date": "%Y%m"}),
        ("MS", {"Month": "%b., %Y", "Month Code": "%Y/%m"}),
        ("W-SAT", {"iso_week": "%G-W%V", "reported": "%F"}),
        ("D", {"year_month": "%Y-%m", "onset": "%d %b %Y"}),
    ],
)
def test_runs_of_digits_and_columns_that_agree_give_their_times(step, spellings):
    times = pd.date_range("2010-11-01", periods=26 if step == "MS" else 70, freq=step)
    data = read({name: times.strftime(spelling) for name, spelling in spellings.items()} | {"n": counts(len(times))})
    assert list(data.to_frame().index) == list(times)


@pytest.mark.parametrize("spelling", ["%F", "%G-W%V"])
def test_the_time_of_a_later_report_is_not_taken_to_agree(spelling):
    onsets = pd.date_range("2024-01-01", periods=30).repeat(3)
    reports = onsets + pd.to_timedelta(counts(90), unit="D")
    with pytest.raises(dhp.InputError, match="Several columns hold times: onset, report"):
        read({"onset": onsets, "report": reports.strftime(spelling)}, bin="1D")


def test_an_earlier_week_is_not_taken_to_agree_though_no_date_repeats():
    with pytest.raises(dhp.InputError, match="Several columns hold times"):
        read({"onset": (DAYS - pd.Timedelta(days=14)).strftime("%G-W%V"), "report": DAYS}, bin="1W")


def test_json_is_named_as_such():
    with pytest.raises(dhp.InputError, match="JSON"):
        dhp.read(io.StringIO('[{"date": "2024-01-01", "cases": 3}]'))
