import itertools

import numpy as np
import pytest
from scipy import special, stats

import dhp_jax as dhp
from dhp_jax.inference.overtones import (
    OWN_PRIOR,
    SCALES,
    SHARED_PRIOR,
    design_effect,
    repeating_scale,
    shared_coefficients,
    with_repeating_overtones,
)
from dhp_jax.models.grid import prepare_grid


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


def steady_panel(values, coefficients):
    """A model with a mean of 50 and a season of 12 bins, and the grid of these counts."""
    season = dhp.parts.Modulation([dhp.parts.Harmonics(12, 2)], coefficients, np.full(4, 0.2))
    model = dhp.Hawkes(dhp.parts.Constant(np.full(4, 50.0)), (), modulation=season).start(data := dhp.Counts(values))
    return model, prepare_grid(model, data)


@pytest.mark.parametrize("shared", [0, 20, 50])
def test_the_design_effect_is_that_of_equally_correlated_series(shared):
    rng = np.random.default_rng(0)
    values = rng.poisson(shared, (3000, 1)) + rng.poisson(50 - shared, (3000, 4))
    assert design_effect(*steady_panel(values, np.zeros(4))) == pytest.approx(1 + 3 * shared / 50, rel=0.05)


@pytest.mark.parametrize("shape", [(4,), (4, 4)], ids=["shared", "own"])
def test_a_shape_that_all_series_show_in_one_cycle_alone_is_cut(shape):
    bins = np.arange(48)[:, None]
    for effect, kept in ((0.2, True), (0.8 * (bins < 12), False)):
        values = np.random.default_rng(0).poisson(50 * (1 + effect * np.sin(bins * np.pi / 3)), (48, 4))
        model, grid = steady_panel(values, np.zeros(shape))
        spreads = with_repeating_overtones(model, model, grid, 48).modulation.shrinkage
        assert spreads[0] == 0.2
        assert spreads[2] > 0.05 if kept else spreads[2] < 0.02
