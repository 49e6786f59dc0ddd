import numpy as np
import pytest
from scipy import optimize, stats

import dhp_jax as dhp
from dhp_jax.inference.approximation import SumLimit, drawn_positions, pooled
from dhp_jax.inference.space import Space


def drawn(model, covariance):
    """The estimate, and 100,000 draws, of a model whose first coordinates are its baseline's."""
    space = Space.of(model)
    position, noise = space.flatten(model), np.random.default_rng(0).normal(size=(100_000, space.size))
    return position, drawn_positions(position, np.asarray(covariance), space, noise)


def test_draws_keep_the_level_that_large_counts_fix():
    counts = dhp.models.geometric(2000.0, 0.8, 0.3).simulate(400, key=0).values[200:]
    fit = dhp.fit(counts, dhp.models.geometric(decay=0.3).replace(presample="warm").fix("decay"))
    assert fit.table().loc["baseline", "std_error"] > 0.1 * fit.model.values["baseline"]
    values = fit.draws(4000).models.values
    levels = values["baseline"].ravel() + values["gain"].ravel() * counts.mean()
    error = np.sqrt(counts.mean() / len(counts))  # That of a Poisson mean.
    assert levels.std() == pytest.approx(error, rel=0.1)
    assert levels.mean() == pytest.approx(counts.mean(), abs=error)


@pytest.mark.parametrize("events", [3, 30])
def test_a_rate_known_from_few_events_is_drawn_from_its_gamma_posterior(events):
    _, logs = drawn(dhp.models.geometric([2.0], [[0.5]], 0.5).fix("gain", "decay"), [[1 / events]])
    assert stats.kstest(np.exp(logs[:, 0]), stats.gamma(events, scale=2 / events).cdf).statistic < 0.006


@pytest.mark.parametrize("correlation", [-0.5, 0.999, 1.0])
def test_rates_that_go_together_keep_their_means_and_covariance(correlation):
    covariance = np.array([[1, correlation], [correlation, 1]]) * np.outer([0.1, 0.25], [0.1, 0.25])
    position, logs = drawn(dhp.models.geometric([2.0, 5.0], np.eye(2) / 2, 0.5).fix("gain", "decay"), covariance)
    ratios = np.exp(logs - position)
    np.testing.assert_allclose(ratios.mean(0), 1, atol=0.003)
    np.testing.assert_allclose(np.cov(ratios.T), covariance, rtol=0.03)
    assert np.std(ratios @ [2.5, -1]) == pytest.approx(0.25 * np.sqrt(2 - 2 * correlation), rel=0.03, abs=1e-3)


@pytest.mark.parametrize("share", [0.001, 0.3])
def test_the_share_of_surges_is_drawn_as_a_gamma_rate_up_to_its_bound(share):
    observation = dhp.parts.Surging(dhp.parts.Poisson(), share, 1.0)
    model = dhp.models.geometric([2.0], [[0.5]], 0.5).replace(observation=observation)
    _, logs = drawn(model.fix("baseline", "gain", "decay", "outlier_size", "outlier_ratio"), [[1 / 3]])
    levels = [0.1, 0.5, 0.8, 0.99]
    expected = np.minimum(stats.gamma(3, scale=share / 3).ppf(levels), 0.5)
    np.testing.assert_allclose(np.quantile(np.exp(logs[:, 0]), levels), expected, rtol=0.02)


def test_an_intercept_beside_terms_stays_normal_as_it_trades_off_against_them():
    baseline = dhp.parts.LogLinear([dhp.parts.Trend()], [0.1], intercept=[1.0])
    model = dhp.models.geometric([2.0], [[0.5]], 0.5).fix("gain", "decay").replace(baseline=baseline)
    position, logs = drawn(model, [[1.0, -0.99], [-0.99, 1.0]])
    assert stats.kstest((logs - position).sum(1), stats.norm(scale=0.02**0.5).cdf).statistic < 0.006


def test_a_draw_beyond_a_limit_on_a_sum_moves_to_the_nearest_allowed_point():
    model = dhp.models.geometric([2.0, 2.0], [[0.5, 0.1], [0.2, 0.1]], 0.5).fix("baseline", "decay")
    space, rng = Space.of(model), np.random.default_rng(0)
    position, noise, chosen = space.flatten(model), rng.normal(size=(20, 4)), np.array([1.0, 1, 1, 0])
    root = 0.3 * (np.eye(4) + 0.2)
    found = drawn_positions(position, root @ root, space, noise, SumLimit(chosen, 1.0))
    assert 3 < np.isclose(found @ chosen, 1).sum() < 17
    for draw, free in zip(found, position + noise @ root, strict=True):
        nearest = optimize.minimize(
            lambda point, free=free: (np.linalg.solve(root, point - free) ** 2).sum(),
            position,
            bounds=[(0, None)] * 4,
            constraints=optimize.LinearConstraint(chosen, ub=1),
            tol=1e-13,
        )
        np.testing.assert_allclose(draw, nearest.x, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_estimates_along_one_valley_pool_to_the_mixture_of_their_rates(seed):
    level, error = 300.0, 0.5
    gains = np.random.default_rng(seed).uniform(0.1, 0.9, 3)
    rates, on_rates = level * (1 - gains), 0.01 * np.outer([-level, 1], [-level, 1]) + np.diag([error**2, 0])
    covariances = np.array([on_rates / np.outer([rate, 1], [rate, 1]) for rate in rates])
    space = Space.of(dhp.models.geometric([2.0], [[0.5]], 0.5).fix("decay"))
    position, covariance = pooled(np.column_stack([np.log(rates), gains]), covariances, space)
    rate = np.exp(position[0])
    np.testing.assert_allclose([rate, position[1]], [rates.mean(), gains.mean()])
    np.testing.assert_allclose(covariance * np.outer([rate, 1], [rate, 1]), on_rates + np.cov(rates, gains, bias=True))
    assert np.array([rate, level]) @ covariance @ [rate, level] == pytest.approx(error**2)


def test_estimates_on_one_bound_pool_to_that_bound_with_no_uncertainty():
    space = Space.of(dhp.models.geometric([2.0], [[0.5]], 0.5).fix("decay"))
    positions, covariances = np.array([[1.0, 0.95], [1.1, 0.95], [1.2, 0.95]]), np.tile(np.diag([0.1, 0]), (3, 1, 1))
    position, covariance = pooled(positions, covariances, space)
    assert (position[1], covariance[1, 1]) == (0.95, 0)
