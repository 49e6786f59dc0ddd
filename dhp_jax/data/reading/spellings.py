"""Times in the ways that people and programs write them."""

import contextlib
import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dhp_jax.data.reading import words

CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
_WEEK = re.compile(r"(\d{4})\W*(?:k?w|week|se?)\W*(\d\d?)|(?:k?w|week)\W*(\d\d?)\W+(\d{4})")
_ZONE_NAME = re.compile(r"(?:(?<=:\d\d)|(?<=[AP]M)) ([A-Z]{2,3}T)\b")
# Each rewrites a spelling as a date and then any time of day.
_REWRITES = {
    r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$": r"\1",  # A range, as pandas writes a week.
    r"^(?=.*\d{4}.*\s.*\d{4})(.{7,}?)\s+(?:[-\u2013]|to|bis)\s+.{7,}$": r"\1",  # Any other range.
    r"^(\d{4})(\d\d)(\d\d)[t _](\d\d)(\d\d)(\d\d)": r"\1-\2-\3 \4:\5:\6",
    r"^(\d\d/\w{3}/\d{4}):": r"\1 ",  # A web server's log.
    r"^(\w{3} \w{3} +\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$": r"\1 \3 \2",  # C's ctime.
}
_LEAST_STAMPS = 5  # Fewer Unix times could all pass for the digits of a date by chance.


def dates_and_clocks(texts: Sequence[str]) -> pd.DataFrame:
    """Columns of the date, and of the groups of `CLOCK`."""
    lowered = pd.Series(texts, dtype=object).str.lower()
    for pattern, replacement in _REWRITES.items():
        if lowered.iloc[:200].str.match(pattern).any():
            lowered = lowered.str.replace(pattern, replacement, regex=True)
    return lowered.str.extract(rf"^(.*?)(?:(?:^|[\st,]+){CLOCK})?$")


def without_zone_names(texts: Sequence[str]) -> list[str] | None:
    """If every time of day has the abbreviation of one zone, such as EST and EDT. Those do not settle an offset."""
    if not _ZONE_NAME.search(texts[0]):
        return None
    found = [_ZONE_NAME.search(text) for text in texts]
    zones = {match and re.sub("[SD]", "", match[1]) for match in found}
    one = (len(zones) == 1 and zones != {"GMT"}) or zones == {"GMT", "BT"}
    return [_ZONE_NAME.sub("", text) for text in texts] if one else None


def half_years(texts: Sequence[str]) -> tuple[np.ndarray, np.ndarray] | None:
    """The years and first months of texts such as 1990 H1. Within one year, 1990-S1 would be a week."""
    found = [match for text in texts if (match := re.fullmatch(words.HALF_YEAR, text))]
    years = np.array([int(match[1] or match[4]) for match in found])
    if len(found) < len(texts) or (years.min() == years.max() and "s" in texts[0]):
        return None
    return years, np.array([6 * int(match[2] or match[3]) - 5 for match in found])


def year_and_period(text: str) -> tuple[int, int, bool] | None:
    """The year, the week or month, and whether the text itself says that it is a week."""
    if match := _WEEK.fullmatch(text):
        return int(match[1] or match[4]), int(match[2] or match[3]), True
    if match := re.fullmatch(r"(\d{4})[-/._m年](\d\d?)月?|(\d\d?)[-/.](\d{4})", text):
        return int(match[1] or match[4]), int(match[2] or match[3]), False
    return None


def names_a_period(text: str) -> bool:
    """Whether a time is a week, a month or a quarter of its year, with no day."""
    return len(re.findall(r"\d+", text)) < 3 - any(map(words.month_number, re.findall(r"[^\W\d_]+", text)))


def _date(text: str, day_first: bool) -> datetime.datetime | None:
    if re.fullmatch(r"\d{4}-w\d\d-\d", text):
        with contextlib.suppress(ValueError):
            return datetime.datetime.fromisoformat(text.upper())
    numbers = re.findall(r"\d+", text)
    months = [month for word in re.findall(r"[^\W\d_]+", text) if (month := words.month_number(word))]
    if quarter := re.fullmatch(r"(\d{4})\W*[qt]([1-4])|[qt]([1-4])\W*(\d{4})", text):
        numbers = [quarter[1] or quarter[4], str(3 * int(quarter[2] or quarter[3]) - 2), "1"]
    elif months and len(numbers) in (1, 2):
        year_first = len(numbers) == 1 or len(numbers[0]) == 4
        numbers = [numbers[0 if year_first else 1], str(months[-1]), (*numbers, "1")[1] if year_first else numbers[0]]
    elif len(numbers) != 3 or not re.fullmatch(r"([^\W\d_]+\W+){0,2}[\d\s./年月日-]+", text):
        return None
    elif len(numbers[0]) != 4:
        numbers = [numbers[2], *(numbers[1::-1] if day_first else numbers[:2])]
    year, month, day = map(int, numbers)
    year += 0 if len(numbers[0]) > 2 else 2000 if year < 69 else 1900
    try:
        return datetime.datetime(year, month, day) if len(numbers[0]) in (2, 4) else None
    except (ValueError, OverflowError):
        return None


def has_short_years(texts: Sequence[str]) -> bool:
    return not any(re.search(r"\d{4}", text) for text in texts)


def spelled_dates(texts: Sequence[str], day_first: bool) -> pd.DatetimeIndex:
    """With NaT for a text that is none. Two-digit years are 1969 to 2068, or earlier if that keeps them closer."""
    dates = pd.DatetimeIndex([_date(text, day_first) for text in texts])
    years = np.unique(dates.dropna().year)
    if len(years) < 2 or np.diff(years).max() <= years[0] + 100 - years[-1] or not has_short_years(texts):
        return dates
    return dates.where(dates.year <= years[np.diff(years).argmax()], dates - pd.DateOffset(years=100))


def lack_years(texts: Sequence[str]) -> bool:
    """Whether distinct texts, in the file's order, are months or days of no year. "Nov 01" alone could be 2001."""
    if all(words.month_number(text) or re.fullmatch(r"\d\d?[-/.]\d\d?\.?", text) for text in texts):
        return True
    parts = pd.Series(texts, dtype=object).str.extract(r"^(?:(\d\d?)\W*)?([^\W\d_]+)\W*(\d\d?)?$")
    if (parts[0].isna() == parts[2].isna()).any():
        return False
    numbers, months = parts[0].fillna(parts[2]).astype(int), parts[1]
    return bool(numbers.min() <= 7 and 28 <= numbers.max() <= 31 and (months == months.shift()).mean() > 0.5)


def packed_times(values: np.ndarray) -> pd.DatetimeIndex | None:
    """If whole numbers are the digits of dates with their hours, and perhaps minutes and seconds."""
    low, high = values.min(), values.max()
    for scale, clock in ((1e2, "%H"), (1e4, "%H%M"), (1e6, "%H%M%S")):
        if 1800_01_01 <= low / scale <= high / scale <= 2200_12_31 and (values % 100 < 60).all():
            times = pd.to_datetime(values.astype(np.int64).astype(str), format=f"%Y%m%d{clock}", errors="coerce")
            return None if times.hasnans or times.nunique() < _LEAST_STAMPS else times
    return None


def with_separators(texts: Sequence[str], dates: bool) -> list[str] | None:
    """Times that look like numbers, respelled: 2019 02 and, in a column known to hold `dates`, 31012019 or 190131."""
    if all(re.fullmatch(r"(18|19|20)\d\d \d\d?", text) for text in texts):
        return [text.replace(" ", "-") for text in texts]
    if dates and all(re.fullmatch(r"[0-3]?\d[0-3]\d(19|20)\d\d", text) for text in texts):
        days = {text[:-4] for text in texts}  # With only one, they could be days of a year, such as 2022031.
        return [f"{text[:-6]}/{text[-6:-4]}/{text[-4:]}" for text in texts] if len(days) > 1 else None
    if not dates or not all(re.fullmatch(r"\d{6}", text) for text in texts):
        return None
    # Weeks such as 201940, or months such as 201912, would give no valid day, or none after the twelfth.
    days = pd.to_datetime(texts, format="%y%m%d", errors="coerce")
    ordered = days.is_monotonic_increasing or days.is_monotonic_decreasing
    return list(days.strftime("%Y-%m-%d")) if ordered and days.day.max() > 12 and days.month.nunique() > 1 else None


def dotted_periods(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The years and the weeks or months, if numbers such as 2015.01 or 1.2015 run from one year into the next."""
    if values.min() < 1 or values.max() > 2200:
        return None
    whole, rest = np.divmod(values, 1)
    for exact in ((whole, 100 * rest), (10_000 * rest, whole)):
        years, periods = (each.round() for each in exact)
        turns = periods.min() == 1 and periods.max() in (12, 52, 53) and 1800 <= years.min() < years.max() <= 2200
        if turns and np.allclose(exact, [years, periods], rtol=0, atol=1e-6):
            return years, periods
    return None
