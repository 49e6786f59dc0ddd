import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.models.screening import without_spike

DAYS = pd.date_range("2012-01-01", "2019-12-31")
WEEKENDS = np.where(DAYS.day_of_week >= 5, 20.0, 12.0)


def days_found(means, seed=0, **options):
    counts = np.random.default_rng(seed).negative_binomial(20, 20 / (20 + means))
    terms = dhp.models.auto(**options).terms(dhp.Counts(pd.Series(counts, DAYS)))
    return [day for term in terms if isinstance(term, parts.AnnualDays) for day in term.days]


def test_days_that_are_high_or_low_every_year_are_found_by_date_or_by_weekday():
    high = (DAYS.month == 9) & (DAYS.day <= 7) & (DAYS.day_of_week == 0)
    low = (DAYS.month == 3) & (DAYS.day == 17)
    assert days_found(WEEKENDS * np.where(high, 3, 1) * np.where(low, 0.2, 1)) == [
        "17 March",
        "first Monday of September",
    ]


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_a_single_outbreak_give_no_day(seed):
    assert days_found(WEEKENDS * np.where(DAYS == "2015-06-10", 40, 1), seed) == []


def test_no_day_is_sought_when_seasons_are_turned_off():
    means = WEEKENDS * np.where((DAYS.month == 12) & (DAYS.day == 25), 0.1, 1)
    assert days_found(means) == ["25 December"]
    assert days_found(means, period=[]) == []


@pytest.mark.parametrize("gaps", [[], [48, 49], [51], [49, 51]], ids=str)
def test_a_lone_spike_is_found_beside_missing_counts_too(gaps):
    values = np.random.default_rng(0).poisson(20, 100) * 1.0
    values[gaps] = np.nan
    assert without_spike(dhp.Counts(values)).n_missing == len(gaps)
    values[50] = 500
    assert np.flatnonzero(np.isnan(without_spike(dhp.Counts(values)).values)).tolist() == sorted([50, *gaps])
