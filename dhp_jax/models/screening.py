"""What the default model reads off the counts before it fits anything: late starts, a spike, days that stand out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dhp_jax.data.annual_days import DAY_NAMES, day_codes
from dhp_jax.data.counts import Counts, place
from dhp_jax.data.seasons import bin_totals
from dhp_jax.parts.terms import Term, design_matrix

_SPIKE_SHARE = 0.8
_LEAST_RUN, _FIRST_BINS, _LEAST_JUMP = 8, 5, 10
# In standard deviations. Errors are cut to under the bar, so that no single outbreak can clear it.
_BAR, _LARGEST_ERROR = 4.0, 3.0
_LEAST_YEARS, _MOST_DAYS = 3, 20
_LEVEL_BINS, _SPREAD_BINS = 29, 183
_MOST_CELLS, _LEAST_BINS = 50_000, 200


def late_start(data: Counts) -> int:
    """The number of zeros that the data open with, if counts then jump and stay, as when reporting begins. Or 0."""
    active = np.unique(data.entries.bins[data.entries.counts != 0])  # A missing count is no zero.
    if len(active) < _LEAST_RUN or (first := int(active[0])) < _LEAST_RUN:
        return 0
    longest_pause = np.diff(active, append=data.n_bins).max() - 1
    jump = np.median(bin_totals(data)[first : first + _FIRST_BINS])
    return first if jump >= _LEAST_JUMP and 2 * longest_pause < first else 0


def late_joiners(data: Counts) -> dict[str, int]:
    """The series of a panel that have a late start of their own, each with its number of opening zeros."""
    starts = {name: late_start(own) for name, own in data.split().items()} if data.n_series > 1 else {}
    return {name: first for name, first in starts.items() if first}


def blank_openings(data: Counts) -> dict[str, int]:
    """The series whose first counts are missing, each with their number. As history, those would be zeros."""
    firsts = np.isnan(data.dense()).argmin(0) if data.n_missing else np.zeros(data.n_series)
    return {name: int(first) for name, first in zip(data.series, firsts, strict=True) if first}


def before_joining(data: Counts, joiners: Mapping[str, int]) -> tuple[Counts, Counts]:
    """With the joiners' opening bins as missing, to be scored, and at their first level, to serve as history."""
    if not joiners:
        return data, data
    scored, history = data.dense(), data.dense()
    for name, first in joiners.items():
        column = data.series.index(name)
        scored[:first, column] = np.nan
        history[:first, column] = np.nanmedian(history[first : first + _FIRST_BINS, column]).round()
    return place(scored, data.timeline, data.series), place(history, data.timeline, data.series)


def without_spike(data: Counts) -> Counts:
    """With one count missing, if its rise and fall alone make most of the squared changes. Otherwise the same data."""
    entries = data.entries
    if data.n_bins < 30 or len(entries.bins) < 0.25 * data.n_bins * data.n_series:
        return data
    counts = pd.DataFrame(data.dense())  # Each is compared with the nearest that are known, as a backlog follows a gap.
    rises, falls = (np.nan_to_num(counts - near) for near in (counts.ffill().shift(1), counts.bfill().shift(-1)))
    heights = np.minimum(rises, falls).clip(min=0)[entries.bins, entries.series]
    spike = 2 * heights**2 > _SPIKE_SHARE * (rises**2).sum()
    if not spike.any():
        return data
    calm = replace(entries, counts=np.where(spike, np.nan, entries.counts))
    return Counts.from_entries(calm, data.timeline, data.series, data.notes)


def latest_known(data: Counts) -> Counts:
    """What a quick regression reads: the latest bins, up to the last known count, and without a spike."""
    stop = int(np.flatnonzero(~np.isnan(data.dense()).all(1))[-1]) + 1
    return without_spike(data[:stop][-max(_MOST_CELLS // data.n_series, _LEAST_BINS) :])


def _around(values: np.ndarray, width: int) -> np.ndarray:
    return pd.Series(values).rolling(width, center=True, min_periods=1).mean().to_numpy()


def _surprises(data: Counts, terms: Sequence[Term]) -> np.ndarray:
    """How far each bin's total lies from those around it, beyond what the terms explain. NaN where it is missing."""
    roots = np.sqrt(bin_totals(data) + 3 / 8)
    missing = np.bincount(data.entries.bins, np.isnan(data.entries.counts), data.n_bins)
    seen = missing < data.n_series / 2
    errors = np.where(seen, roots, np.nan)
    errors -= _around(errors, _LEVEL_BINS)
    columns = design_matrix(tuple(terms), data.timeline, np.arange(data.n_bins)).mean(2)
    columns = np.column_stack([np.ones(data.n_bins), columns])
    errors -= columns @ np.linalg.lstsq(columns[seen], errors[seen], rcond=None)[0]
    return (errors / np.sqrt(_around(errors**2, _SPREAD_BINS) + 1e-6)).clip(-_LARGEST_ERROR, _LARGEST_ERROR)


def outstanding_days(data: Counts, terms: Sequence[Term]) -> list[str]:
    """The days of the year whose counts are high, or low, year after year, in ways that the terms do not explain."""
    errors = _surprises(data, terms)
    seen = np.flatnonzero(~np.isnan(errors))
    codes = day_codes(data.timeline.dates(seen, "Finding days that stand out"))
    rows, days = np.unique(np.column_stack([seen.repeat(codes.shape[1]), codes.ravel()]), axis=0).T
    years, found = np.bincount(days, minlength=len(DAY_NAMES)), list[int]()
    while len(found) < _MOST_DAYS:
        sums = np.bincount(days, errors[rows], len(DAY_NAMES))
        scores = np.abs(sums) / np.sqrt(years.clip(min=1)) * (years >= _LEAST_YEARS)
        if scores.max() < _BAR:
            break
        found.append(int(scores.argmax()))
        errors[rows[days == found[-1]]] = 0  # So that the same bins do not count again under another name.
    return [DAY_NAMES[day] for day in sorted(found)]
