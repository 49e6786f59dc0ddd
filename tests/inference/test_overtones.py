import itertools

import numpy as np
import pytest
from scipy import special, stats

from dhp_jax.inference.overtones import OWN_PRIOR, SCALES, SHARED_PRIOR, repeating_scale, shared_coefficients


@pytest.mark.parametrize("seed", range(3))
def test_the_shared_coefficients_are_those_from_the_whole_covariance_matrix(seed):
    rng = np.random.default_rng(seed)
    columns, cycles = rng.normal(size=(18, 3)), np.arange(18.0) // 5
    coefficients = rng.normal(0, seed, 3) + rng.normal(0, 0.5, (4, 3))[cycles.astype(int)]
    targets = (columns * coefficients).sum(1) + rng.normal(size=18)
    logs, means = [], []
    for shared, own in itertools.product(SCALES, SCALES):
        covariance = columns @ columns.T * (shared**2 + own**2 * (cycles[:, None] == cycles)) + np.eye(18)
        logs.append(stats.multivariate_normal.logpdf(targets, cov=covariance))
        means.append(shared**2 * columns.T @ np.linalg.solve(covariance, targets))
    expected = special.softmax(logs + np.add.outer(SHARED_PRIOR, OWN_PRIOR).ravel()) @ means
    np.testing.assert_allclose(shared_coefficients(columns, targets, cycles), expected, rtol=1e-8)


@pytest.mark.parametrize("n_cycles", [4, 50])
def test_a_shape_is_kept_only_if_it_repeats(n_cycles):
    bins = np.arange(12 * n_cycles)
    columns, cycles = np.sin(np.outer(bins, [2, 3]) * np.pi / 6), bins // 12 * 1.0
    shape = columns @ [3.0, -3.0]
    assert repeating_scale(columns, shape, cycles) > 1
    assert repeating_scale(columns, 4 * shape * (cycles == 0), cycles) < 0.1
