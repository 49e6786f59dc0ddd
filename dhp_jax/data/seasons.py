"""The seasonal periods that counts may have, judged from their time step or, failing that, from the counts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, special

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import DAY, YEAR
from dhp_jax.messages import InputError

CYCLES = {"year": YEAR, "week": 7 * DAY, "day": DAY}
UNDATED_DAYS = (96, 48, 24)  # The bins in a day of quarter hours, half hours or hours.
_LEAST_CYCLES = 1.5
# With fewer cycles, outbreaks make as clear a peak in the spectrum as a season does. A usual period needs one less.
_CLEAR_CYCLES = 4
_SMOOTH_SHARE = 0.6
_LEAST_FACTOR, _WEIGHED_BINS = 10, 20_000  # A Bayes factor, and how many of the latest bins it is taken from.
_YEAR_OF_DAYS = YEAR / DAY
# The factor that each needs. Counts of outbreaks are mostly weekly, so a year of weeks is the likeliest beforehand.
_USUAL_PERIODS: dict[float, int] = {52: 6} | dict.fromkeys((12, 13, 7, 24, _YEAR_OF_DAYS), _LEAST_FACTOR)
_LEAST_NOISE = 0.01  # A variance. Without it, any slight bend in a smooth curve would count as evidence.
_AMPLITUDES = np.array([0.1, 0.3, 1.0])  # Equally likely sizes of the first harmonic, relative to the noise.


def in_bins(period: Any) -> float:
    try:
        return float(period)
    except (TypeError, ValueError):
        raise InputError(f"A period is a number of bins, such as 52.18 for a year of weeks, not '{period}'.") from None


def calendar_periods(data: Counts, shortest: int = 4) -> dict[str, float]:
    """In bins: the cycles that span `shortest` bins or more, and that the data cover at least one and a half times."""
    grid = data.timeline.grid
    periods = {} if grid.seconds is None else {name: seconds / grid.seconds for name, seconds in CYCLES.items()}
    return {name: period for name, period in periods.items() if shortest <= period <= data.n_bins / _LEAST_CYCLES}


def bin_totals(data: Counts) -> np.ndarray:
    """The sum of each bin over the series, with missing counts filled in."""
    return np.bincount(data.entries.bins, data.filled(), data.n_bins)


def _is_searchable(data: Counts) -> bool:
    return 24 <= data.n_bins <= 1_000_000


def _detrended(values: np.ndarray) -> np.ndarray:
    line = np.vander(np.linspace(-1, 1, len(values)), 2)
    return values - line @ np.linalg.lstsq(line, values, rcond=None)[0]


def spectral_period(data: Counts) -> float | None:
    """A period whose peak stands far above the neighbouring frequencies, rounded where the data allow."""
    if not _is_searchable(data):
        return None
    values, size = _detrended(np.sqrt(bin_totals(data))), data.n_bins
    power, frequency = np.abs(np.fft.rfft(values, 8 * size)) ** 2, np.fft.rfftfreq(8 * size)
    background = ndimage.median_filter(power, 8 * 21 + 1, mode="mirror") / np.log(2)
    peaks = (frequency >= 2.5 / size) & (frequency <= 0.25 + 0.5 / size)
    peaks &= power > (np.log(size) + 6) * background + 1e-9
    peaks &= power == ndimage.maximum_filter(power, 3)  # The flank of a slower wave is none.
    if not peaks.any():
        return None
    period = 1 / frequency[np.argmax(power * peaks)]
    usual = [whole for whole in (*_USUAL_PERIODS, round(period)) if abs(1 / whole - 1 / period) < 0.25 / size]
    return float(usual[0] if usual else period)


def _evidence(values: np.ndarray, period: float) -> float:
    """The log Bayes factor for adding harmonics to a regression on a trend and on the recent past.

    The past is there because excitation alone makes slow waves, which would otherwise pass for a season.
    """
    bins, orders = np.arange(1, len(values)), np.arange(1, min(period // 3, 4) + 1)
    recent = [pd.Series(values[:-1]).ewm(alpha=rate, adjust=False).mean() for rate in (1, 0.5, 0.1)]
    plain, angles = np.column_stack([np.ones(len(bins)), bins, *recent]), 2 * np.pi * np.outer(bins, orders) / period
    columns = np.column_stack([values[1:], np.sin(angles) / orders, np.cos(angles) / orders])
    columns -= plain @ np.linalg.lstsq(plain, columns, rcond=None)[0]
    errors, (directions, sizes, _) = columns[:, 0], np.linalg.svd(columns[:, 1:], full_matrices=False)
    signals = np.outer(_AMPLITUDES, sizes) ** 2
    explained = (signals / (1 + signals)) @ (errors @ directions) ** 2 / (errors**2 + _LEAST_NOISE).sum()
    factors = -np.log1p(signals).sum(1) / 2 - (len(bins) - plain.shape[1]) / 2 * np.log1p(-explained)
    return float(special.logsumexp(factors, b=1 / len(factors)))


def _best_period(values: np.ndarray, peak: float | None) -> float | None:
    """Among the usual periods and that of a slow peak.

    Knowing where to look finds seasons with no clear peak: weak ones, and short outbreaks that recur.
    """
    needed = ({peak: _LEAST_FACTOR} if peak else {}) | _USUAL_PERIODS
    margins = {each: _evidence(values, each) - np.log(needed[each]) for each in needed if len(values) >= 2 * each}
    if peak == _YEAR_OF_DAYS and margins[peak] > 0:  # A week beside it is found as a further rhythm.
        return peak
    best = max(margins, key=margins.__getitem__)
    return float(best) if margins[best] > 0 else None


def _fundamental(values: np.ndarray, peak: float) -> float:
    """The highest peak can be a harmonic of a usual period, as that of a day with two rush hours is."""
    size, orders = len(values), np.arange(2, 5)
    whole = sorted({*_USUAL_PERIODS, *UNDATED_DAYS * (peak > 13)})  # A year of months is not taken for part of a day.
    longer = [each for each in whole if size >= 3 * each and min(abs(orders / each - 1 / peak)) < 0.5 / size]
    if not longer:
        return peak
    margins = {each: _evidence(values, each) - np.log(_LEAST_FACTOR) * (each != peak) for each in (peak, *longer)}
    return float(max(margins, key=margins.__getitem__))


def _smooth_period(values: np.ndarray) -> float | None:
    """A usual one whose sine makes most of the variation. The past mimics a few such cycles, and hides the evidence."""
    bins, rest = np.arange(len(values)), _detrended(values)

    def share(period: float) -> float:
        waves = _detrended(np.column_stack([wave(2 * np.pi * bins / period) for wave in (np.sin, np.cos)]))
        return float(rest @ waves @ np.linalg.lstsq(waves, rest, rcond=None)[0] / (rest**2 + _LEAST_NOISE).sum())

    best = max((period for period in _USUAL_PERIODS if len(values) >= 2 * period), key=share)
    return float(best) if share(best) > _SMOOTH_SHARE else None


def found_period(data: Counts) -> float | None:
    """The period that a fractional step implies, or else one that the counts themselves show."""
    if (implied := data.timeline.grid.steps_a_unit) and implied <= data.n_bins / _LEAST_CYCLES:
        return float(implied)
    if not _is_searchable(data):
        return None
    peak, values = spectral_period(data), np.sqrt(bin_totals(data)[-_WEIGHED_BINS:])
    if peak and data.n_bins >= (_CLEAR_CYCLES - (peak in _USUAL_PERIODS)) * peak:
        return _fundamental(values, peak)
    return _best_period(values, peak) or _smooth_period(values)


def main_period(data: Counts) -> float | None:
    if data.timeline.grid.dated:
        return next(iter(calendar_periods(data).values()), None)
    return found_period(data)
