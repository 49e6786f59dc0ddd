"""The seasonal periods that counts may have, judged from their time step or, failing that, from their spectrum."""

import numpy as np
from scipy import ndimage

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import DAY, YEAR

CYCLES = {"year": YEAR, "week": 7 * DAY, "day": DAY}


def calendar_periods(data: Counts) -> dict[str, float]:
    """In bins: the cycles that span at least 4 bins and that the data cover at least one and a half times."""
    grid = data.timeline.grid
    periods = {} if grid.seconds is None else {name: seconds / grid.seconds for name, seconds in CYCLES.items()}
    return {name: period for name, period in periods.items() if 4 <= period <= data.n_bins / 1.5}


def spectral_period(data: Counts) -> float | None:
    """A period whose peak stands far above the neighbouring frequencies, rounded where the data allow."""
    entries, size = data.entries, data.n_bins
    if not 24 <= size <= 1_000_000:
        return None
    values = np.sqrt(np.bincount(entries.bins, data.filled(), size))
    values = values - np.polyval(np.polyfit(np.arange(size), values, 1), np.arange(size))
    power, frequency = np.abs(np.fft.rfft(values, 8 * size)) ** 2, np.fft.rfftfreq(8 * size)
    background = ndimage.median_filter(power, 8 * 21 + 1, mode="mirror") / np.log(2)
    peaks = (frequency >= 2.5 / size) & (frequency <= 0.25) & (power > (np.log(size) + 6) * background + 1e-9)
    if not peaks.any():
        return None
    period = 1 / frequency[np.argmax(power * peaks)]
    usual = [whole for whole in (52, 12, 13, 7, 24, 365.25, round(period)) if abs(1 / whole - 1 / period) < 0.25 / size]
    return float(usual[0] if usual else period)


def main_period(data: Counts) -> float | None:
    if data.timeline.grid.dated:
        return next(iter(calendar_periods(data).values()), None)
    return spectral_period(data)
