import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Normal
from scipy import stats

import dhp_jax as dhp
from dhp_jax.models.regression import Autoregression

DAYS, WEEKS = pd.date_range("2016-01-01", periods=1200), pd.date_range("2010-01-04", periods=520, freq="7D")
STEPS, WEEKENDS = np.arange(1200), np.where(DAYS.day_of_week >= 5, 0.3, 1.0)
FIRSTS = np.where(DAYS.day == 1, 4.0, 1.0)


def simulated(factors, index=None, seed=0):
    counts = np.random.default_rng(seed).negative_binomial(20, 20 / (20 + 25 * factors))
    return dhp.Counts(counts if index is None else pd.DataFrame(counts, index))


def added(data, model=None):
    """The terms beyond those that the time step alone gives."""
    usual = dhp.models.auto().terms(dhp.Counts(data.to_frame() * 0 + 25))
    return {term.describe() for term in (model or dhp.models.auto()).terms(data) if term not in usual}


@pytest.mark.parametrize(
    ("index", "factors", "expected"),
    [
        (DAYS, WEEKENDS * FIRSTS, {"day 1 of the month"}),
        (DAYS, FIRSTS * np.where(DAYS.is_month_end, 0.3, 1), {"day 1 of the month", "the last day of the month"}),
        (DAYS, WEEKENDS * np.where(STEPS % 14 == 3, 2.0, 1), {"a season of 14 bins"}),
        (DAYS, np.outer(WEEKENDS * FIRSTS, [1, 0.2, 3]), {"day 1 of the month"}),
        (WEEKS, np.where((WEEKS + pd.Timedelta("6D")).day <= 7, 2.0, 1), {"day 1 of the month"}),
        (WEEKS, np.exp(0.4 * np.sin(STEPS[:520] * np.pi / 52.18)), {"a season of 104.4 bins"}),
        (
            None,
            np.exp(0.2 * np.sin(2 * np.pi * STEPS[:, None] / [7, 24]).sum(1)),
            {"a season of 7 bins", "a season of 24 bins"},
        ),
    ],
    ids=["first", "first and last", "fortnight", "panel", "weeks with a first", "two years", "undated"],
)
def test_a_rhythm_is_found_and_nothing_else(index, factors, expected):
    assert added(simulated(factors, index)) == expected


@pytest.mark.parametrize("seed", range(5))
def test_weekends_without_reports_and_an_outbreak_give_no_rhythm(seed):
    assert added(simulated(np.where(DAYS.day_of_week >= 5, 1e-9, np.where(STEPS == 700, 50, 1)), DAYS, seed)) == set()


def test_a_day_of_the_year_is_not_taken_for_a_day_of_every_month():
    days = pd.date_range("1990", "2019-12-31")
    data = simulated(np.where(days.day_of_year == 1, 6.0, 1), days)
    assert added(data) == {"days that stand out each year (1 January)"}


def test_a_rhythm_that_has_ended_is_dropped_but_one_missed_turn_ends_none():
    assert "day 1 of the month" not in added(simulated(np.where(STEPS < 1050, FIRSTS, 1), DAYS))
    assert added(simulated(np.where(STEPS < 1170, FIRSTS, 1), DAYS)) == {"day 1 of the month"}


def test_given_periods_or_a_prior_on_the_coefficients_turn_the_search_off():
    data = simulated(FIRSTS, DAYS)
    for model in (dhp.models.auto(period=7), dhp.models.auto().under({"modulation.coefficients": Normal()})):
        assert "day 1 of the month" not in added(data, model)


def test_the_gain_from_shifting_a_regression_is_that_of_scipys_likelihood():
    data, shifts = simulated(np.outer(FIRSTS, [1, 2])[:100], DAYS[:100]), np.linspace(-1, 1, 100)
    model = Autoregression(data, [])
    size, means = model.fitted.size, model.fitted.mean.reshape(100, 2)
    old, new = (
        stats.nbinom.logpmf(data.dense(), size, size / (size + each))
        for each in (means, means * np.exp(shifts)[:, None])
    )
    np.testing.assert_allclose(model.gains(shifts), (new - old).sum(1), atol=1e-6)


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_model_forecasts_the_peak_on_the_first_of_the_month():
    data = simulated(FIRSTS, DAYS)
    fit = dhp.fit(data[:1000])
    assert "day 1 of the month" in fit.notes[0]
    np.testing.assert_allclose(fit.forecast(10, key=0).mean[:, 0], 25 * FIRSTS[1000:1010], rtol=0.2)
    truth = stats.nbinom.logpmf(data.dense()[1000:, 0], 20, 20 / (20 + 25 * FIRSTS[1000:])).sum()
    assert fit.score(data[1000:]).total > truth - 6
