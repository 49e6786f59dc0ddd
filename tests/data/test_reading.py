import bz2
import csv
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dhp_jax as dhp

DATES = [
    "%Y-%m-%d",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%d %b %Y",
    "%B %d, %Y",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d-%b-%y",
]
CLOCKS = [" %H:%M:%S", " %I:%M:%S %p"]


def read(text, **options):
    return dhp.read(io.BytesIO(text.encode()), **options)


@st.composite
def written(draw, rows):
    """Rows of text as the bytes of a file in a random dialect."""
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    body = draw(st.sampled_from([rows[1:], rows[:0:-1], [*rows[1::2], [], *rows[2::2]]]))
    writer.writerows([["Weekly report"], []] * draw(st.booleans()) + rows[:1] + body + [[]] * draw(st.integers(0, 2)))
    content = text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])))
    return io.BytesIO(draw(st.sampled_from([bytes, bytes, gzip.compress, bz2.compress, lzma.compress]))(content))


@settings(max_examples=150)
@given(st.data(), st.integers(0, 2**31), st.sampled_from(["single", "wide", "long"]))
def test_a_table_in_any_dialect_reads_back(data, seed, layout):
    rng = np.random.default_rng(seed)
    names = ["Fälle"] if layout == "single" else ["03401", "Köln, Stadt", "Zürich"]
    times = pd.date_range(
        pd.Timestamp("2019-01-07") + pd.Timedelta(weeks=int(rng.integers(150))), periods=30, freq="7D"
    )
    values = rng.integers(0, 3000, (30, len(names))).astype(float)
    values[0], values[7, 0] = 5, np.nan
    blank, group = data.draw(st.sampled_from(["", "NA", "n/a", "-"])), data.draw(st.sampled_from(["", " ", "'"]))
    cells = [[blank if np.isnan(v) else f"{int(v):,}".replace(",", group) for v in row] for row in values]
    labels = times.strftime(data.draw(st.sampled_from([*DATES, "%G-W%V"])))
    heading = data.draw(st.sampled_from(["date", "DATUM", "Fecha"]))
    rows = [[heading, *names], *([label, *row] for label, row in zip(labels, cells, strict=True))]
    if layout == "long":
        rows = [
            [heading, "Kreis", "Anzahl"],
            *([row[0], *pair] for row in rows[1:] for pair in zip(names, row[1:], strict=True)),
        ]
    found = dhp.read(data.draw(written(rows)))
    assert list(found.series) == names
    assert list(found.times) == list(times)
    np.testing.assert_array_equal(found.values, values)


@settings(max_examples=60)
@given(st.data(), st.integers(0, 2**31), st.booleans())
def test_an_event_log_in_any_dialect_reads_back(data, seed, two_columns):
    rng = np.random.default_rng(seed)
    times = pd.Timestamp("2023-03-05") + pd.to_timedelta(rng.integers(0, 86_400 * 60, 60), unit="s")
    wards, flags = rng.choice(["Süd", "07"], 60), rng.integers(0, 2, 60)
    days, clocks = (
        times.strftime(data.draw(st.sampled_from(DATES[:8]))),
        times.strftime(data.draw(st.sampled_from(CLOCKS))),
    )
    when = [["Date", *days], ["Time", *clocks.str.strip()]] if two_columns else [["when", *(days + clocks)]]
    rows = [list(row) for row in zip(*when, ["ward", *wards], ["alarm", *np.array(["no", "yes"])[flags]], strict=True)]
    found = dhp.read(data.draw(written(rows)), series="ward", mark="alarm", bin="1h")
    expected = dhp.Counts.from_events(times, "1h", series=wards, marks={"alarm": flags})
    assert found.times[0] == expected.times[0]
    np.testing.assert_array_equal(found.values, expected.values)
    np.testing.assert_array_equal(found.dense("alarm"), expected.dense("alarm"))


@pytest.mark.filterwarnings("error::DeprecationWarning:dhp_jax.*")
@pytest.mark.parametrize("suffix", [".xlsx", ".parquet", ".csv.zip"])
def test_other_formats(cases, tmp_path, suffix):
    frame, path = cases.to_frame().reset_index(), tmp_path / f"cases{suffix}"
    {".xlsx": frame.to_excel, ".parquet": frame.to_parquet, ".csv.zip": frame.to_csv}[suffix](path, index=False)
    pd.testing.assert_frame_equal(dhp.read(path).to_frame(), cases.to_frame())


@pytest.mark.parametrize(
    ("text", "options", "first", "following", "values"),
    [
        ("date;n\n01.02.2024;1.234\n02.02.2024;7\nGesamt;1.241\n", {}, "2024-02-01", "2024-02-03", [1234, 7]),
        ('date,n\n2024-02-01,"1,234"\n2024-02-02,7\n', {}, "2024-02-01", "2024-02-03", [1234, 7]),
        ("date;n\n2024-02-01;12,0\n2024-02-02;7,0\n", {}, "2024-02-01", "2024-02-03", [12, 7]),
        ("date,n\n01/02/2024,1\n02/02/2024,2\n", {"day_first": True}, "2024-02-01", "2024-02-03", [1, 2]),
        ("year,week,n\n2020,52,1\n2020,53,2\n2021,1,3\n", {}, "2020-12-21", "2021-01-11", [1, 2, 3]),
        ("year,week,n\n2014,52,1\n2014,53,2\n2015,1,3\n", {}, "2014-12-21", "2015-01-11", [1, 2, 3]),
        ("month,n\nNov 2023,1\nDec 2023,2\nJan 2024,3\n", {}, "2023-11-01", "2024-02-01", [1, 2, 3]),
        ("Monat;n\n2023-11;1\n2023-12;2\n", {}, "2023-11-01", "2024-01-01", [1, 2]),
        ("date,n\n45292,1\n45299,2\n", {}, "2024-01-01", "2024-01-15", [1, 2]),
        ("time,n\n1704067200,1\n1704153600,2\n", {}, "2024-01-01", "2024-01-03", [1, 2]),
        (
            "time,n\n2024-03-31 01:00,1\n2024-03-31 03:00,2\n",
            {"timezone": "Europe/Berlin"},
            "2024-03-31 01:00:00+01:00",
            "2024-03-31 04:00:00+02:00",
            [1, 2],
        ),
        ("t,n\n1,10\n2,15\n3,13\n", {"cumulative": True, "negatives": "clip"}, "1", "4", [10, 5, 0]),
        ("t,n\n1,1\n1,2\n2,4\n", {"duplicates": "sum"}, "1", "3", [3, 4]),
        ("t,n\n1,1.5\n2,4\n", {"fractions": "round"}, "1", "3", [2, 4]),
        ("3\n0\n5\n", {}, "0", "3", [3, 0, 5]),
    ],
)
def test_spellings_and_requested_repairs(text, options, first, following, values):
    data = read(text, **options)
    assert (data.timeline.show(0), data.timeline.show(data.n_bins)) == (first, following)
    assert data.values.ravel().tolist() == values


def test_hours_whose_offsets_vary_are_read_in_utc_with_a_warning_unless_a_zone_is_named(recwarn):
    text = "time,n\n2024-10-27T02:00+02:00,1\n2024-10-27T02:00+01:00,2\n"
    with pytest.warns(dhp.HawkesWarning, match="--timezone"):
        data = read(text)
    assert (data.timeline.show(0), data.timeline.show(2)) == ("2024-10-27", "2024-10-27 02:00:00+00:00")
    assert data.values.ravel().tolist() == [1, 2]
    assert read(text, timezone="UTC").timeline.grid == data.timeline.grid
    assert read(text, timezone="Europe/Berlin").timeline.show(2) == "2024-10-27 03:00:00+01:00"
    assert read(text, bin="1D").total_count == 3
    assert not recwarn


def test_52_rows_a_year_have_no_gaps():
    data = read("year,week,n\n" + "".join(f"{year},{week},1\n" for year in (2019, 2020, 2021) for week in range(1, 53)))
    assert (data.n_bins, data.n_missing) == (156, 0)


def test_legacy_code_pages_keep_their_names():
    text = "Дата;Москва;Новосибирская область\n" + "".join(f"2024-01-0{day};1;2\n" for day in range(1, 8))
    assert dhp.read(io.BytesIO(text.encode("cp1251"))).series == ("Москва", "Новосибирская область")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,n\n01/02/2024,1\n01/03/2024,2\n", {}, "--day-first or --month-first"),
        (
            "date,n\n2024-01-01,10\n2024-01-02,15\n2024-01-03,13\n",
            {"cumulative": True},
            "-2 at 2024-01-03.*--negatives",
        ),
        ("date,n\n2024-01-01,1\n2024-01-02,2.5\n", {}, r"2.5 at 2024-01-02 \(line 3\).*--fractions"),
        ("date,n\n2024-01-01,1\n2024-01-02,1\n2024-01-04,1\n", {}, "2024-01-03.*--gaps"),
        ("date,n\n2024-01-01,1\n2024-01-02,1\n2024-01-02,3\n", {}, "line 4.*--duplicates"),
        ("date,n\n2024-01-01,1\n2024-01-02,<5\n2024-01-03,1\n", {}, "Line 3.*'<5'"),
        ("date,n\n2024-01-01,1\n2024-13-45,2\n2024-01-03,1\n", {}, "Line 3"),
        ("time,n\n,calls\n2024-01-01 10:00+01:00,1\n2024-01-01 11:00+01:00,2\n", {}, "Line 2.*is not a time"),
        (
            "time,n\n2024-01-01 09:00,1\n2024-01-01 10:00+01:00,1\n2024-01-01 11:00+01:00,2\n",
            {},
            "Line 2.*no UTC offset",
        ),
        ("date,n\n2024-01-01,1,234\n2024-01-02,2\n", {}, "more cells"),
        ("time,ward\n2024-01-01 10:00,a\n2024-01-01 10:07,b\n", {}, "--bin"),
        ("time\n2024-01-01 10:00:00\n2204-01-01 10:00:01\n", {"bin": "1s"}, "mistyped year"),
        ("date,n\n", {}, "no rows"),
        ("", {}, "no rows"),
    ],
)
def test_doubts_are_named_with_the_option_that_settles_them(text, options, message):
    with pytest.raises(dhp.InputError, match=message):
        read(text, **options)


def test_the_size_limit_applies_after_decompression(monkeypatch):
    monkeypatch.setenv("DHP_MAX_FILE_BYTES", "1000")
    with pytest.raises(dhp.InputError, match="DHP_MAX_FILE_BYTES"):
        dhp.read(io.BytesIO(gzip.compress(b"1\n" * 5000)))


def test_one_name_typed_in_two_ways_is_one_series():
    rows = pd.DataFrame({"time": [1, 2, 3, 4], "place": ["44", "\uff14\uff14", "K\u00f6ln", "Ko\u0308ln"]})
    assert dhp.read(rows, series="place", bin=1).series == ("44", "K\u00f6ln")


@pytest.mark.parametrize(
    ("header", "zone", "tail"),
    [("time", "", ""), ("", "", ""), ("time", "Z", ""), ("time", "", "\n\n"), ("time", "", "Total,,\n")],
)
def test_a_long_log_reads_like_a_short_one(monkeypatch, header, zone, tail):
    rng = np.random.default_rng(0)
    times = np.datetime64("2024-01-01") + rng.integers(10**6, size=500).astype("timedelta64[s]")
    wards, alarms = rng.choice(["03401", "NA", "7"], 500), rng.choice(["yes", "no"], 500)
    text = f"{header},ward,alarm\n" + "".join(
        f"{t}{zone},{w},{a}\n" for t, w, a in zip(times, wards, alarms, strict=True)
    )
    options = {"series": "ward", "mark": "alarm", "bin": "1h"}
    short = dhp.read(io.StringIO(text + tail), **options)
    monkeypatch.setattr("dhp_jax.data.reading.table._SAMPLE_BYTES", 4000)
    long = dhp.read(io.StringIO(text + tail), **options)
    assert (long.series, long.notes, long.timeline.grid) == (("7", "03401", "NA"), short.notes, short.timeline.grid)
    assert (long.total_count, long.totals("alarm").sum()) == (500, (alarms == "yes").sum())
    np.testing.assert_array_equal(long.values, short.values)
    with pytest.raises(dhp.InputError, match=r"Line 502.*is not a time"):
        dhp.read(io.StringIO(f"{text}2024-02-30T10:00:00{zone},7,no\n"), **options)


def test_names_that_look_alike_are_pointed_out():
    with pytest.warns(dhp.HawkesWarning, match="'North', 'north.'"):
        found = read("time,ward\n2024-01-01,North\n2024-01-02,north.\n2024-01-03,South\n", series="ward", bin="1D")
    assert found.n_series == 3


def test_a_stray_byte_in_utf8_is_named_and_does_not_garble_the_rest():
    rows = [f"2024-01-{day:02},Köln\n".encode("latin-1" if day == 20 else "utf-8") for day in range(1, 29)]
    with pytest.raises(dhp.InputError, match="line 21 is not"):
        dhp.read(io.BytesIO(b"time,city\n" + b"".join(rows)), series="city", bin="1D")


@pytest.mark.parametrize(("second", "said"), [(2, "1 count is negative"), (-2, "2 counts are negative")])
def test_messages_agree_in_number(tmp_path, second, said):
    (path := tmp_path / "in.csv").write_text(f"date,cases\n2024-01-01,-1\n2024-01-02,{second}\n2024-01-03,3\n")
    with pytest.raises(dhp.InputError, match=said):
        dhp.read(path)


@pytest.mark.parametrize("name", [None, "cases"])
def test_a_series_is_read_with_its_dates_and_name(name):
    dates = pd.date_range("2020-01-06", periods=5, freq="7D")
    data = dhp.read(pd.Series([3, 0, 4, 1, 5], dates, name=name))
    assert data.dense()[:, 0].tolist() == [3, 0, 4, 1, 5]
    assert list(data.series) == [name or "count"]
    assert data.split_index("2020-01-20") == 2


@pytest.mark.parametrize("values", [[3, 0, 4], np.array([3, 0, 4])])
def test_bare_values_are_referred_to_counts(values):
    with pytest.raises(dhp.InputError, match=r"dhp\.Counts\(values\)"):
        dhp.read(values)
    assert dhp.Counts(values).dense()[:, 0].tolist() == [3, 0, 4]


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("rain", "0.5 1.5 2.x 0.1 3.5", "a cell is not clearly a number"),
        ("rain", "0.5 1.5 NA 0.1 3.5", "no value on line 4"),
        ("rain", "0.5 0.5 0.5 0.5 0.5", "it never changes"),
        ("deaths", "2 0 1 3 1", "whole numbers"),
        ("rate", "0.5 1.5 2.5 0.1 3.5", "by its name"),
        ("scaled", "0.3 0.9 0.4 0.7 0.1", "it follows the counts"),
    ],
)
def test_a_column_that_is_not_taken_as_a_covariate_is_given_its_reason(name, cells, reason):
    rows = zip(range(1, 6), [3, 9, 4, 7, 1], [0, 0, 1, 1, 0], cells.split(), strict=True)
    data = read(f"date,cases,closed,{name}\n" + "".join("2024-01-0{},{},{},{}\n".format(*row) for row in rows))
    assert list(data.timeline.covariates) == ["closed"]
    assert any(note.startswith(f"Not used: {name} ({reason}") and "--covariates" in note for note in data.notes)
