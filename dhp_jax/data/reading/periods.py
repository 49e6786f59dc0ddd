"""Years and their weeks and months, including years such as 2018/19 that do not begin in January."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dhp_jax.data.reading import words
from dhp_jax.data.reading.numbers import numbers_in, refuse
from dhp_jax.messages import InputError, warn

_MOST_DISORDER = 0.25  # Rows in order of time step back once for each series. Shuffled ones do half the time.


def calendar_dates(years: np.ndarray, months: np.ndarray | int, days: np.ndarray | int = 1) -> pd.DatetimeIndex:
    """With NaT where there is no such date."""
    return pd.DatetimeIndex(pd.to_datetime({"year": years, "month": months, "day": days}, errors="coerce"))


def week_starts(years: np.ndarray, weeks: np.ndarray, system: str) -> pd.DatetimeIndex:
    """The first day of each week, or NaT where the year has no such week."""
    from epiweeks import Week

    def start(year: float, week: float) -> datetime.date | None:
        try:
            return Week(int(year), int(week), "iso" if system == "iso" else "cdc").startdate()
        except ValueError:
            return None

    codes, pairs = pd.factorize(years * 1000 + weeks, use_na_sentinel=False)
    return pd.DatetimeIndex([start(*divmod(pair, 1000)) for pair in pairs]).as_unit("us")[codes]


def period_number(text: str) -> int | None:
    """A week or month, from its number or name."""
    match = re.fullmatch(r"(?i)(?:k?w|week|woche|m(?=\d\d))?\s*(\d\d?)(?:\.0*)?", text)
    return int(match[1]) if match else words.month_number(text)


def period_numbers(column: pd.Series) -> np.ndarray:
    numbers = np.nan_to_num(numbers_in(column, period_number)).astype(int)
    if not numbers.all():
        raise refuse(column, numbers == 0, "is not a week or a month", "Correct it, or name the time with --time.")
    return numbers


def first_year(text: str) -> int | None:
    """Of a split year, such as 2018/19 or FY 2018-2019."""
    match = re.fullmatch(r"(?:[^\W\d_]+\W*)?(\d{4}) ?[-/_\u2013] ?(\d\d|\d{4})", text)
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def are_split_years(texts: Sequence[str], name: object = "") -> bool:
    """Whether most are. One such text could be a month, as 2011-12 is, so it must be in a column of years."""
    texts = list(set(texts) - {""})
    found = sum(first_year(text) is not None for text in texts)
    return 2 * found > len(texts) and (found > 1 or words.mentions(name, words.YEAR | words.SEASON))


def first_years(column: pd.Series) -> np.ndarray:
    if np.isnan(years := numbers_in(column, first_year)).any():
        raise refuse(column, np.isnan(years), "is not a year like 2018/19", "Correct it, or remove the row.")
    return years


def opening_period(years: np.ndarray, periods: np.ndarray) -> float | None:
    """The week or month that opens each year, if the rows are in order of time only when it is not the first."""
    moved = np.r_[True, np.diff(periods) != 0] | np.r_[True, np.diff(years) != 0]
    years, periods, candidates = years[moved], periods[moved], np.unique(periods)

    def disorder(opening: float) -> float:
        steps = np.diff((years + (periods < opening)) * 1000 + periods)
        return min((steps < 0).sum(), (steps > 0).sum()) / max(len(steps), 1)

    best = min(candidates, key=disorder)
    return best if best > candidates[0] and disorder(best) <= _MOST_DISORDER else None


def past_year_end(periods: np.ndarray, months: bool) -> np.ndarray:
    """Weeks or months of no year, numbered on past the last where the rows run from one year into the next."""
    steps, length = np.diff(periods), max(periods.max(), 12 if months else 52)
    forward = periods if (steps > 0).sum() >= (steps < 0).sum() else periods[::-1]
    falls, known = -np.diff(forward), np.unique(periods)
    numbered = np.isin(known, range(1, 13 if months else 54)).all()
    if not numbered or forward[0] <= forward[-1] or (falls[falls > 0] < 0.8 * length).any():
        return periods
    between = known[(known >= forward[-1]) & (known <= forward[0])]
    if (gaps := np.diff(between)).max() == 1 and len(gaps) > 1:  # Stacked series of one year, the last cut short.
        return periods
    return periods + length * (periods <= between[gaps.argmax()])


def calendar_years(years: np.ndarray, periods: np.ndarray, opening: float | None, split: bool) -> np.ndarray:
    """Of periods in years that begin at `opening`. `years` are their first if `split`, or else their longer part."""
    if opening is None:
        if split:
            raise InputError(
                "The rows do not show when a year such as 2018/19 begins. Put them in order of time, with weeks or "
                "months numbered as in the calendar, or give each row its calendar year."
            )
        return years
    if split:
        return years + (periods < opening)
    earlier = (np.unique(periods) < opening).mean() >= 0.5
    year = int(np.nanmin(years))
    warn(
        f"The years do not begin in January, so {year} is read as {year - earlier}/{year - earlier + 1}. "
        "If that is a year off, write each as its two calendar years."
    )
    return years - earlier + (periods < opening)
