"""Columns that are worked out from another. As a series, each would count the same events again, or give them away."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

CHANCE_STEPS = 5  # With no more counts above zero, one column could follow another by chance.
_MOST_COMPARED = 30  # Wider tables are panels. Comparing each pair of their columns would be slow.
_LEAST_CORRELATION = 0.99
_RATE = r"rate|in[cz]iden|per|share|%|cum|avg|average|mean|smooth|log"
_MOVED = r"lag|lead|prev|prior|last|next|yesterday|vortag|vorwoche|change|diff|delta|roll|moving|sum|(7|14|28)\W?_?[dt]"


def named_as_rate(name: str) -> bool:
    return re.search(_RATE, name.lower().replace("temper", "")) is not None


def _running_totals(values: np.ndarray) -> list[bool]:
    """For each column, whether it adds up another, down the rows or up them."""
    earlier, later = values[:-1].T, values[1:].T
    full = (values >= 0).all(0) & ((values > 0).sum(0) > CHANCE_STEPS)
    steps = {each.tobytes() for each in (*later[full], *(0.0 - earlier[full]))}
    return [each.tobytes() in steps for each in later - earlier]


def _forms(counts: pd.Series, plain: bool) -> Iterator[pd.Series]:
    """Lags, changes, and moving sums and means, whichever way the rows run. If `plain`, the counts as well."""
    yield from [counts] * plain
    for lag in (1, -1, 2, -2, 7, -7):
        yield from (counts.shift(lag), counts - counts.shift(lag))
    for length in (3, 4, 7, 14, 28):
        sums = counts.rolling(length).sum()
        for lead in (0, length // 2, length - 1):
            yield from (sums.shift(-lead), sums.shift(-lead) / length)


def fractional(values: np.ndarray) -> np.ndarray:
    """For each column, whether it has too many fractions to be counts."""
    return (values % 1 > 0).mean(0) > 0.2


def _matches(values: np.ndarray, form: np.ndarray) -> bool:
    """Whole numbers must be the form, rounded. Fractions may be a multiple of it, over a population that drifts."""
    known = np.isfinite(values + form)
    values, form = values[known], form[known]
    if known.mean() < 0.5 or np.count_nonzero(np.diff([values, form]), axis=1).min() <= CHANCE_STEPS:
        return False
    if fractional(values):
        return bool(np.corrcoef(values, form)[0, 1] > _LEAST_CORRELATION)
    return bool(np.abs(values - form).max() <= 0.5)


def derived(names: Sequence[str], values: np.ndarray) -> np.ndarray:
    """For each column, whether it is a running total, or is named and made like a rate, a lag or a moving sum."""
    found = np.array(_running_totals(values))
    if len(names) > _MOST_COMPARED:
        return found
    hinted = np.array([named_as_rate(name) or re.search(_MOVED, name.lower()) is not None for name in names])
    for column in np.flatnonzero(hinted & ~found):
        sources = values.T[~found & (~hinted | (np.arange(len(names)) < column))]
        own = values[:, column]
        forms = (form for source in sources for form in _forms(pd.Series(source), bool(fractional(own))))
        found[column] = any(_matches(own, form.to_numpy()) for form in forms)
    return found
