"""Signs that a file which could be read does not hold what it seems to. They bring warnings, and change nothing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import DAY, show_time
from dhp_jax.data.reading.records import Records
from dhp_jax.data.reading.times import OFFSETS_VARY
from dhp_jax.data.reading.words import month_number
from dhp_jax.messages import counted

_ENOUGH = 20  # Rows, bins or times. Fewer can show any of these patterns by chance.
_LATEST = 10_000  # Bins searched for a pattern in time.
_CODES = (99, 999, 9_999, 99_999, 999_999)


def _running_totals(records: Records) -> Iterator[str]:
    """These fall only at corrections, or when they start again each year."""
    rows = pd.DataFrame({"time": records.times, "series": records.labels.codes, "value": records.values}).dropna()
    steps = rows.sort_values("time", kind="stable").groupby("series")["value"].diff().dropna()
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    if len(steps) >= _ENOUGH and rises > 0.3 * len(steps) and falls <= rises / 10:
        how = "seldom" if falls else "never"
        yield f"The counts {how} fall. If they are running totals, pass --cumulative (cumulative=True)."


def _repeated_counts(sums: np.ndarray) -> Iterator[str]:
    """Counts of longer periods, copied into each of their rows."""
    changes = np.flatnonzero(np.diff(sums))
    if len(changes) >= _ENOUGH / 2 and (spacing := np.gcd.reduce(np.diff(changes))) > 1:
        yield (
            f"The counts change only every {spacing} bins. If one count is repeated through each such period, "
            "keep one row of each."
        )


def _moving_sums(daily: np.ndarray) -> Iterator[str]:
    """What enters a sum of seven days leaves it a week later, so its bends are reversed then. Weekdays repeat them."""
    if np.count_nonzero(bends := np.diff(daily, 2)) < 5 * _ENOUGH:
        return
    ranks = pd.Series(bends).rank()
    if -ranks.autocorr(7) > max(0.3, 5 / len(bends) ** 0.5, 2 * ranks.autocorr(14)):  # Not a fortnight's cycle.
        yield (
            "The counts move like sums or averages of the last seven days. A model takes each for new events, and so "
            "finds excitation that is not there. Use the daily counts, or keep every seventh row."
        )


def _sums(data: Counts) -> np.ndarray:
    """Over the series, in each of the latest bins. Missing counts add nothing."""
    bins = data.entries.bins - max(data.n_bins - _LATEST, 0)
    return np.bincount(bins[bins >= 0], np.nan_to_num(data.entries.counts[bins >= 0]), min(data.n_bins, _LATEST))


def _missing_codes(data: Counts) -> Iterator[str]:
    counts = data.entries.counts
    largest = np.nanmax(counts, initial=0)
    if largest in _CODES and (counts < largest).sum() >= _ENOUGH and largest > 5 * counts[counts < largest].max():
        first = data.timeline.show(data.entries.bins[np.argmax(counts == largest)])
        yield (
            f"{counted((counts == largest).sum(), 'count is', 'counts are')} {largest:.0f}, far above all others, "
            f"first at {first}. If that is a code for a missing count, pass --recode {largest:.0f}= to blank it."
        )


def _summed_series(data: Counts) -> Iterator[str]:
    entries, totals = data.entries, data.totals()
    if (totals > 0).sum() < 3:
        return
    own = entries.series == totals.argmax()
    excess = pd.Series(np.where(own, entries.counts, -entries.counts)).groupby(entries.bins).sum(skipna=False)
    if excess.count() >= _ENOUGH and not excess.any():
        yield (
            f"The series {data.series[totals.argmax()]!r} is the sum of the others, so a joint model meets each event "
            "twice. Unless you fit them apart, choose between it and them with --where or --count."
        )


def _months_as_series(data: Counts) -> Iterator[str]:
    if data.n_series > 2 and not data.timeline.grid.dated and all(map(month_number, data.series)):
        yield (
            "The series are named like months, so each is modelled apart from the months around it. For one series "
            "through time, give a table of years all twelve months, and leave the unknown ones blank."
        )


def _stray_times(data: Counts) -> Iterator[str]:
    """A few events at either end that lie further from the rest than those spread, as a stand-in date does."""
    bins = data.entries.bins
    if len(bins) < _ENOUGH:
        return
    few = 1 + len(bins) // 50
    first, last = bins[few], bins[-1 - few]
    for stray, distance in ((bins[0], first - bins[0]), (bins[-1], bins[-1] - last)):
        if distance > max(last - first, _ENOUGH) and np.diff(bins).max() > distance / 2:
            yield (
                f"Nearly all events lie from {data.timeline.show(first)} to {data.timeline.show(last)}, but one is at "
                f"{data.timeline.show(stray)}. The empty bins between count as zeros, so correct it if it is a mistake."
            )


def _coarse_times(data: Counts) -> Iterator[str]:
    steps = np.diff(data.entries.bins)
    if np.count_nonzero(steps) >= _ENOUGH and (spacing := np.gcd.reduce(steps)) > 1:
        yield (
            f"Only one bin in {spacing:,} can hold events, as the times are coarser than the bins of "
            f"{data.timeline.grid.describe()}. The others count as zeros, so give a wider --bin."
        )


def _unfinished_bin(data: Counts, times: pd.Index) -> Iterator[str]:
    """The rows stop further from the end of the last bin than they have lately paused."""
    start, end = data.timeline.labels([max(data.n_bins - _ENOUGH, 0), data.n_bins])
    times = times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) and start.tz is None else times
    latest = times[times >= start].unique().sort_values()
    if len(latest) >= _ENOUGH and end - latest[-1] > 1.1 * (latest[1:] - latest[:-1]).max():
        yield (
            f"The last bin, from {data.timeline.show(data.n_bins - 1)}, looks incomplete: the rows stop at "
            f"{show_time(latest[-1])}. A forecast would take its count as real, so remove its rows, or use data[:-1]."
        )


def suspicions(records: Records, data: Counts, notes: list[str], binned: bool, cumulative: bool) -> Iterator[str]:
    if OFFSETS_VARY in notes and data.timeline.grid.unit == "second":
        yield (
            "The UTC offsets vary, so times are read in UTC, and a daily pattern will seem to move when the clocks "
            "change. Name the zone with --timezone (timezone='Europe/Berlin'), or pass UTC to keep it."
        )
    if records.values is not None:
        yield from [] if cumulative else _running_totals(records)
        yield from _missing_codes(data)
        yield from _summed_series(data)
        yield from _months_as_series(data)
        sums = _sums(data)
        yield from [] if binned else _repeated_counts(sums)
        yield from _moving_sums(sums) if data.timeline.grid.seconds == DAY else []
    if binned:
        yield from _stray_times(data)
        yield from _coarse_times(data)
        yield from _unfinished_bin(data, records.times)
