import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import dhp_jax as dhp
from dhp_jax import continuous
from dhp_jax.continuous import Exponential, Gamma, Lomax, Seasonal, Steady, Weibull
from dhp_jax.continuous.curvature import SeparableBatch
from dhp_jax.continuous.likelihood import prepare_times
from dhp_jax.inference.bayes.priors import priors_for
from dhp_jax.inference.estimate import loss, make_target
from dhp_jax.inference.objective import Batch
from dhp_jax.recursions.special import gamma_cdf
from tests.reference import continuous as naive

GAIN, DECAY = np.array([[0.3, 0.2], [0.35, 0.4]]), np.array([[1.0, 3.0], [0.5, 2.0]])
PAIR = continuous.model(Exponential(DECAY), Steady([0.3, 0.2]), GAIN)
LAWS = {
    Gamma: lambda shape, scale: (Gamma(shape, 1 / scale), stats.gamma(shape, scale=scale)),
    Weibull: lambda shape, scale: (Weibull(shape, scale), stats.weibull_min(shape, scale=scale)),
    Lomax: lambda shape, scale: (Lomax(shape, scale), stats.lomax(shape, scale=scale)),
}


@pytest.fixture(scope="module")
def events():
    return continuous.model(Weibull(0.7, 1.0), Steady(0.5), 0.6).simulate(500, key=0)


@pytest.fixture(scope="module")
def pair_fit():
    return continuous.fit(PAIR.simulate(1000, key=0), per_pair=True)


def pair_law(decay):
    return lambda source, target: stats.expon(scale=1 / np.broadcast_to(decay, (2, 2))[source, target])


@pytest.mark.parametrize("family", LAWS)
@given(shape=st.floats(0.2, 5), scale=st.floats(-3, 3), period=st.sampled_from([7.0, 365.25, 5000.0]))
def test_the_fast_likelihood_equals_the_sum_over_pairs_within_its_bound(events, family, shape, scale, period):
    kernel, law = LAWS[family](shape, 10**scale)
    model = continuous.model(kernel, Seasonal(0.5, [0.4, -0.5, 0.8], period), 0.6).start(events)

    def rate(t, series):
        return 0.5 * np.exp(0.4 * t / 500 - 0.5 * np.sin(2 * np.pi * t / period) + 0.8 * np.cos(2 * np.pi * t / period))

    expected = naive.log_likelihood(events.times, events.columns, 500, rate, np.array([[0.6]]), lambda *pair: law)
    assert model.log_likelihood(events) == pytest.approx(expected, rel=1e-6)
    assert abs(model.log_likelihood(events) - expected) <= error_bound(model, prepare_times(model, events)) + 1e-9


error_bound = jax.jit(lambda model, prepared: prepared.error_bound(model))


@pytest.mark.parametrize("decay", [1.5, DECAY])
def test_the_multivariate_likelihood_is_exact_with_events_on_both_edges(decay):
    times, series = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 30, 40)), 30], np.arange(42) % 3 % 2
    expected = naive.log_likelihood(times, series, 30, lambda t, s: np.array([0.3, 0.2])[s], GAIN, pair_law(decay))
    model = continuous.model(Exponential(decay), Steady([0.3, 0.2]), GAIN)
    assert model.log_likelihood(times, end=30, series=series) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("shape", [0.1, 2.5, 99.0])
def test_the_gamma_distribution_function_has_a_second_derivative_in_its_shape(shape):
    values = np.geomspace(1e-6, 1e4, 60)
    np.testing.assert_allclose(jax.jit(gamma_cdf)(shape, values), special.gammainc(shape, values), atol=1e-12)
    bend = (
        sum(weight * special.gammainc(shape + step, values) for weight, step in ((1, -1e-4), (-2, 0), (1, 1e-4))) / 1e-8
    )
    np.testing.assert_allclose(jax.jit(jax.jacfwd(jax.jacfwd(gamma_cdf)))(shape, values), bend, atol=1e-4)


def test_reference_exponential_fits(shared, reference):
    expected = reference["continuous"]["exponential"]
    fit = continuous.fit(dhp.read_events(shared / expected["data"], end=2000))
    np.testing.assert_allclose(
        [*fit.table()["estimate"], fit.log_likelihood], list(expected["mle"].values()), atol=1e-4
    )
    np.testing.assert_allclose(fit.table()["std_error"], expected["se_mu_eta_beta"], rtol=1e-3)
    np.testing.assert_allclose(fit.ks, list(expected["morie_time_rescaling"].values()), rtol=1e-3)
    expected = reference["continuous"]["exponential_3_series"]
    fit, peer = continuous.fit(dhp.read_events(shared / expected["data"], end=2000)), expected["hawkes_rs"]
    np.testing.assert_allclose(
        [*fit.table()["estimate"], fit.log_likelihood],
        [*peer["mu"], *np.transpose(peer["A"]).flat, peer["beta"], peer["logLik"]],
        atol=1e-3,
    )


@pytest.mark.parametrize("kernel", ["gamma", "weibull", "lomax"])
@pytest.mark.parametrize("baseline", ["constant", pytest.param("sinusoidal", marks=pytest.mark.slow)])
def test_reference_fits_of_other_kernels(shared, reference, kernel, baseline):
    expected = reference["continuous"]["morie"][f"{kernel}_{baseline}"]
    fit = continuous.fit(dhp.read_events(shared / expected["data"], end=2000), kernel=kernel, baseline=baseline)
    level, *others = fit.table()["estimate"]
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(expected["logLik_brute_force"], abs=1e-3)
    np.testing.assert_allclose([np.log(level), *others], expected["theta"], atol=2e-3)
    assert fit.ks[0] == pytest.approx(expected["ks_stat"], abs=1e-4)
    assert (fit.table()["std_error"] > 0).all()


def test_standard_errors_equal_those_of_a_numerical_hessian_in_any_time_unit(events):
    fit = continuous.fit(events.times[::-1], end=500, kernel="gamma")

    def value(x):
        law = stats.gamma(x[2], scale=1 / x[3])
        return naive.log_likelihood(
            events.times, events.columns, 500, lambda t, s: x[0] + 0 * t, np.array([[x[1]]]), lambda *pair: law
        )

    best, steps = fit.table()["estimate"].to_numpy(), 1e-3 * np.eye(4)
    hessian = [
        [sum(a * b * value(best + a * one + b * two) for a in (1, -1) for b in (1, -1)) / 4e-6 for one in steps]
        for two in steps
    ]
    np.testing.assert_allclose(fit.table()["std_error"], np.sqrt(np.diag(-np.linalg.inv(hessian))), rtol=1e-3)
    unix = continuous.fit(1.7e9 + 86_400 * events.times, start=1.7e9, end=1.7e9 + 86_400 * 500, kernel="gamma")
    np.testing.assert_allclose(unix.table()["estimate"] * [86_400, 1, 1, 86_400], best, rtol=1e-4)


def test_per_pair_parameters_are_recovered_and_parents_follow_the_naive_shares(pair_fit):
    table, data, values = pair_fit.table(), pair_fit.data, pair_fit.model.values
    assert pair_fit.converged
    assert (np.abs(table["estimate"] - np.r_[0.3, 0.2, GAIN.ravel(), DECAY.ravel()]) < 3.5 * table["std_error"]).all()
    background, added = naive.intensities(
        data.times, data.columns, lambda t, s: values["baseline"][s], values["gain"], pair_law(values["decay"])
    )
    expected = (added + np.diag(background)) / (added.sum(1) + background)[:, None]
    np.testing.assert_allclose(pair_fit.parent_probabilities(1e-6).toarray(), expected, atol=1e-6)


def test_the_separable_hessian_equals_that_of_autodiff(pair_fit):
    model = pair_fit.model.fix("baseline")
    target = make_target(model, pair_fit.data, prepare_times(model, pair_fit.data))
    position = target.space.flatten(model)[None] + 0.1
    fast, plain = SeparableBatch(target, pair_fit.data), Batch([target])
    for found, expected in zip(*(each.value_and_gradient(loss, position) for each in (fast, plain)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9)
    np.testing.assert_allclose(fast.hessian(loss, position), plain.hessian(loss, position), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("method", ["clusters", "thinning"])
@pytest.mark.parametrize("model", [PAIR, continuous.model(Gamma(3.0, 2.0), Seasonal(0.4, [0.5, 0.8, 0.0], 50), 0.5)])
def test_simulated_events_rescale_to_a_poisson_process(model, method):
    result = continuous.fit(model.simulate(800, key=1, method=method), model=model.fix(*model.values))
    assert result.ks[1] > 0.01
    assert result.residuals().mean() == pytest.approx(1, abs=0.1)


def test_the_forecast_mean_equals_its_closed_form():
    model, times = continuous.model(Exponential(2.0), Steady(0.5), 0.6), np.array([1, 9.5, 9.7, 9.9])
    ahead = continuous.fit(times, end=10, model=model.fix(*model.values)).forecast(3, key=0, n_bins=3, n_paths=40_000)
    excess = 0.5 + 1.2 * np.exp(-2 * (10 - times)).sum() - 1.25
    np.testing.assert_allclose(ahead.mean[:, 0], 1.25 - excess * np.diff(np.exp(-0.8 * np.arange(4))) / 0.8, rtol=0.025)
    assert ahead.times.tolist() == [10, 11, 12]


def test_ties_and_strays_are_named_with_their_remedies():
    with pytest.raises(dhp.InputError, match=r"2 events share.*bin.*jitter"):
        continuous.fit([3, 1, 1, 2, 1], end=4)
    with pytest.raises(dhp.InputError, match=r"1 events lie outside.*Widen"):
        continuous.fit([1, 2, 5], end=4)
    tied = dhp.Events.of([3, 1, 1, 2, 1], start=1, end=4)
    spread = tied.jittered(1, key=0)
    assert len(set(spread.times)) == 5
    assert spread.bin(1).values.ravel().tolist() == tied.bin(1).values.ravel().tolist() == [3, 1, 1]


@pytest.mark.slow
@pytest.mark.ci
def test_a_posterior_agrees_with_the_fit(events):
    fit, posterior = continuous.fit(events), dhp.sample(events, continuous.model(), key=0, n_draws=500)
    assert posterior.converged
    assert (np.abs(posterior.table()["estimate"] - fit.table()["estimate"]) < 0.5 * fit.table()["std_error"]).all()
    assert posterior.forecast(20, key=0).mean.item() == pytest.approx(fit.forecast(20, key=0).mean.item(), rel=0.1)
    np.testing.assert_array_equal(
        posterior.to_arviz()["posterior"]["spectral_radius"], posterior.samples["gain"][..., 0, 0]
    )


@pytest.mark.parametrize(
    ("kind", "words"),
    [("intensity", "observed"), ("kernel", "since the event"), ("qq", "rescaled gap"), ("gains", "source")],
)
def test_plots_are_labelled(pair_fit, tmp_path, kind, words):
    pair_fit.plot(kind, path=tmp_path / "plot.svg")
    assert words in (tmp_path / "plot.svg").read_text()


def test_the_command_ranks_by_aic(command, events, tmp_path):
    np.savetxt(tmp_path / "times.csv", events.times, header="time", comments="")
    record = command("compare", "times.csv", "--continuous", "--two-way", "--end", 500, "--plot", "qq.png", "--json")
    assert [row["model"] for row in record["models"]] == ["gamma, sinusoidal", "exponential, constant"]
    assert record["models"][1]["aic"] == pytest.approx(continuous.fit(events).aic)


@pytest.mark.slow
def test_all_eight_models_fit_the_phuket_earthquakes(shared):
    table = continuous.compare(dhp.read_events(shared / "events" / "phuket_earthquakes.csv")).table()
    assert table["converged"].tolist() == [True] * 8
    assert table.loc["exponential, constant", "difference"] > 100


def test_the_default_prior_keeps_a_shape_within_its_bound(events):
    prior = priors_for(continuous.model("weibull").start(events), events)[1]["shape"]
    draws = np.asarray(prior.sample(jax.random.key(0), (2000,)))
    assert 0 < draws.min() < draws.max() < 100
    assert np.median(draws) == pytest.approx(1.0, rel=0.15)
