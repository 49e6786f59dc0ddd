import pickle
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.data.reading import read_matrix
from dhp_jax.inference.approximation import projected
from tests.reference import discrete

geometric = dhp.models.geometric
PAIR = geometric([0.5, 0.8], [[0.4, 0.25], [0.0, 0.3]], 0.4)


@pytest.fixture(scope="module")
def pair():
    return PAIR.simulate(2000, key=1, series=["north", "south"])


@pytest.mark.parametrize("name", ["campy", "ecoli"])
@pytest.mark.parametrize("family", ["poisson", "nbinom"])
def test_tscount_optima_are_reproduced(shared, reference, name, family):
    expected = dict(reference["geometric_mle"][name][family])
    fit = dhp.fit(dhp.read(shared / "counts" / f"{name}.csv"), geometric(family=family))
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(expected.pop("log_likelihood"), abs=1e-4)
    expected.pop("size_se", None)
    np.testing.assert_allclose(fit.table()["estimate"], list(expected.values()), atol=1e-3)
    if family == "nbinom":
        assert fit.table().loc["size", "std_error"] == pytest.approx(
            reference["geometric_mle"][name][family]["size_se"], rel=0.01
        )


@pytest.mark.parametrize(
    ("name", "file"),
    [("meningococcus", "meningococcus"), ("measlesWeserEms", "measles_17_districts"), ("fluBYBW", "flu_140_districts")],
)
@pytest.mark.parametrize(("label", "family"), [("Poisson", "poisson"), ("NegBin1", "nbinom")])
def test_hhh4_fits_are_reproduced(shared, reference, name, file, label, family):
    expected, stem = reference["hhh4"][f"{name}_{label}"], shared / "counts" / file
    data, panel = dhp.read(f"{stem}.csv"), {}
    if data.n_series > 1:
        adjacency, offset = (read_matrix(f"{stem}_{part}.csv", data.series) for part in ("adjacency", "population"))
        panel = {"adjacency": adjacency, "offset": offset[:, 0], "trend": True}
    fit = dhp.fit(data, dhp.models.endemic_epidemic(period=52, family=family, **panel))
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(expected["logLik"], abs=1e-4)
    rows = {
        "ar.1": "self_gain" if panel else "gain",
        "ne.1": "neighbour_gain",
        "end.1": "intercept",
        "end.t": "coefficients[trend]",
        "overdisp": "size",
    }
    for term, coefficient in expected["coef"].items():
        value, error = fit.table().loc[rows.get(term, f"coefficients[{term[4:7]}(1/52)]"), ["estimate", "std_error"]]
        if term in ("ar.1", "ne.1"):
            value, error = np.log(value), error / value
        elif term == "overdisp":
            value, error = 1 / value, error / value**2
        assert value == pytest.approx(coefficient, abs=1e-3)
        assert error == pytest.approx(expected["se"][term], rel=0.01)


def test_the_optimum_equals_scipy_on_the_naive_likelihood(cases):
    counts = cases.values[:60]
    found = optimize.minimize(
        lambda x: -discrete.poisson_log_likelihood(counts, discrete.geometric_mean(counts, x[0], [[x[1]]], x[2])),
        [8, 0.5, 0.5],
        bounds=[(0.1, 50), (0, 2), (0.01, 1)],
        tol=1e-13,
    )
    fit = dhp.fit(counts, geometric())
    assert fit.log_likelihood == pytest.approx(-found.fun, abs=1e-6)
    assert (fit.aic, fit.bic) == pytest.approx((6 + 2 * found.fun, 3 * np.log(60) + 2 * found.fun))


def test_intervals_cover_and_refits_of_one_shape_compile_once(compilations):
    truth, covered = np.array([1.0, 0.6, 0.4]), []
    for seed in range(100):
        table = dhp.fit(geometric(*truth).simulate(1000, key=seed), geometric()).table()
        covered.append((table["lower"] <= truth) & (truth <= table["upper"]))
        if seed == 0:
            compilations.clear()
    assert compilations == []
    assert (np.mean(covered, axis=0) >= 0.89).all()
    assert np.mean(covered) <= 0.985


def test_sparse_multivariate_parameters_are_recovered():
    truth = geometric([2e-4, 4e-4], [[0.4, 0.2], [0.1, 0.3]], [[0.02, 0.005], [0.01, 0.05]])
    fit = dhp.fit(truth.simulate(8_000_000, key=0), geometric(per_pair=True))
    errors = (fit.table()["estimate"] - np.concatenate([v.ravel() for v in truth.values.values()])) / fit.table()[
        "std_error"
    ]
    assert fit.converged
    assert (errors.abs() < 3.5).all()


@pytest.mark.parametrize("seed", range(5))
def test_slow_decay_and_rare_events_converge_from_the_default_start(seed):
    truth = geometric(0.01, 0.8, 0.025)
    data = truth.simulate(2922, key=seed)
    fit = dhp.fit(data, geometric())
    assert fit.converged
    assert fit.log_likelihood >= truth.log_likelihood(data)


def test_counts_near_a_million():
    data = geometric(4e5, 0.6, 0.5).simulate(1000, key=0)
    fit = dhp.fit(data, geometric())
    assert fit.converged
    assert fit.spectral_radius == pytest.approx(0.6, abs=0.01)
    paths = fit.forecast(1, key=0, n_paths=4000).paths
    assert paths.var() == pytest.approx(paths.mean(), rel=0.08)


def test_an_empty_series_is_named(pair):
    with pytest.warns(dhp.HawkesWarning, match="quiet"):
        fit = dhp.fit(dhp.Counts(pair.values * [1, 0], series=["busy", "quiet"]), geometric())
    assert fit.converged
    assert np.isfinite(fit.table()["estimate"]).all()


def test_a_duplicated_covariate_is_named(cases):
    wave = np.sin(np.arange(cases.n_bins) / 8.3)
    data = dhp.Counts(cases.values, covariates={"a": wave, "b": wave})
    with pytest.warns(dhp.HawkesWarning, match="a, b"):
        fit = dhp.fit(data, geometric(parts.LogLinear([parts.Covariate("a"), parts.Covariate("b")])))
    assert fit.converged
    assert fit.table().loc["coefficients[a]", "note"] == "not identified"


def test_a_mask_gives_exact_zeros_and_fewer_parameters(pair):
    fit = dhp.fit(pair, geometric(mask=[[1, 0], [0, 1]]))
    assert fit.model.values["gain"][0, 1] == fit.model.values["gain"][1, 0] == 0
    assert fit.n_parameters == 5


def test_an_estimate_on_a_boundary_has_no_standard_error():
    row = dhp.fit(np.tile([0, 6], 500), geometric(decay=1.0, fixed=["decay"])).table().loc["gain"]
    assert (row["estimate"], row["note"]) == (0, "at boundary")
    assert np.isnan(row["std_error"])


def test_a_trend_stops_the_memory_at_the_length_of_the_data():
    counts = np.random.default_rng(0).poisson(np.exp(np.arange(300) / 300))
    with pytest.warns(dhp.HawkesWarning, match="memory is as long as the data"):
        rising = dhp.fit(counts, geometric(decay=0.01))
    assert dhp.fit(counts, geometric(decay=1 / 300).fix("decay")).doubts() == []
    assert rising.converged
    assert rising.model.values["decay"] == pytest.approx(1 / 300)
    assert rising.table().loc["decay", "note"] == "at boundary"


def test_a_long_memory_that_excites_nothing_gives_no_warning():
    steady = dhp.fit(np.random.default_rng(0).poisson(3, 300), geometric(gain=0.0, decay=1 / 300).fix("gain"))
    assert steady.model.values["decay"] == pytest.approx(1 / 300)
    assert steady.doubts() == []


@pytest.mark.slow
@pytest.mark.ci
def test_a_negative_binomial_kernel_converges_to_its_poisson_limit():
    narrow = dhp.Hawkes(parts.Constant(2.0), [parts.Channel(parts.FullGain(0.7), parts.FreeLags([0.2, 0.6, 0.2]))])
    model = dhp.Hawkes(channels=[parts.Channel(kernel=parts.NegativeBinomialKernel(max_lag=20))])
    fit = dhp.fit(narrow.simulate(2000, key=0), model)
    assert fit.converged
    mean, lags = fit.model.values["kernel_shape"] * (1 - fit.model.values["decay"]), np.arange(1, 21)
    weights = fit.model.kernel_values(20).ravel()
    np.testing.assert_allclose(weights / weights.sum(), stats.poisson.pmf(lags, mean) / -np.expm1(-mean), atol=1e-5)


def test_draws_that_cross_a_bound_move_to_the_nearest_point_in_the_metric_of_the_covariance():
    rng = np.random.default_rng(0)
    covariance = np.eye(3) - 0.3  # The sum is known far better than its parts.
    points, root = rng.multivariate_normal([0.3] * 3, covariance, 20), np.linalg.cholesky(np.linalg.inv(covariance)).T
    expected = [optimize.nnls(root, root @ point)[0] for point in points]
    np.testing.assert_allclose(projected(points, covariance, np.zeros(3), np.full(3, np.inf)), expected, atol=1e-8)


def test_stopping_early_is_not_called_convergence(pair):
    with pytest.warns(dhp.HawkesWarning, match=r"not converged.* It took 2 steps"):
        assert not dhp.fit(pair, geometric(), max_steps=2).converged


def test_the_summary_labels_pairs(pair):
    fit = dhp.fit(pair, geometric())
    assert fit.table().loc["gain[north -> south]", "estimate"] == pytest.approx(0.25, abs=0.1)
    assert "source -> target" in fit.summary()


def test_ridge_priors_and_cap_reach_their_constrained_optima(cases):
    from numpyro.distributions import Normal

    model = geometric(decay=0.5, fixed=["decay"])
    past = discrete.geometric_mean(cases.values, 0, [[1.0]], 0.5)

    def optimum(penalty, most):
        def loss(x):
            return penalty * x[1] ** 2 - discrete.poisson_log_likelihood(cases.values, x[0] + x[1] * past)

        return optimize.minimize(loss, [8, 0.3], bounds=[(0.1, 50), (0, most)], tol=1e-13).x

    for options, expected in [
        ({"ridge": 200}, optimum(200, 2)),
        ({"priors": {"gain": Normal(0, 0.05)}}, optimum(200, 2)),
        ({"max_radius": 0.5}, optimum(0, 0.5)),
    ]:
        fit = dhp.fit(cases, model, **options)
        assert fit.converged
        np.testing.assert_allclose(fit.table()["estimate"][:2], expected, rtol=2e-4)
    assert fit.spectral_radius <= 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_gain_that_is_held_high_does_not_trap_the_decay(seed):
    counts = geometric(baseline=3.0, gain=0.7, decay=0.7).simulate(140, key=seed)

    def loss(x):
        mean = discrete.geometric_mean(counts.values, x[0], [[0.95]], x[1])
        return -discrete.poisson_log_likelihood(counts.values, mean)

    best = optimize.minimize(loss, [1.0, 0.7], bounds=[(0.01, 50), (0.01, 1)])
    assert dhp.fit(counts, geometric(gain=0.95, fixed=["gain"])).log_likelihood > -best.fun - 1e-4


class Triangle(parts.WindowKernel):
    peak: float = parts.parameter(parts.positive, 2.0)

    def shape(self, lag):
        return lag * jnp.exp(-lag / self.peak)


def test_a_users_kernel_fits_forecasts_scores_plots_and_saves(tmp_path):
    truth = dhp.Hawkes(parts.Constant(1.0), parts.Channel(parts.FullGain(0.7), Triangle(3.0, max_lag=30)))
    data = truth.simulate(3000, key=0)
    fit = dhp.fit(data[:2900], dhp.Hawkes(channels=parts.Channel(kernel=Triangle(max_lag=30))))
    assert fit.model.values["peak"] == pytest.approx(3.0, rel=0.25)
    assert fit.score(data[2900:]).total == pytest.approx(fit.model.log_likelihood(data) - fit.log_likelihood)
    assert len(fit.plot("kernel", path=tmp_path / "kernel.png").axes) == 1
    fit.save(tmp_path / "fit.dhp")
    np.testing.assert_array_equal(dhp.load(tmp_path / "fit.dhp").forecast(3, key=0).paths, fit.forecast(3, key=0).paths)


@pytest.mark.parametrize(
    "model",
    [
        dhp.Hawkes(parts.sinusoidal(52.18), parts.Channel(kernel=parts.GeometricMixture()), "nbinom"),
        dhp.Hawkes(channels=parts.Channel(kernel=parts.PowerLaw(max_lag=20)), observation="zinb"),
        dhp.Hawkes(channels=parts.Channel(kernel=parts.FreeLags(max_lag=4)), observation=parts.Binomial(200)),
    ],
)
def test_other_assemblies_converge_to_better_than_their_start(cases, model):
    fit = dhp.fit(cases, model)
    assert fit.converged
    assert fit.log_likelihood > model.start(cases).log_likelihood(cases) + 10


def test_two_peaks_are_found_from_a_rough_start():
    def model(*values):
        return dhp.Hawkes(
            parts.Constant(1.0), parts.Channel(parts.FullGain(0.7), parts.GaussianMixture(*values, max_lag=15))
        )

    fit = dhp.fit(model([3.0, 9.0], 1.0, [0.5, 0.5]).simulate(3000, key=0), model([2.0, 7.0]))
    assert fit.converged
    np.testing.assert_allclose(fit.model.values["centres"], [3, 9], atol=0.4)


@pytest.mark.slow
@pytest.mark.ci
def test_saved_and_pickled_fits_forecast_identically_in_a_new_process(cases_fit, tmp_path):
    cases_fit.save(tmp_path / "fit.dhp")
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(cases_fit))
    script = (
        "import pickle, sys, dhp_jax as dhp\n"
        "assert not {'numpyro', 'arviz', 'matplotlib', 'dask'} & set(sys.modules)\n"
        "for fit in (dhp.load('fit.dhp'), pickle.load(open('fit.pickle', 'rb'))):\n"
        "    print(fit.forecast(8, key=5).paths.ravel().tolist())"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == [str(cases_fit.forecast(8, key=5).paths.ravel().tolist())] * 2


def test_steady_counts_in_the_millions_reach_the_least_squares_optimum():
    values = np.random.default_rng(1).poisson(1e6, 208)
    fit = dhp.fit(values, dhp.models.endemic_epidemic(family="poisson").with_values({"gain": 0.9}))
    slope, level = np.polyfit(values[:-1], values[1:], 1)
    assert fit.converged
    assert slope > 0
    assert (fit.spectral_radius, np.exp(fit.model.values["intercept"].item())) == pytest.approx(
        (slope, level), rel=0.01
    )
