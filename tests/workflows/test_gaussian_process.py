import jax
import numpy as np
import pytest
from scipy import optimize, special

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.inference.gp.laplace import choose_solver
from dhp_jax.inference.gp.learning import Learning, criterion, loss
from dhp_jax.inference.gp.problem import Problem
from dhp_jax.inference.gp.weights import Stored, Streamed
from dhp_jax.recursions.covariances import Interpolated, LagPrior
from tests.reference import gaussian_process as dense

gp = dhp.models.gp
BASELINE = {"level_scale": 2.0, "periodic_scale": 1.0, "periodic_length": 0.8, "trend_scale": 0.01}
KERNEL = {"kernel_scale": 0.5, "kernel_length": 2.0, "attenuation": 0.2}
BUSY = dhp.models.geometric(3.0, 0.5, 0.4).simulate(150, key=0).values[:, 0] * 1.0
SPARSE = np.random.default_rng(0).poisson(1.2 * np.maximum(np.sin(np.arange(150) * 2 * np.pi / 24.5), 0)) * 1.0


def model_with(**changes):
    return gp(24.5, 20, **(BASELINE | KERNEL | changes))


def functions(fit, position):
    model, timeline = fit.estimate.space.unflatten(position), fit.data.timeline
    baseline = model.baseline.rate(model.baseline.design(timeline, np.arange(timeline.n_bins)))
    return jax.numpy.concatenate([baseline[:, 0], model.kernel_values(20)[:, 0, 0]])


@pytest.mark.parametrize("solver", ["weights", "collapsed"])
@pytest.mark.parametrize(("counts", "attenuation", "level"), [(BUSY, 0.2, 2.0), (BUSY, 0.0, 0.0), (SPARSE, 0.2, 2.0)])
def test_mode_projection_and_covariance_equal_the_dense_version(solver, counts, attenuation, level):
    fit = dhp.fit(counts, model_with(attenuation=attenuation, level_scale=level), solver=solver)
    priors = (
        dense.baseline_covariance(150, 24.5, **BASELINE | {"level_scale": level}),
        dense.kernel_covariance(20, **KERNEL | {"attenuation": attenuation}),
    )
    baseline, kernel, covariance, _ = dense.laplace(counts, *priors)
    latent = baseline + dense.lag_matrix(counts, 20) @ kernel
    assert fit.converged
    assert (latent.min() < 0) == (counts is SPARSE)
    jacobian, found = jax.jit(jax.jacfwd(lambda z: (functions(fit, z),) * 2, has_aux=True))(fit.estimate.position)
    np.testing.assert_allclose(found, np.r_[baseline, kernel], atol=1e-6)
    np.testing.assert_allclose(fit.intensity()[:, 0], np.maximum(latent, 0), atol=1e-6)
    np.testing.assert_allclose(jacobian @ fit.estimate.covariance @ jacobian.T, covariance, atol=1e-6)
    band, spread = fit.band("kernel"), np.sqrt(np.diag(covariance)[150:])
    np.testing.assert_allclose((band.upper - band.lower).ravel(), 3.92 * spread, rtol=0.15)


@pytest.mark.slow
@pytest.mark.ci
def test_the_generic_optimiser_and_a_poorly_preconditioned_solve_reach_the_same_mode():
    expected = dhp.fit(BUSY, model_with()).model.kernel_values(20)
    np.testing.assert_allclose(dhp.fit(BUSY, model_with(), solver="optax").model.kernel_values(20), expected, atol=1e-6)
    few_knots = model_with(rank=3)
    assert choose_solver(few_knots.start(dhp.Counts(BUSY))) == "collapsed"
    np.testing.assert_allclose(dhp.fit(BUSY, few_knots).model.kernel_values(20), expected, atol=1e-6)


@pytest.mark.parametrize(("length", "attenuation"), [(0.7, 0.0), (30.0, 0.0), (2.0, 0.01), (5.0, 0.4)])
def test_the_interpolation_error_is_under_1e_9_of_the_prior_variance(length, attenuation):
    interpolated = Interpolated.of(LagPrior(1.0, length, attenuation, attenuation, 0.5, 1e-4), 300)
    logs = np.log(np.arange(1, 301))
    tail = 0.25 * np.exp(-logs[:, None] - logs - 0.5 * ((logs[:, None] - logs) / 0.6) ** 2)
    matrix = jax.jit(jax.vmap(Interpolated.times, (None, 0)))(interpolated, np.eye(300))
    np.testing.assert_allclose(matrix, dense.kernel_covariance(300, 1.0, length, attenuation) + tail, atol=1e-9, rtol=0)


def test_streamed_features_equal_stored_ones_across_runs():
    data = dhp.Counts.from_runs([BUSY[:70], BUSY[70:]])
    model = model_with(presample="warm").start(data)
    problem = Problem.of(model, data)
    values = np.random.default_rng(0).uniform(size=problem.grid.counts.shape)

    @jax.jit(static_argnums=0)
    def products(kind, model, problem):
        solver = kind.of(model, problem)
        return solver.latent(solver.zeros() + 1), *solver.products(values, values)

    for streamed, stored in zip(products(Streamed, model, problem), products(Stored, model, problem), strict=True):
        np.testing.assert_allclose(streamed, stored, rtol=1e-9, atol=1e-9)
    everywhere = jax.jit(lambda model: model.channels[0].kernel.colour(np.ones(20)))(model)
    filled = model.with_values({"kernel": everywhere, "baseline": model.baseline.deviations()})
    np.testing.assert_allclose(products(Stored, model, problem)[0][:150].clip(min=0), filled.intensity(data), atol=1e-9)


def test_the_evidence_equals_the_dense_one():
    data = dhp.Counts(BUSY + 1)
    model = model_with().start(data)
    expected = dense.laplace(
        BUSY + 1, dense.baseline_covariance(150, 24.5, **BASELINE), dense.kernel_covariance(20, **KERNEL)
    )[3]
    found = jax.jit(criterion)(model, Learning.of(model, Problem.of(model, data), {}, False))
    assert found == pytest.approx(expected - special.gammaln(BUSY + 2).sum(), abs=1e-5)


@pytest.mark.parametrize("validate", [False, True])
def test_implicit_gradients_equal_finite_differences(validate):
    data = dhp.Counts(BUSY)
    model = gp(24.5, 20, "nbinom", "softplus").start(data)
    learning = Learning.of(model, Problem.of(model, data), {}, validate)
    evaluate = jax.jit(jax.value_and_grad(loss))
    steps = 1e-3 * np.eye(len(learning.centre))
    differences = [
        (evaluate(learning.centre + h, learning)[0] - evaluate(learning.centre - h, learning)[0]) / 2e-3 for h in steps
    ]
    np.testing.assert_allclose(evaluate(learning.centre, learning)[1], differences, atol=2e-3)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("mean", [0.05, 3, 10_000])
def test_default_fits_are_sensible_at_any_scale(mean):
    season = parts.sinusoidal(52).replace(level=0.5 * mean, coefficients=[0.2 * mean, 0])
    truth = dhp.models.geometric(season, 0.5, 0.4)
    data = truth.simulate(4000, key=2)
    fit = dhp.fit(data, gp(max_lag=20))
    kernel = truth.kernel_values(20)
    assert fit.converged
    assert np.linalg.norm(fit.model.kernel_values(20) - kernel) < 0.35 * np.linalg.norm(kernel)
    assert fit.band("baseline").estimate.mean() == pytest.approx(0.5 * mean, rel=0.25)
    ratio = fit.band("branching_ratio")
    assert ratio.lower - 0.05 < 0.5 < ratio.upper


def test_the_cap_gives_the_constrained_mode():
    fit = dhp.fit(BUSY, model_with(), max_radius=0.3)
    assert fit.converged
    assert 0.3 - 1e-6 < fit.spectral_radius <= 0.3
    jacobian = np.asarray(jax.jit(jax.jacfwd(lambda z: functions(fit, z)))(fit.estimate.position))
    features, effects = jacobian[:150] + dense.lag_matrix(BUSY, 20) @ jacobian[150:], jacobian[150:]
    size = features.shape[1]

    def objective(x):
        latent = np.maximum(features @ x[:size], 1e-9)
        return latent.sum() - BUSY @ np.log(latent) + x[:size] @ x[:size] / 2

    rows = np.block([[-effects, np.eye(20)], [np.zeros((20, size)), np.eye(20)], [np.zeros(size), -np.ones(20)]])
    start = np.r_[2.0, np.zeros(size + 19)]
    best = optimize.minimize(
        objective,
        start,
        method="SLSQP",
        constraints=optimize.LinearConstraint(rows, np.r_[np.zeros(40), -0.3]),
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert objective(fit.estimate.position) == pytest.approx(best.fun, abs=1e-4)


@pytest.mark.slow
@pytest.mark.ci
def test_the_grid_has_1296_points_and_its_best_is_used():
    fit = dhp.fit(BUSY, gp(24.5, 20, level_scale=0), hyperparameters="grid")
    assert len(fit.selection["validation"]) == 1296
    assert fit.selection["validation"][0] == np.nanmax(fit.selection["validation"])
    scales = {name: values[0] for name, values in fit.selection.items() if name != "validation"}
    assert {name: fit.model.values[name].item() for name in scales} == scales
    early = dhp.fit(BUSY[:120], gp(24.5, 20, level_scale=0, **scales))
    assert early.score(BUSY[120:]).total == pytest.approx(fit.selection["validation"][0], abs=0.01)


def test_forecasts_carry_the_uncertainty_and_bands_widen():
    fit = dhp.fit(BUSY, model_with())
    drawn, plugged = (
        fit.forecast(400, key=0, n_paths=200, parameter_draws=choice).paths[:, :, 0].std(0) for choice in (None, False)
    )
    assert drawn[-24:].mean() > 1.3 * drawn[:24].mean()
    assert drawn[-24:].mean() > 1.3 * plugged[-24:].mean()


def test_a_mean_of_zero_is_floored_and_said():
    with pytest.warns(dhp.HawkesWarning, match="floor"):
        assert np.isfinite(dhp.fit(SPARSE, model_with()).score(np.ones(24)).total)


def test_a_signed_multivariate_kernel_is_recovered():
    lags = np.exp(-np.arange(10) / 2)[:, None, None] * [[0.2, 0.15], [0.0, -0.1]]
    blank = dhp.Counts(np.full((10, 2), 10))
    truth = gp(None, 10).start(blank).with_values({"kernel": lags})
    fit = dhp.fit(truth.simulate(3000, key=0), gp(None, 10))
    assert fit.converged
    np.testing.assert_allclose(fit.model.kernel_values(10), lags, atol=0.045)
    np.testing.assert_allclose(fit.model.branching_matrix(), np.maximum(fit.model.values["kernel"], 0).sum(0))


def test_several_periods_covariates_drift_modulation_and_a_kernel_mean():
    rng, t = np.random.default_rng(0), np.arange(700)
    heat, shift = rng.normal(size=700), rng.normal(size=700)
    baseline = 30 + 5 * np.sin(2 * np.pi * t / 7) + 6 * np.cos(2 * np.pi * t / 91.3) + 3 * heat + 8 * np.sin(t / 70)
    data = dhp.Counts(rng.poisson(baseline * np.exp(0.1 * shift)), covariates={"heat": heat, "shift": shift})
    modulation = parts.Modulation([parts.Covariate("shift")])
    fit = dhp.fit(
        data, gp([7, 91.3], 10, modulation=modulation, covariates=["heat"], drift=True, kernel_mean=parts.Geometric())
    )
    assert fit.converged
    assert fit.model.values["modulation.coefficients"] == pytest.approx(0.1, abs=0.025)
    assert np.sqrt(np.mean((fit.intensity()[:, 0] - baseline * np.exp(0.1 * shift)) ** 2)) < 1.6
