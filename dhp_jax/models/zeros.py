"""Zeros that the level of the counts cannot explain, as when reports are missed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dhp_jax.data.counts import Counts, place
from dhp_jax.models.regression import ENDING_NATS, Autoregression
from dhp_jax.models.screening import latest_known
from dhp_jax.parts.terms import Term

_UNLIKELY = 0.1  # Only bins with a lower chance of zero can tell.
_LEAST_SHARE, _BAR = 0.07, 5.0  # Of those bins, and in standard deviations.
_VERY_UNLIKELY, _LEAST_MISSED = 0.003, 3


def without_zeros(data: Counts) -> Counts:
    """With them as missing."""
    counts = data.dense()
    return place(np.where(counts == 0, np.nan, counts), data.timeline, data.series)


def extra_zeros(data: Counts, terms: Sequence[Term]) -> float:
    """Their share of the counts, or 0 where it is small or unclear, or they have stopped.

    A bin that follows a zero, by one bin or by seven, is passed over, as feedback meets a closure or a weekly habit.
    """
    counts = pd.DataFrame((latest := latest_known(data)).dense())
    telling, zeros = ((counts.shift(1) != 0) & (counts.shift(7) != 0)).to_numpy(), (counts == 0).to_numpy()
    if zeros[telling].sum() < _BAR:
        return 0.0
    chances = Autoregression(latest, terms).zero_chances()
    telling = telling & (chances < _UNLIKELY)
    zeros, expected = zeros[telling], chances[telling].sum()
    if zeros.sum() - expected < max(_BAR * np.sqrt(expected + 1), _LEAST_SHARE * len(zeros)):
        return 0.0
    share = min(float((zeros.sum() - expected) / len(zeros)), 0.9)
    calm_bins = zeros[::-1].argmax() / data.n_series  # A panel's series may all miss the same bins.
    return 0.0 if -calm_bins * np.log1p(-share) > ENDING_NATS else share


def shows_missed_reports(data: Counts, terms: Sequence[Term]) -> bool:
    """Whether enough zeros were very unlikely to learn what follows them, and far more than chance gives."""
    zeros = (latest := latest_known(data)).dense() == 0
    if zeros.sum() < _LEAST_MISSED:
        return False
    chances = Autoregression(latest, terms).zero_chances()
    telling = chances < _VERY_UNLIKELY
    return bool(zeros[telling].sum() >= max(_LEAST_MISSED, 1 + 3 * chances[telling].sum()))
