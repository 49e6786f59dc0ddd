"""How far the series of a panel are held alike."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.inference.bayes.priors import priors_for
from dhp_jax.inference.evidence import departure_factors
from tests.reference import discrete

COUNTS = np.random.default_rng(0).poisson(0.7, (60, 3))
DECAYS, TILTS = np.array([1.0, 0.3, 0.05]), np.array([-1.5, 0.0, 0.8])


def test_a_tilt_moves_mass_between_time_scales_and_keeps_the_total():
    masses = np.array([0.3, 0.1, 0.4])
    weights = np.asarray(parts.TiltedBasis(DECAYS, masses, TILTS).geometrics(3).weights[:, 0])
    scaled = masses[:, None] * np.exp(np.outer([-1, 0, 1], TILTS))
    np.testing.assert_allclose(weights, 0.8 * scaled / scaled.sum(0), atol=0.005)
    np.testing.assert_allclose(weights.sum(0), 0.8, rtol=1e-12)
    np.testing.assert_allclose(weights[:, 1], masses, rtol=1e-12)


@pytest.mark.parametrize("method", ["events", "scan", "convolution"])
def test_a_tilted_kernel_equals_the_naive_sum(method):
    kernel, gain = parts.TiltedBasis(DECAYS, [0.3, 0.1, 0.4], TILTS), np.arange(9).reshape(3, 3) / 20
    at_lags = stats.geom.pmf(np.arange(1, 60)[:, None], DECAYS) @ np.asarray(kernel.geometrics(3).weights[:, 0])
    expected = discrete.poisson_log_likelihood(COUNTS, 0.2 + discrete.excitation(COUNTS, at_lags[:, None] * gain))
    model = dhp.Hawkes(parts.Constant(0.2), parts.Channel(parts.FullGain(gain), kernel))
    assert model.log_likelihood(COUNTS, method=method) == pytest.approx(expected, rel=1e-10)


def test_a_tilted_kernel_is_smooth_where_it_has_no_mass():
    def weights(masses):
        return parts.TiltedBasis(DECAYS, masses, TILTS).geometrics(3).weights[:, 0, 0]

    for masses in (np.zeros(3), np.array([1e-8, 0, 0])):
        np.testing.assert_allclose(jax.jit(jax.jacobian(weights))(masses), np.eye(3), atol=1e-4)


def test_fitting_and_sampling_put_the_same_normal_prior_on_a_mean_and_departures_from_it():
    data, rng = dhp.Counts(COUNTS), np.random.default_rng(0)
    season = parts.Modulation([parts.Harmonics(12, 1)], shrinkage=[0.5, 0.02], own_shrinkage=[0.1, 0.3]).start(data)
    values = rng.normal(size=(2, 3))
    normals = [
        stats.multivariate_normal(cov=mean**2 + own**2 * (np.eye(3) - 1 / 3)) for mean, own in ((0.5, 0.1), (0.02, 0.3))
    ]
    density, at_zero = (sum(n.logpdf(row) for n, row in zip(normals, at, strict=True)) for at in (values, 0 * values))
    assert season.replace(coefficients=values).log_prior() == pytest.approx(density - at_zero)
    rest, priors = priors_for(dhp.models.geometric(modulation=season).start(data), data)
    assert priors["modulation.coefficients"].log_prob(values) == pytest.approx(density)
    assert rest.with_values({"modulation.coefficients": values}).total_log_prior() == 0


def test_departures_need_a_prior_on_the_mean():
    with pytest.raises(dhp.InputError, match="Give shrinkage too"):
        parts.Modulation([parts.Harmonics(12, 1)], own_shrinkage=0.1)


@pytest.mark.parametrize("spread", [0.5, 1.0, 4.0])
def test_the_learned_spread_of_departures_maximises_the_evidence(spread):
    error, centring = 0.3, np.eye(6) - 1 / 6
    seen = 5 + np.random.default_rng(0).normal(0, np.hypot(spread, error), (4, 6))
    covariance = np.linalg.inv(np.eye(6) / error**2 + centring)

    def loss(log_variance):
        variance = np.exp(log_variance) + error**2
        pseudo_observation = log_variance + 0.2 / np.exp(log_variance)
        return 4 * 5 * np.log(variance) + ((seen @ centring) ** 2).sum() / variance + pseudo_observation

    found = departure_factors(seen @ covariance / error**2, np.array([covariance] * 4), np.zeros(4, int))
    np.testing.assert_allclose(found, np.exp(optimize.minimize_scalar(loss).x), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.ci
def test_unlike_series_get_their_own_seasons_effects_and_memories_and_are_saved_with_them(tmp_path):
    rng, signs = np.random.default_rng(0), np.array([1, -1, 1, -1])
    heat, decays = rng.normal(size=400), np.array([1.0, 1.0, 0.08, 0.08])
    counts, memory = [], np.full(4, 30.0)
    for week, degrees in enumerate(heat):
        counts.append(rng.poisson(np.exp(signs * (0.3 * np.sin(week / 8.3045) + 0.2 * degrees)) * (9 + 0.7 * memory)))
        memory += decays * (counts[-1] - memory)
    fit = dhp.fit(dhp.Counts(np.array(counts), start="2015-01-05", step="1W", covariates={"heat": heat}))
    assert fit.converged
    coefficients, table = fit.model.modulation.coefficients, fit.table()
    errors = table.filter(like="modulation.coefficients", axis=0)["std_error"].to_numpy().reshape(coefficients.shape)
    assert (np.abs(np.hypot(*coefficients[:2]) - 0.3) < 3 * errors[0]).all()
    assert (np.abs(coefficients[-1] - 0.2 * signs * fit.model.modulation.terms[-1].spread) < 3 * errors[-1]).all()
    assert errors[[0, -1]].max() < 0.05
    assert {"Effects fade sooner than the panel's in: 0, 1.", "Effects last longer than the panel's in: 2, 3."} <= set(
        fit.notes
    )
    np.testing.assert_allclose(np.diag(fit.model.kernel_values(1)[0]), 0.7 * decays, atol=0.15)
    fit.save(tmp_path / "panel.dhp")
    loaded = dhp.load(tmp_path / "panel.dhp")
    np.testing.assert_array_equal(loaded.model.modulation.own_shrinkage, fit.model.modulation.own_shrinkage)
    np.testing.assert_array_equal(*(each.forecast(1, key=0, covariates={"heat": [1]}).mean for each in (loaded, fit)))
