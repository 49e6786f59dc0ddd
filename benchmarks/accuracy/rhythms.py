"""What the default model gains from rhythms beyond the calendar's usual ones, changing cycles, closures and zeros."""

import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import dhp_jax as dhp
from dhp_jax.models.cycles import cycle_drifts, is_daily
from dhp_jax.workflows.guarding import guarded

LEVEL, GAIN, DECAY, SIZE = 30.0, 0.5, 0.5, 30.0
DAYS, WEEKS = pd.date_range("2016-01-01", periods=1000), pd.date_range("2010-01-04", periods=600, freq="7D")
HOURS, MONTHS = pd.date_range("2024-01-01", periods=1680, freq="h"), pd.date_range("2000-01", periods=240, freq="MS")
OPEN = (HOURS.day_of_week < 5) & (HOURS.hour >= 8) & (HOURS.hour < 18)
SATURDAY = DAYS.day_of_week == 5
PEAK = 3 + 3 * ((MONTHS.year - 2000) // 7)
SLIPPING = 2 * np.pi / 12 - np.pi / 240
WANDERING = np.exp(np.random.default_rng(0).normal(0, 0.1, (20, 12)).cumsum(0).ravel())
# The dates, the factor on the mean, the share of reports that are missed, and whether the next makes up for them.
CASES = {
    "hours: a daily sine of 0.3": (HOURS, np.exp(0.3 * np.sin(HOURS.hour * np.pi / 12)), 0.0),
    "hours: a tenth outside office hours": (HOURS, np.where(OPEN, 1, 0.1), 0.0),
    "days: none": (DAYS, 1.0, 0.0),
    "days: 2.5 times on the first of the month": (DAYS, np.where(DAYS.day == 1, 2.5, 1), 0.0),
    "days: double every 14th day": (DAYS, np.where(np.arange(1000) % 14 == 3, 2.0, 1), 0.0),
    "days: closed on Saturdays, and on 3% of others": (DAYS, ~SATURDAY, 0.03),
    "days: Saturdays close after the fit": (DAYS, ~SATURDAY | (np.arange(1000) < 800), 0.0),
    "days: Saturdays reopen after the fit": (DAYS, ~SATURDAY | (np.arange(1000) >= 800), 0.0),
    "days: 5% are missed, and made up by the next": (DAYS, 1.0, 0.05, True),
    "weeks: double with a first of the month": (WEEKS, np.where((WEEKS + pd.Timedelta("6D")).day <= 7, 2.0, 1), 0.0),
    "weeks: a two-year sine of 0.3": (WEEKS, np.exp(0.3 * np.sin(np.arange(600) * np.pi / 52.18)), 0.0),
    "weeks: 10% are reported as zero": (WEEKS, 1.0, 0.1),
    "weeks: 30% are reported as zero": (WEEKS, 1.0, 0.3),
    "months: double in March": (MONTHS, np.where(MONTHS.month == 3, 2.0, 1), 0.0),
    "months: each wanders by 10% a year": (MONTHS, WANDERING, 0.0),
    "months: a sine of 0.3 that slips by half a year": (MONTHS, np.exp(0.3 * np.sin(np.arange(240) * SLIPPING)), 0.0),
    "months: a double that moves every 7 years": (MONTHS, np.where(MONTHS.month == PEAK, 2.0, 1), 0.0),
}


def simulated(seed, dates, factors, missed, made_up=False):
    """The counts, and the log-probability of each under the truth, which knows the missed ones."""
    rng, recent, backlog, counts, logs = np.random.default_rng(seed), LEVEL, 0, [], []
    for factor in np.broadcast_to(factors, len(dates)):
        chance = SIZE / (SIZE + factor * ((1 - GAIN) * LEVEL + GAIN * recent))
        count = rng.negative_binomial(SIZE, chance)
        recent += DECAY * (count - recent)
        counts.append(reported := (count + backlog) * (rng.random() >= missed))
        arrived = stats.nbinom.pmf(reported - backlog, SIZE, chance)
        logs.append(np.log(missed * (reported == 0) + (1 - missed) * arrived))
        backlog = made_up * (count + backlog - reported)
    return dhp.Counts(pd.Series(counts, dates)), np.array(logs)


def scores(data, logs):
    split = data.n_bins * 4 // 5
    full = dhp.fit(data[:split]).score(data[split:]).total
    drifts = cycle_drifts if is_daily(data) else mock.Mock(return_value=[])
    with (
        mock.patch.multiple("dhp_jax.models.automatic", extra_zeros=mock.Mock(return_value=0.0), cycle_drifts=drifts),
        mock.patch("dhp_jax.models.automatic.shows_missed_reports", return_value=False),
        mock.patch("dhp_jax.workflows.averaging.guarded", lambda *given, reports: guarded(*given, reports=False)),
        mock.patch("dhp_jax.workflows.learning.with_quiet_days", return_value=None),
        mock.patch("dhp_jax.workflows.guarding.week_of_days", return_value=0),
    ):
        plain = dhp.fit(data[:split], replace(dhp.models.auto(), rhythms=False)).score(data[split:]).total
    return full - plain, logs[split:].sum() - full


def simulated_patterns():
    rows = []
    for name, case in CASES.items():
        with warnings.catch_warnings(action="ignore", category=dhp.HawkesWarning):
            gains, losses = np.array([scores(*simulated(seed, *case)) for seed in range(5)]).T
        gain = f"{gains.mean():.1f} ({gains.min():.1f} to {gains.max():.1f})"
        rows.append({"pattern": name, "gain, in nats": gain, "behind the truth": f"{losses.mean():.1f}"})
    return rows


MEASUREMENTS = [simulated_patterns]
