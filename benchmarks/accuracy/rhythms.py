"""What the default model gains from rhythms beyond the calendar's usual ones, and from extra zeros."""

import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import dhp_jax as dhp

LEVEL, GAIN, DECAY, SIZE = 30.0, 0.5, 0.5, 30.0
DAYS, WEEKS = pd.date_range("2016-01-01", periods=1000), pd.date_range("2010-01-04", periods=600, freq="7D")
# The dates, the factor on the mean, and the share of reports that are missed.
CASES = {
    "days: none": (DAYS, 1.0, 0.0),
    "days: 2.5 times on the first of the month": (DAYS, np.where(DAYS.day == 1, 2.5, 1), 0.0),
    "days: double every 14th day": (DAYS, np.where(np.arange(1000) % 14 == 3, 2.0, 1), 0.0),
    "weeks: double with a first of the month": (WEEKS, np.where((WEEKS + pd.Timedelta("6D")).day <= 7, 2.0, 1), 0.0),
    "weeks: a two-year sine of 0.3": (WEEKS, np.exp(0.3 * np.sin(np.arange(600) * np.pi / 52.18)), 0.0),
    "weeks: 10% are reported as zero": (WEEKS, 1.0, 0.1),
    "weeks: 30% are reported as zero": (WEEKS, 1.0, 0.3),
}


def simulated(dates, factors, missed, seed):
    """The counts, and the log-probability of each under the truth, which knows the missed ones."""
    rng, recent, counts, logs = np.random.default_rng(seed), LEVEL, [], []
    for factor in np.broadcast_to(factors, len(dates)):
        chance = SIZE / (SIZE + factor * ((1 - GAIN) * LEVEL + GAIN * recent))
        count = rng.negative_binomial(SIZE, chance)
        recent += DECAY * (count - recent)
        counts.append(count * (rng.random() >= missed))
        logs.append(np.log(missed * (counts[-1] == 0) + (1 - missed) * stats.nbinom.pmf(counts[-1], SIZE, chance)))
    return dhp.Counts(pd.Series(counts, dates)), np.array(logs)


def scores(data, logs):
    split = data.n_bins * 4 // 5
    full = dhp.fit(data[:split]).score(data[split:]).total
    with mock.patch("dhp_jax.models.automatic.extra_zeros", return_value=0.0):
        plain = dhp.fit(data[:split], replace(dhp.models.auto(), rhythms=False)).score(data[split:]).total
    return full - plain, logs[split:].sum() - full


def simulated_patterns():
    rows = []
    for name, case in CASES.items():
        with warnings.catch_warnings(action="ignore", category=dhp.HawkesWarning):
            gains, losses = np.array([scores(*simulated(*case, seed)) for seed in range(5)]).T
        gain = f"{gains.mean():.1f} ({gains.min():.1f} to {gains.max():.1f})"
        rows.append({"pattern": name, "gain, in nats": gain, "behind the truth": f"{losses.mean():.1f}"})
    return rows


MEASUREMENTS = [simulated_patterns]
