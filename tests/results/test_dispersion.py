import numpy as np
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax.assessment.dispersion import dispersion_doubts


def doubts(counts, mean, **options):
    return dispersion_doubts(dhp.Hawkes(dhp.parts.Constant(mean), channels=(), **options), dhp.Counts(counts), 0)


def test_the_figure_is_the_deviance_of_each_known_count():
    counts = np.random.default_rng(0).negative_binomial(4, 4 / 24, 100)
    deviance = 2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, 20)).mean()
    assert f"is {deviance:.1f} times" in doubts(np.r_[counts, [np.nan] * 28], 20.0)[0]
    assert doubts(counts, 20.0, observation=dhp.parts.NegativeBinomial(4.0)) == []


@pytest.mark.parametrize("n_bins", [8, 128])
def test_poisson_counts_raise_no_doubt(n_bins):
    random = np.random.default_rng(1)
    assert not any(doubts(random.poisson(mean, n_bins), mean) for mean in np.geomspace(0.1, 1e6, 25))


def test_the_summary_and_the_forecast_command_give_the_remedy(command):
    said = command("forecast", "example", "--model", "geometric", "--json")["warnings"]
    assert any("--family nbinom" in each for each in said)
    assert "--family nbinom" in str(dhp.fit(dhp.examples.cases(), "geometric"))
    assert dhp.fit(dhp.examples.cases(), dhp.models.geometric(family="nbinom")).misfits() == []


def test_mostly_zero_counts_are_judged_against_a_negative_binomial():
    counts = np.random.default_rng(0).negative_binomial(0.3, 0.5, 400)
    best = max(stats.nbinom.logpmf(counts, size, size / (size + 0.3)).sum() for size in np.geomspace(0.01, 10, 200))
    gain = best - stats.poisson.logpmf(counts, 0.3).sum()
    assert f"fit {gain:.0f} nats better" in doubts(np.r_[counts, [np.nan] * 16], 0.3)[0]
    random = np.random.default_rng(1)
    assert not any(doubts(random.poisson(mean, 416), mean) for mean in np.geomspace(0.02, 0.6, 60))
    assert doubts(np.zeros(416), 0.01) == []
