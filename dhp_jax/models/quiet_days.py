"""Weekdays with few events or none, as when a shop or an office is closed."""

from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.counts import Counts
from dhp_jax.models.cycles import week_of_days
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.parts.terms import Harmonics, Weekday, by_column, design_matrix

_QUIET = 1 / 3  # Of the usual day's median count.


def _profiles(counts: pd.DataFrame, days: np.ndarray) -> pd.DataFrame:
    """The centred log of each day's mean count, or 0 for a series with no quiet day."""
    by_day = counts.groupby(days)
    medians, logs = by_day.median() + 0.5, np.log((by_day.sum() + 0.5) / by_day.count().replace(0, np.nan))
    return (logs - logs.mean()).fillna(0.0) * (medians.min() < _QUIET * medians.median())


def with_quiet_days(model: Hawkes, data: Counts) -> Hawkes | None:
    """With its week's coefficients at the size of the counts' pattern, under a wide prior. None if no day is quiet."""
    part: Any = model.modulation
    if part is None or not (week := week_of_days(model.feedback)):
        return None
    weekly = [isinstance(term, Weekday) or (isinstance(term, Harmonics) and term.period == week) for term in part.terms]
    counts, bins = pd.DataFrame(data.dense()), np.arange(data.n_bins)
    days = data.timeline.clock(bins) % week
    profiles = _profiles(counts if part.is_pooled else counts.mean(axis=1).to_frame(), days)
    if not (any(weekly) and profiles.any(axis=None)):
        return None
    chosen, widest = by_column(part.terms, weekly), profiles.abs().max(axis=None)
    columns = design_matrix(part.terms, data.timeline, bins)[:, chosen, 0]
    coefficients = np.array(part.coefficients)
    coefficients[chosen] = np.linalg.lstsq(columns, profiles.loc[days])[0].reshape(coefficients[chosen].shape)
    names = ["shrinkage", *["own_shrinkage"] * part.is_pooled]
    spreads = {name: np.where(chosen, widest, getattr(part, name)) for name in names}
    return model.replace(modulation=part.replace(coefficients=coefficients, **spreads))
