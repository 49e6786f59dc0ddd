import numpy as np
import pytest
from scipy import signal, stats

import dhp_jax as dhp
from dhp_jax.data.seasons import _evidence, main_period, spectral_period


def test_a_period_is_found_without_dates_only_where_there_is_one():
    rng = np.random.default_rng(0)
    assert main_period(dhp.Counts(rng.poisson(10 + 4 * np.sin(np.arange(200) * 2 * np.pi / 13)))) == 13
    assert sum(main_period(dhp.Counts(rng.poisson(10, 200))) is not None for _ in range(20)) <= 2


def test_short_outbreaks_that_recur_are_found_though_the_spectrum_has_no_clear_peak():
    rng, weeks, series = np.random.default_rng(0), np.arange(208), []
    for _ in range(20):
        peaks, heights = 52 * np.arange(4) + rng.normal(8, 2, 4), rng.lognormal(3, 0.8, 4)
        series.append(dhp.Counts(rng.poisson(0.3 + np.exp(-0.5 * ((weeks[:, None] - peaks) / 2.5) ** 2) @ heights)))
    assert sum(spectral_period(each) == 52 for each in series) <= 10
    assert sum(main_period(each) == 52 for each in series) >= 16


def test_the_waves_of_strong_excitation_are_rarely_taken_for_a_season():
    model = dhp.models.geometric(1.0, 0.9, 0.6)
    assert sum(main_period(model.simulate(260, key=key)) is not None for key in range(50)) <= 5


@pytest.mark.parametrize("values", [[0] * 120, [7] * 120, range(200), [0] * 150 + [50] + [0] * 50, [1, 5, 2]])
def test_flat_smooth_spiked_and_tiny_series_have_no_period(values):
    assert main_period(dhp.Counts(np.array(values))) is None


def test_the_evidence_is_a_ratio_of_marginal_likelihoods():
    bins = np.arange(1, 80)
    values = 100 * np.random.default_rng(0).normal(np.sin(2 * np.pi * np.arange(80) / 7))
    recent = [signal.lfilter([rate], [1, rate - 1], values[:-1] - values[0]) for rate in (1, 0.5, 0.1)]
    contrasts = np.linalg.svd(np.column_stack([bins**0, bins, *recent]))[0][:, 5:].T
    waves = contrasts @ np.array([f(2 * np.pi * k * bins / 7) / k for k in (1, 2) for f in (np.sin, np.cos)]).T

    def density(amplitude):  # With almost no degrees of freedom, the noise's scale has Jeffreys' prior.
        shape = np.eye(74) + amplitude**2 * waves @ waves.T
        return stats.multivariate_t(shape=shape, df=1e-9).logpdf(contrasts @ values[1:])

    expected = np.log(np.mean([np.exp(density(each) - density(0)) for each in (0.1, 0.3, 1)]))
    assert _evidence(values, 7) == pytest.approx(expected, abs=1e-3)


def test_two_yearly_waves_are_not_given_the_longest_period_that_was_searched():
    weeks = np.arange(104)
    for seed in range(10):
        data = dhp.Counts(np.random.default_rng(seed).poisson(30 * np.exp(np.sin(2 * np.pi * weeks / 52 + seed))))
        assert main_period(data) == 52


def test_a_few_outbreaks_do_not_hide_the_week():
    days = np.arange(250)
    waves = np.exp(-0.5 * ((days[:, None] - [30, 115, 210]) / 14) ** 2) @ [300, 500, 400]
    assert main_period(dhp.Counts(np.random.default_rng(0).poisson((5 + waves) * (1 - 0.4 * (days % 7 == 0))))) == 7


def test_outbreaks_at_random_times_seldom_pass_for_a_season():
    rng, weeks, found = np.random.default_rng(0), np.arange(130), 0
    for _ in range(60):
        peaks = rng.uniform(0, 130, 3)
        mean = 0.3 + np.exp(-0.5 * ((weeks[:, None] - peaks) / 6) ** 2) @ rng.lognormal(3, 0.5, 3)
        found += main_period(dhp.Counts(rng.negative_binomial(8, 8 / (8 + mean)))) is not None
    assert found <= 9


@pytest.mark.parametrize("n_bins", [24, 30, 36])
def test_two_or_three_years_of_a_smooth_monthly_season_are_enough(n_bins):
    rng, mean = np.random.default_rng(0), 2000 * np.exp(0.3 * np.sin(2 * np.pi * np.arange(n_bins) / 12))
    series = [dhp.Counts(rng.negative_binomial(150, 150 / (150 + mean))) for _ in range(20)]
    assert sum(main_period(each) == 12 for each in series) >= 18


@pytest.mark.parametrize(("period", "harmonic"), [(24, 2), (12, 3), (52, 2), (48, 2), (96, 2)])
def test_a_season_is_found_whole_where_a_harmonic_is_the_highest_peak(period, harmonic):
    rng, angles = np.random.default_rng(0), 2 * np.pi * np.arange(8 * period) / period
    alone, whole = (rng.poisson(60 * np.exp(0.5 * np.sin(harmonic * angles) + a * np.cos(angles))) for a in (0, 0.3))
    assert (main_period(dhp.Counts(alone)), main_period(dhp.Counts(whole))) == (period / harmonic, period)


def test_quarters_keep_their_period_at_the_edge_of_the_search():
    rng = np.random.default_rng(0)
    assert {main_period(dhp.Counts(rng.poisson(np.tile([30, 22, 12, 20], 20)))) for _ in range(10)} == {4}
