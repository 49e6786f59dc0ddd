"""Weeks that are divided by the names of their days. They become one daily series."""

import numpy as np
import pandas as pd

from dhp_jax.data.reading.records import Records, one_label, unpadded
from dhp_jax.data.reading.words import weekday_number


def _offsets(weekdays: np.ndarray, dated: int) -> np.ndarray | None:
    """The days from a week's date, if the order of the days leaves no doubt whether that is its start or its end."""
    readings = [each for each in ((weekdays - dated) % 7, -((dated - weekdays) % 7)) if (np.diff(each) == 1).all()]
    return readings[0] if len(readings) == 1 else None


def as_days(records: Records, notes: list[str]) -> Records:
    """Records whose series are the whole week, or Monday to Friday, as one series. Any others are left as they are."""
    times, labels = records.times, records.labels
    if records.values is None or len(labels.categories) not in (5, 7) or not isinstance(times, pd.DatetimeIndex):
        return records
    weekdays = np.array([weekday_number(name) or 0 for name in labels.categories])
    if sorted(weekdays) != list(range(1, len(weekdays) + 1)) or times.day_of_week.nunique() > 1:
        return records
    if times.tz_localize(None).unique().sort_values().diff().min() != pd.Timedelta(weeks=1):
        return records
    order = pd.unique(labels.codes[times == times.value_counts().idxmax()])  # As listed in the fullest week.
    if len(order) < len(weekdays) or (offsets := _offsets(weekdays[order], times[0].isoweekday())) is None:
        return records
    edge = "starts" if offsets[-1] > 0 else "ends"
    notes.append(f"Each week {edge} on its date, and its days form one series (--count or --series keeps them apart).")
    days = times.tz_localize(None) + pd.to_timedelta(offsets[np.argsort(order)][labels.codes], unit="D")
    whole = records.covariates or np.isnan(records.values).all()  # Last rows of covariates are for forecasts.
    kept = np.ones(len(days), bool) if whole else unpadded(days, records.values)
    marks, covariates = (
        {name: each[kept] for name, each in own.items()} for own in (records.marks, records.covariates)
    )
    return Records(
        days[kept], records.lines[kept], one_label("count", kept.sum()), records.values[kept], marks, covariates
    )
