"""The days that come once a year: fixed dates, and those set by a weekday and its place in a month."""

import numpy as np
import pandas as pd

# In English whatever the locale, because saved fits hold them.
_MONTHS = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]
_WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
_PLACES = ["first", "second", "third", "fourth", "last"]
_LENGTHS = pd.date_range("2024", periods=12, freq="MS").days_in_month.to_numpy()  # Of a leap year.
DAY_NAMES = (
    *(f"{day} {month}" for month, length in zip(_MONTHS, _LENGTHS, strict=True) for day in range(1, length + 1)),
    *(f"{place} {weekday} of {month}" for month in _MONTHS for weekday in _WEEKDAYS for place in _PLACES),
)


def day_codes(dates: pd.DatetimeIndex) -> np.ndarray:
    """Each date's names, as positions in `DAY_NAMES`, shaped (dates, 3). A date has 2 or 3, and may list one twice."""
    month, day = dates.month.to_numpy() - 1, dates.day.to_numpy() - 1
    first = _LENGTHS.sum() + (month * 7 + dates.day_of_week.to_numpy()) * len(_PLACES)
    place = day // 7  # A fifth is always the last.
    from_end = np.where(day + 7 >= dates.days_in_month, len(_PLACES) - 1, place)
    return np.column_stack([(_LENGTHS.cumsum() - _LENGTHS)[month] + day, first + place, first + from_end])
