import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhp_jax.messages import recorded, warnings_among
from tests.data.files import counts, read

DAYS, DAILY = pd.date_range("2024-01-01", periods=70), counts(70)  # Ten whole weeks.
LOG = DAYS[0] + pd.to_timedelta(np.sort(np.random.default_rng(0).integers(70 * 86_400, size=900)), unit="s")
EVERY = np.arange(70)
YEAR = pd.date_range("2023-01-01", periods=365)


def warned(columns, **options):
    with recorded() as messages:
        data = read(columns, **options)
    assert warnings_among(data.notes) == messages
    return messages


@pytest.mark.parametrize(
    ("columns", "options", "said"),
    [
        ({"date": DAYS, "n": DAILY.cumsum()}, {}, "never fall"),
        ({"date": DAYS[::-1], "n": (DAILY.cumsum() - 40 * (EVERY == 30))[::-1]}, {}, "seldom fall"),
        ({"date": DAYS, "n": np.where(EVERY % 2, DAILY.cumsum(), np.nan)}, {}, "never fall"),
        ({"date": DAYS, "n": DAILY.reshape(5, 14).cumsum(1).ravel()}, {}, "seldom fall"),
        (
            {"date": DAYS, "n": np.where(EVERY % 30 == 3, 999, DAILY)},
            {},
            "3 counts are 999, far above all others, first at 2024-01-04",
        ),
        ({"date": DAYS, "a": DAILY, "US": DAILY + 4, "b": np.where(EVERY, 4, np.nan)}, {}, "'US' is the sum"),
        ({"date": YEAR[3:353], "n": counts(51).repeat(7)[3:353]}, {}, "change only every 7 bins"),
        ({"date": YEAR, "n": np.convolve(counts(371), np.ones(7), "valid")}, {}, "the last seven days"),
        ({"date": YEAR, "n": np.convolve(counts(371), np.ones(7), "valid") * 10 // 7}, {}, "the last seven days"),
        ({"year": range(2010, 2020), "Jun": DAILY[:10], "Jul": 4, "Aug": 3}, {}, "named like months"),
        ({"date": ["1900-01-01", *LOG.date]}, {"bin": "1D"}, "one is at 1900-01-01"),
        ({"date": [*LOG.date, "2042-02-01"]}, {"bin": "1D"}, "one is at 2042-02-01"),
        ({"date": LOG.date}, {"bin": "1h"}, "one bin in 24"),
        (
            {"date": DAYS[:-1], "n": DAILY[:-1]},
            {"bin": "1W"},
            "from 2024-03-04, looks incomplete: the rows stop at 2024-03-09",
        ),
        ({"time": LOG[:-50].tz_localize("UTC")}, {"bin": "1W"}, "from 2024-03-04, looks incomplete"),
        ({"t": np.arange(1, 95) / 10}, {"bin": 1}, "from 9, looks incomplete"),
    ],
)
def test_a_file_that_would_mislead_gets_one_warning(columns, options, said):
    (message,) = warned(columns, **options)
    assert said in message


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"date": DAYS, "n": DAILY.cumsum()}, {"cumulative": True}),
        ({"date": DAYS, "n": np.where(EVERY == 3, 99, 4 * DAILY)}, {}),
        ({"date": DAYS, "a": DAILY, "b": DAILY, "none": 0}, {}),
        ({"date": DAYS, "n": DAILY}, {"bin": "1W"}),
        ({"date": YEAR, "n": counts(365) * (YEAR.day_of_week == 2)}, {}),
        ({"date": YEAR, "n": counts(365) + 200 * (np.arange(365) % 14 < 7)}, {}),
        ({"date": DAYS[DAYS.day_of_week < 5], "n": DAILY[:50]}, {"bin": "1W"}),
        ({"date": pd.date_range("2020-01-01", periods=48, freq="MS"), "n": DAILY[:48]}, {"bin": "1year"}),
        (
            {"time": pd.date_range("2024-10-01", "2024-10-27 23:00", freq="h", tz="Europe/Berlin")},
            {"bin": "1D", "timezone": "Europe/Berlin"},
        ),
        *[({"time": LOG}, {"bin": width}) for width in ("5min", "1D", "1W")],
    ],
)
def test_a_sound_file_gets_none(columns, options):
    assert warned(columns, **options) == []


@given(st.integers(0, 1000), st.floats(0.05, 500), st.integers(1, 4))
def test_independent_counts_get_none(seed, rate, n_series):
    values = np.random.default_rng(seed).poisson(rate, (n_series, 70))
    assert warned({"date": DAYS} | dict(zip("abcd", values, strict=False))) == []
