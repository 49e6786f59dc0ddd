import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jaxtyping import TypeCheckError
from scipy import signal, special, stats

from dhp_jax.recursions import panels
from dhp_jax.recursions.convolution import convolve, correlate, lag_matrix
from dhp_jax.recursions.linear import linear_recursion
from dhp_jax.recursions.special import draw_gammas_together, draw_poisson, log_rising
from dhp_jax.recursions.spectral import spectral_radius

seeds = st.integers(0, 2**31)
recursion = jax.jit(linear_recursion, static_argnums=2)


@given(seeds)
def test_sequential_and_parallel_scans_equal_a_linear_filter(seed):
    rng = np.random.default_rng(seed)
    inflow, keep = rng.poisson(2, (37, 2)) * 1.0, rng.uniform(size=2)
    expected = np.stack([signal.lfilter([0, 1], [1, -k], x) for k, x in zip(keep, inflow.T, strict=True)], axis=1)
    for parallel in (False, True):
        np.testing.assert_allclose(recursion(keep, inflow, parallel), expected, rtol=1e-12)


def test_parallel_scan_has_the_same_gradient_with_changing_decays():
    keep, inflow = np.random.default_rng(0).uniform(size=(2, 21, 3))
    slopes = [
        jax.jit(jax.grad(lambda k, p=p: (linear_recursion(k, jnp.asarray(inflow), p) ** 2).sum()))(keep)
        for p in (False, True)
    ]
    np.testing.assert_allclose(*slopes, rtol=1e-12)


@pytest.mark.parametrize("steps", [1, 2, 4, 5, 16, 17, 70])
def test_parallel_scan_has_the_states_and_curvature_of_the_sequential_one_from_any_start(steps):
    rng = np.random.default_rng(steps)
    keep, inflow = rng.uniform(0.8, 1, (steps, 2)) * (rng.uniform(size=(steps, 2)) > 0.03), rng.normal(size=(steps, 2))

    def found(parallel):
        def states(scales):
            return linear_recursion(scales[0] * keep, scales[1] * inflow, parallel, start=scales[2:])

        both = jax.vmap(lambda scales: (states(scales), jax.hessian(lambda at: jnp.sin(states(at)).sum())(scales)))
        return jax.jit(both)(np.array([[1.0, 1.0, 3.0, -2.0], [0.0, 2.0, 1.0, 1.0]]))

    for ours, expected in zip(found(True), found(False), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-10, atol=1e-12)


@given(seeds)
def test_fft_products_equal_those_of_the_lag_matrix(seed):
    rng = np.random.default_rng(seed)
    counts, weights, values = rng.poisson(3, (30, 2)) * 1.0, rng.normal(size=(7, 2, 2)), rng.normal(size=30)
    matrix = lag_matrix(counts, 7)
    assert matrix[10, 2, 1] == counts[7, 1]
    np.testing.assert_allclose(jax.jit(convolve)(counts, weights), np.tensordot(matrix, weights), atol=1e-12)
    transposed = jax.jit(correlate, static_argnums=2)(counts[:, 0], values, 7)
    np.testing.assert_allclose(transposed, values @ matrix[:, :, 0], atol=1e-12)


@given(seeds)
def test_spectral_radius_equals_the_largest_eigenvalue(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.uniform(size=(4, 4)) * (rng.uniform(size=(4, 4)) < 0.4)
    assert jax.jit(spectral_radius)(matrix) == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), abs=1e-7)


def test_log_rising_matches_scipy_and_keeps_its_digits_at_huge_sizes():
    size, count = np.meshgrid([0.01, 1.0, 17.3, 900.0], [0.0, 1.0, 5.0, 400.0])
    expected = special.gammaln(size + count) - special.gammaln(size) - count * np.log(size)
    np.testing.assert_allclose(jax.jit(log_rising)(size, count), expected, atol=1e-10)
    assert jax.jit(log_rising)(1e12, 1000.0) == pytest.approx(1000 * 999 / 2e12, abs=1e-11)


@pytest.mark.parametrize("rate", [0.3, 1500.0, 1e6, 1e9])
def test_poisson_draws_have_the_right_mean_and_variance(rate):
    draws = np.asarray(jax.jit(draw_poisson)(jax.random.key(1), jnp.full(100_000, rate)))
    assert abs(draws.mean() - rate) < 4 * np.sqrt(rate / len(draws))
    assert draws.var() == pytest.approx(rate, rel=0.03)


def test_shapes_in_annotations_are_checked():
    with pytest.raises(TypeCheckError):
        spectral_radius(jnp.ones((2, 3)))


@pytest.mark.parametrize("correlation", [0.0, 0.6, 1.0])
def test_gammas_drawn_together_keep_their_distributions(correlation):
    shapes = np.array([0.05, 0.7, 1.0, 8.0, 30.0, 1e6])
    draws = jax.jit(draw_gammas_together)(jax.random.key(0), np.tile(shapes, (50_000, 1)), jnp.array(correlation))
    levels = stats.gamma.cdf(draws, shapes)
    assert stats.kstest(levels, "uniform").pvalue.min() > 0.001
    found = np.corrcoef(special.ndtri(levels).T)
    assert found[3, 4] == pytest.approx(correlation, abs=0.02)
    assert found[1, 4] > correlation / 4 - 0.02


def test_sums_over_panels_of_lags_equal_those_over_every_pair_across_blocks_of_readers(monkeypatch):
    monkeypatch.setattr(panels, "_READERS_AT_ONCE", 64)
    times = np.sort(np.random.default_rng(0).uniform(0, 100, 300))
    found = panels.Panels(times, 100.0, rows=300, ratio=2.0, terms=12).sums(lambda lags: 1 / (1 + lags))
    np.testing.assert_allclose(found, np.tril(1 / (1 + np.abs(times[:, None] - times)), -1).sum(1), rtol=1e-8)
