import numpy as np
import pytest
from numpyro.distributions import Normal
from scipy import optimize, stats

import dhp_jax as dhp
from dhp_jax.inference.delays import best_addition, peaks_of

LAGS = np.arange(1, 41)


def bump(delay, width):
    weights = stats.gamma.pdf(LAGS, (delay / width) ** 2, scale=width**2 / delay)
    return weights / weights.sum()


def simulated(kernel, n_bins, seed=0):
    """Counts that start near 50, with the means that they were drawn from."""
    rng, counts, means = np.random.default_rng(seed), [50] * len(kernel), []
    for _ in range(n_bins):
        means.append(10 + kernel @ counts[: -len(kernel) - 1 : -1])
        counts.append(rng.poisson(means[-1]))
    return np.array(counts[-n_bins:]), np.array(means)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_addition_is_the_one_from_a_bounded_fit_with_each_candidate(seed):
    rng = np.random.default_rng(seed)
    present, candidates = rng.uniform(size=(40, 3)), rng.uniform(size=(40, 6))
    targets = present @ [2, -1, 1] + candidates @ rng.normal(0, 2, 6) + rng.normal(3, 1, 40)
    before, *fits = (
        optimize.lsq_linear(np.column_stack([present, *extra]), targets, (0, np.inf), "bvls")
        for extra in [[], *([column] for column in candidates.T)]
    )
    best = np.argmin([each.cost for each in fits])
    assert best_addition(present, candidates, targets) == pytest.approx(
        (best, fits[best].x[-1], before.cost - fits[best].cost)
    )


@pytest.fixture(scope="module")
def delayed():
    return simulated(0.8 * bump(8, 1.2), 600)


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_model_finds_a_serial_interval_and_predicts_nearly_as_the_truth_does(delayed):
    counts, means = delayed
    fit = dhp.fit(counts[:400], dhp.models.auto(period=[]))
    (peak,) = peaks_of(fit.model).values()
    assert fit.converged
    assert (peak.delay, peak.width, peak.total) == pytest.approx((8, 1.2, 0.8), rel=0.25)
    assert f"after a delay of {peak.delay:.1f} bins" in fit.summary()
    assert fit.score(counts[400:]).total > stats.poisson.logpmf(counts, means)[400:].sum() - 10


def test_a_kernel_that_only_falls_gets_no_peak_and_a_prior_for_one_is_passed_over():
    counts, _ = simulated(0.8 * stats.geom.pmf(LAGS, 0.3), 400)
    with pytest.warns(dhp.HawkesWarning, match=r"peak\.delay is not used"):
        fit = dhp.fit(counts, dhp.models.auto(period=[]), priors={"peak.delay": Normal(8.0, 1.0)})
    assert not peaks_of(fit.model)


@pytest.mark.slow
@pytest.mark.ci
def test_a_peak_takes_a_prior_and_keeps_to_a_cap_on_the_spectral_radius(delayed):
    fit = dhp.fit(delayed[0], dhp.models.auto(period=[]), priors={"peak.delay": Normal(7.5, 0.001)}, max_radius=0.6)
    assert fit.model.values["peak.delay"] == pytest.approx(7.5, abs=0.01)
    assert 0.59 < fit.spectral_radius <= 0.6


@pytest.mark.slow
@pytest.mark.ci
def test_two_peaks_are_found_in_a_panel_and_add_up_to_no_more_than_one():
    kernel = 0.5 * bump(3, 0.6) + 0.55 * bump(14, 1.5)  # Growth, which is not to be extrapolated.
    counts = np.column_stack([simulated(kernel, 600, seed)[0] for seed in range(2)])
    model = dhp.fit(counts, dhp.models.auto(period=[])).model
    peaks = peaks_of(model).values()
    assert sorted(peak.delay for peak in peaks) == pytest.approx([3, 14], rel=0.1)
    assert model.values["mass"].sum() + sum(peak.total for peak in peaks) < 1.01
