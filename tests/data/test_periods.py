import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dhp_jax as dhp
from tests.data.files import counts, read

WEEKS = pd.date_range("2018-10-01", "2021-09-27", freq="7D")  # Three seasons from week 40. 2020 has a week 53.
MONTHS = pd.date_range("2015-04-01", periods=36, freq="MS")
HOURS = pd.date_range("2024-02-27 05:00", periods=100, freq="h")
ISO = WEEKS.isocalendar().astype(int).reset_index(drop=True)
LAST_DAYS = WEEKS + pd.Timedelta(days=6)


def split(years, form="{}/{:02}"):
    return [form.format(year, (year + 1) % 100, year + 1) for year in years]


def seasons(opening=40):
    return pd.DataFrame({"season": split(ISO.year - (ISO.week < opening)), "week": ISO.week, "n": counts(len(ISO))})


def assert_reads_as(data, times):
    assert data.n_series == 1
    assert list(data.to_frame().iloc[:, 0].items()) == list(zip(times, counts(len(times)), strict=True))


@pytest.mark.parametrize("form", ["{}/{:02}", "{}-{:02}", "{0}-{2}", "FY {}/{:02}", "{}\u2013{:02}"])
@pytest.mark.parametrize("years", [range(2000, 2011), range(1995, 2020)])
def test_split_years_are_labelled_by_their_first(form, years):
    assert_reads_as(read({"year": split(years, form), "n": counts(len(years))}), years)


@given(st.integers(10, 50), st.integers(0, 40), st.booleans(), st.sampled_from([["season", "ward"], ["ward"], []]))
def test_weeks_of_seasons_fall_in_their_calendar_years(opening, skipped, backwards, order):
    rows = seasons(opening)
    rows = pd.concat([rows[skipped:].assign(ward=ward) for ward in "ab"]).sort_index(kind="stable")
    rows = rows.sort_values(order, kind="stable")
    frame = read(rows[:: -1 if backwards else 1]).to_frame()
    assert list(frame["b"].items()) == list(zip(WEEKS, counts(len(ISO)), strict=True))[skipped:]


def test_one_season_is_enough():
    assert_reads_as(read({"season": "2018/19", "week": ISO.week[:33], "n": counts(33)}), WEEKS[:33])


@pytest.mark.parametrize("turned", [False, True])
def test_a_table_of_weeks_by_seasons_is_one_series(turned):
    rows = seasons()
    table = rows.pivot(index="week", columns="season", values="n").loc[[*range(40, 54), *range(1, 40)]]
    assert_reads_as(read((table.T if turned else table).reset_index()), WEEKS)
    winters = read((table.loc[:20].T if turned else table.loc[:20]).reset_index(), gaps="missing")
    np.testing.assert_array_equal(winters.values[:, 0], rows["n"].where(~ISO.week.between(21, 39))[:-19])


def test_months_in_the_order_of_their_names_stay_in_their_years():
    months = pd.date_range("2015-01-01", periods=36, freq="MS")
    rows = pd.DataFrame({"year": months.year, "month": months.month_name(), "n": counts(36)})
    assert_reads_as(read(rows.pivot(index="year", columns="month", values="n").reset_index()), months)


@pytest.mark.parametrize(("first", "named", "said"), [("2015-04", 2015, "2015/2016"), ("2015-10", 2016, "2015/2016")])
def test_fiscal_years_keep_their_months_in_order_and_say_how_they_were_dated(first, named, said):
    months, years = pd.date_range(first, periods=36, freq="MS"), np.arange(named, named + 3)
    long = {"fiscal year": years.repeat(12), "month": months.month_name(), "n": counts(36)}
    wide = {"year": years} | dict(zip(months[:12].strftime("%b"), counts(36).reshape(3, 12).T, strict=True))
    for columns in (long, wide):
        with pytest.warns(dhp.HawkesWarning, match=f"{named} is read as {said}"):
            assert_reads_as(read(columns), months)


@pytest.mark.parametrize(
    "order", [lambda rows: rows.sort_values(["season", "week"]), lambda rows: rows.sample(frac=1, random_state=0)]
)
def test_seasons_out_of_order_are_not_guessed_at(order):
    rows = seasons().assign(n=1)
    with pytest.raises(dhp.InputError, match="do not show when a year such as 2018/19 begins"):
        read(order(rows))


def test_seasons_give_way_to_calendar_years_and_stay_apart_on_request():
    rows = seasons()
    assert_reads_as(read(rows.assign(year=ISO.year)), WEEKS)
    assert_reads_as(read(rows.assign(week=100 * ISO.year + ISO.week)), WEEKS)
    for options in ({"series": "season"}, {"time": "week"}):
        assert read(rows[:104], **options).values.shape == (52, 2)


def test_years_before_1800_and_years_given_once_are_joined_with_their_months():
    old = pd.date_range("1664-04-01", periods=36, freq="MS")
    assert_reads_as(read({"year": old.year, "month": old.month, "n": counts(36)}), old)
    once = pd.Series(MONTHS.year.astype(str)).where(~MONTHS.year.duplicated())
    assert_reads_as(read({"year": once, "month": MONTHS.month_name(), "n": counts(36)}), MONTHS)
    with pytest.raises(dhp.InputError, match=r"Line 11, column 'year'.*is not a year"):
        read({"year": [*MONTHS.year[:9], "", *MONTHS.year[10:]], "month": MONTHS.month, "n": 1})


@pytest.mark.parametrize(
    ("times", "form"),
    [
        *[(MONTHS, form) for form in ("%Y.%m", "%m.%Y", "%Y_%m", "%Y年%m月")],
        *[(WEEKS, form) for form in ("%G.%V", "%V.%G", "%G-W%V-%u", "Week of %m/%d/%Y")],
        *[(HOURS, form) for form in ("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%a %b %e %T %Y")],
        *[(HOURS.tz_localize("UTC"), form) for form in ("%d/%b/%Y:%T %z", "%a %b %d %T %z %Y")],
        (pd.date_range("1965-01-01", periods=96, freq="MS"), "%b-%y"),
        (pd.date_range("1995-01-01", periods=400, freq="MS"), "%b-%y"),
    ],
)
def test_further_spellings(times, form):
    assert_reads_as(read({"when": times.strftime(form), "n": counts(len(times))}), times)


@pytest.mark.parametrize(("form", "between"), [("%F", "/"), ("%F", " - "), ("%b %d, %Y", " to ")])
def test_a_range_is_dated_by_its_start(form, between):
    ranges = WEEKS.strftime(form) + between + LAST_DAYS.strftime(form)
    assert_reads_as(read({"week": ranges, "n": counts(len(WEEKS))}), WEEKS)


def test_unix_times_and_hundredths_are_not_taken_for_dates_in_digits():
    hours = pd.date_range("2034-02-20", periods=50, freq="h", tz="UTC")
    assert_reads_as(read({"time": hours.as_unit("s").asi8, "n": counts(50)}), hours)
    assert not read({"time": 2015 + np.arange(1, 200) / 100, "n": 1}).timeline.grid.dated


@pytest.mark.parametrize("form", ["%b %d", "%d-%b", "%m/%d", "%B"])
def test_dates_without_years_are_refused(form):
    with pytest.raises(dhp.InputError, match=r"Line 2.*has no clear year"):
        read({"date": pd.date_range("2023-11-01", periods=28).strftime(form), "n": 1})


def test_a_failed_formula_is_no_remark():
    with pytest.raises(dhp.InputError, match=r"Line 2.*'#VALUE!' is not a time"):
        read({"date": ["#VALUE!", *WEEKS.strftime("%F")], "n": 1})
