import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from dhp_jax import parts

COUNTS = np.arange(40.0)


def nbinom(size, mean):
    return stats.nbinom.pmf(COUNTS, size, size / (size + mean))


def wild(mean):
    """Waring's distribution is a geometric whose chance of success is beta distributed."""
    return 0.5 * (COUNTS == 0) + 0.5 * stats.betanbinom.pmf(COUNTS, 1, 3, 4 * mean)


FAMILIES = {
    "poisson": (parts.Poisson(), stats.poisson.pmf(COUNTS, 3.0)),
    "nbinom": (parts.NegativeBinomial(4.0), nbinom(4, 3)),
    "binomial": (parts.Binomial(50), stats.binom.pmf(COUNTS, 50, 3 / 50)),
    "zip": (parts.ZeroInflated(parts.Poisson(), 0.25), 0.25 * (COUNTS == 0) + 0.75 * stats.poisson.pmf(COUNTS, 4.0)),
    "contaminated": (
        parts.Contaminated(parts.Poisson(), 0.2, 1.5),
        0.8 * stats.poisson.pmf(COUNTS, 3.0) + 0.2 * nbinom(1.5, 3),
    ),
    # The means 2 and 6, mixed 3 to 1, make 3.
    "surging": (parts.Surging(parts.NegativeBinomial(8.0), 0.25, 2.0, 3.0), 0.75 * nbinom(8, 2) + 0.25 * nbinom(2, 6)),
    "wild": (
        parts.Surging(parts.NegativeBinomial(8.0), 0.25, 2.0, 3.0, wild_probability=0.6),
        0.4 * (0.75 * nbinom(8, 2) + 0.25 * nbinom(2, 6)) + 0.6 * wild(3),
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_probabilities_distribution_function_and_draws_agree_with_scipy(name):
    family, expected = FAMILIES[name]
    np.testing.assert_allclose(np.exp(jax.jit(lambda f: f.log_prob(COUNTS, 3.0))(family)), expected, rtol=1e-10)
    np.testing.assert_allclose(family.cdf(COUNTS, np.full(40, 3.0)), expected.cumsum(), rtol=1e-10)
    draws = jax.jit(lambda f: f.draw(jax.random.key(0), jnp.full(50_000, 3.0)))(family)
    np.testing.assert_allclose(np.bincount(np.asarray(draws, int), minlength=40)[:40] / 50_000, expected, atol=0.007)


def test_shared_shocks_change_no_single_count_but_make_series_covary():
    family = parts.Surging(parts.PowerNegativeBinomial(8.0, 0.0, 3.0, correlation=0.7), 0.25, 2.0, 3.0)
    alone, expected = FAMILIES["surging"]
    np.testing.assert_allclose(family.log_prob(COUNTS, 3.0), alone.log_prob(COUNTS, 3.0), rtol=1e-12)
    draws = np.asarray(jax.jit(lambda f: f.draw(jax.random.key(0), jnp.full((50_000, 2), 3.0)))(family), int)
    np.testing.assert_allclose(np.bincount(draws[:, 1], minlength=40)[:40] / 50_000, expected, atol=0.007)
    assert np.cov(draws.T)[0, 1] == pytest.approx(0.7 * (0.75 * 2 / 8**0.5 + 0.25 * 6 / 2**0.5) ** 2, rel=0.15)


@pytest.mark.parametrize("mean", [0.01, 3.0, 30.0])
def test_wild_counts_keep_the_mean(mean):
    counts = np.arange(100_000.0)
    chances = np.exp(jax.jit(parts.Surging.log_prob)(FAMILIES["wild"][0], counts, mean))
    assert (chances.sum(), chances @ counts) == pytest.approx((1, mean), rel=1e-5)


def test_wild_counts_have_a_finite_gradient_at_mean_zero():
    value, slope = jax.jit(jax.value_and_grad(lambda mean: FAMILIES["wild"][0].log_prob(0, mean)))(0.0)
    assert value == pytest.approx(0, abs=1e-14)
    assert slope == pytest.approx(-0.4 - 0.6 * 0.5 * 4 / 3)


def test_a_zero_count_at_mean_zero_is_certain_and_has_a_finite_gradient():
    value, slope = jax.jit(jax.value_and_grad(lambda mean: parts.NegativeBinomial(2.0).log_prob(0, mean)))(0.0)
    assert value == pytest.approx(0, abs=1e-14)
    assert slope == pytest.approx(-1)


@pytest.mark.parametrize(("base", "wide"), [(parts.Poisson(), False), (parts.NegativeBinomial(), True)])
def test_a_wrapped_family_can_widen_if_its_base_can(base, wide):
    assert base.can_widen is parts.ZeroInflated(base).can_widen is parts.Surging(base).can_widen is wide
