"""Also run on the newest Python, where ArviZ is 1.x."""

import arviz
import jax
import numpy as np
import numpyro
import pytest
from numpyro import distributions
from scipy import integrate, special, stats

import dhp_jax as dhp
from benchmarks.accuracy.posteriors import calibration_p_values
from dhp_jax.inference.bayes.priors import priors_for
from dhp_jax.output import inference_data
from dhp_jax.parts.constraints import Constraint
from tests.reference import discrete
from tests.workflows.test_gaussian_process import BUSY, model_with

MODEL = dhp.models.geometric(decay=0.5, fixed=["decay"])
PRIORS = {"baseline": distributions.Gamma(2.0, 1.0), "gain": distributions.HalfNormal(0.5)}
COUNTS = dhp.models.geometric(1.0, 0.5, 0.5).simulate(60, key=3).values
BASELINES, GAINS = np.meshgrid(np.linspace(0.005, 4, 300), np.linspace(0, 1.6, 300))
MEANS = BASELINES[..., None] + GAINS[..., None] * discrete.geometric_mean(COUNTS, 0, [[1.0]], 0.5)[:, 0]
LOGS = stats.poisson.logpmf(COUNTS[:, 0], MEANS)


def quadrature(n_bins):
    """The posterior on the grid, given the first bins."""
    weights = np.exp(LOGS[..., :n_bins].sum(2)) * stats.gamma.pdf(BASELINES, 2) * stats.halfnorm.pdf(GAINS, scale=0.5)
    return weights / weights.sum()


@pytest.fixture(scope="module")
def posterior():
    return dhp.sample(COUNTS[:50], MODEL, key=0, priors=PRIORS, n_draws=2000)


def test_nuts_agrees_with_quadrature(posterior):
    assert posterior.converged
    for name, grid in (("baseline", BASELINES), ("gain", GAINS)):
        mean = (quadrature(50) * grid).sum()
        spread = np.sqrt((quadrature(50) * (grid - mean) ** 2).sum())
        assert posterior.table().loc[name, "estimate"] == pytest.approx(mean, abs=0.08 * spread)
        assert posterior.table().loc[name, "std_error"] == pytest.approx(spread, rel=0.06)
    expected = special.logsumexp(LOGS[..., 50:], axis=(0, 1), b=quadrature(50)[..., None]).sum()
    assert posterior.score(COUNTS[50:]).total == pytest.approx(expected, abs=0.15)
    assert posterior.forecast(1, key=0).mean.item() == pytest.approx((quadrature(50) * MEANS[..., 50]).sum(), rel=0.03)


@pytest.mark.parametrize("method", ["laplace", "svi"])
def test_approximations_come_close_in_the_same_type(posterior, method):
    found = dhp.sample(COUNTS[:50], MODEL, key=0, priors=PRIORS, method=method)
    assert type(found) is type(posterior)
    errors = (found.table()["estimate"] - posterior.table()["estimate"])[:2] / posterior.table()["std_error"][:2]
    assert (errors.abs() < 0.5).all()


def test_sampling_again_compiles_nothing_and_a_short_run_warns(posterior, compilations):
    again = dhp.sample(COUNTS[5:55], MODEL, key=1, priors=PRIORS, n_draws=2000)
    assert compilations == []
    assert again.table()["estimate"].iloc[0] != posterior.table()["estimate"].iloc[0]
    with pytest.warns(dhp.HawkesWarning, match="worth only"):
        assert not dhp.sample(COUNTS[:50], MODEL, key=1, priors=PRIORS, n_draws=20).converged


def test_arviz_gets_named_groups_and_agrees_on_the_diagnostics(posterior):
    found = posterior.to_arviz()
    assert found["posterior"]["gain"].dims == ("chain", "draw", "source", "target")
    assert found["posterior"]["kernel_values"].dims[2:] == ("lag", "source", "target")
    for group in ("log_likelihood", "posterior_predictive"):
        assert found[group]["count"].dims == ("chain", "draw", "time", "series")
    baseline, gain = (posterior.samples[name][2, 7] for name in ("baseline", "gain"))
    expected = stats.poisson.logpmf(COUNTS[:50], discrete.geometric_mean(COUNTS[:50], baseline, gain, 0.5))
    np.testing.assert_allclose(found["log_likelihood"]["count"][2, 7], expected)
    np.testing.assert_allclose(found["posterior"]["spectral_radius"][2, 7], gain.item())
    np.testing.assert_allclose(found["posterior"]["attribution_share"].sum("parent"), 1)
    np.testing.assert_array_equal(found["observed_data"]["count"], COUNTS[:50])
    assert found["sample_stats"]["diverging"].mean() == posterior.diagnostics["divergences"]
    assert arviz.rhat(found, var_names=["gain"])["gain"].item() == pytest.approx(
        posterior.table().loc["gain", "r_hat"], abs=1e-3
    )
    assert arviz.ess(found, var_names=["gain"])["gain"].item() == pytest.approx(
        posterior.table().loc["gain", "ess_bulk"], rel=0.1
    )


def test_what_does_not_fit_in_memory_is_left_out_with_a_message(posterior, monkeypatch):
    monkeypatch.setattr(inference_data, "_MOST_VALUES", 200_000)
    with pytest.warns(dhp.HawkesWarning, match="pointwise log-likelihood"):
        assert not hasattr(posterior.to_arviz(), "log_likelihood")


def test_leaving_the_future_out_agrees_with_quadrature():
    exact = sum(special.logsumexp(LOGS[..., now], b=quadrature(now)) for now in range(20, 60))
    found = dhp.leave_future_out(COUNTS, [MODEL], key=0, test_from=20, priors=PRIORS, n_draws=2000)
    assert found.scores["geometric"].total == pytest.approx(exact, abs=0.15)


def test_prior_draws_follow_the_priors():
    check = dhp.sample_prior(COUNTS, MODEL, key=0, priors=PRIORS, n_draws=1000)
    assert stats.kstest(check.spectral_radius, stats.halfnorm(scale=0.5).cdf).pvalue > 0.01
    assert check.counts[:, 0].mean() == pytest.approx(2, abs=0.2)
    assert "not stable" in check.summary()
    assert len(check.plot().axes) == 3


def test_the_default_prior_keeps_outliers_in_the_minority():
    counts = dhp.Counts(COUNTS)
    model = dhp.models.geometric(family=dhp.parts.Surging(outlier_probability=0.2)).start(counts)
    prior = priors_for(model, counts)[1]["outlier_probability"]
    draws = np.asarray(prior.sample(jax.random.key(0), (2000,)))
    assert 0 < draws.min() < draws.max() < 0.5
    assert np.median(draws) == pytest.approx(0.2, abs=0.03)
    assert not prior.support(0.6)


def test_a_prior_beyond_the_constraint_is_refused():
    with pytest.raises(dhp.InputError, match="gain must be 0 or more"):
        dhp.sample(COUNTS, MODEL, key=0, priors={"gain": distributions.Normal()})


def test_the_distribution_is_normalised_and_draws_from_itself():
    series = dhp.bayes.CountSeries(dhp.models.geometric(0.5, 0.6, 0.5), 2)
    pairs = np.stack(np.meshgrid(np.arange(25), np.arange(25), indexing="ij"), axis=2).reshape(-1, 2, 1)
    chances = np.exp(jax.jit(series.log_prob)(pairs))
    assert chances.sum() == pytest.approx(1)
    draws = np.asarray(series.sample(jax.random.key(0), (40_000,)))
    np.testing.assert_allclose(
        np.bincount(25 * draws[:, 0, 0] + draws[:, 1, 0], minlength=625) / 40_000, chances, atol=0.008
    )


def test_sample_sites_carry_the_names_and_respect_masks():
    model = dhp.models.geometric(mask=[[1, 0], [1, 1]])
    with numpyro.handlers.seed(rng_seed=0), numpyro.handlers.trace() as sites:
        drawn = dhp.bayes.sample_parameters(model, np.ones((9, 2)), prefix="a/")
    assert list(sites) == ["a/baseline", "a/gain", "a/decay"]
    np.testing.assert_array_equal(np.delete(drawn.values["gain"].ravel(), 1), sites["a/gain"]["value"])
    assert drawn.values["gain"][0, 1] == 0


@pytest.mark.slow
@pytest.mark.ci
def test_with_hyperparameters_fixed_laplace_and_nuts_bands_agree():
    counts = np.tile(BUSY, 2)
    exact, laplace = dhp.sample(counts, model_with(), key=0, n_draws=500), dhp.fit(counts, model_with())
    for of in ("kernel", "baseline"):
        ours, theirs = exact.band(of), laplace.band(of)
        assert (np.abs(np.array(ours) - theirs) < 0.13 * (theirs.upper - theirs.lower)).all()


@pytest.mark.slow
def test_sampled_hyperparameters_agree_with_the_integrated_evidence():
    from tests.reference import gaussian_process as dense
    from tests.workflows.test_gaussian_process import BASELINE, KERNEL

    counts, logs = BUSY + 1, np.linspace(-6, 2, 33)
    found = dhp.sample(
        counts,
        model_with(kernel_scale=None, tail_scale=0.0),
        key=0,
        priors={"kernel_scale": distributions.LogNormal(-1.0, 1.0)},
    )
    priors = [dense.kernel_covariance(20, **KERNEL | {"kernel_scale": np.exp(log)}) for log in logs]
    evidence = np.array(
        [dense.laplace(counts, dense.baseline_covariance(150, 24.5, **BASELINE), prior)[3] for prior in priors]
    )
    weights = np.exp(evidence - evidence.max()) * stats.norm.pdf(logs, -1, 1)
    assert np.log(found.samples["kernel_scale"]).mean() == pytest.approx(
        integrate.trapezoid(weights * logs) / integrate.trapezoid(weights), abs=0.07
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["geometric", "GP"])
def test_simulation_based_calibration(name):
    assert min(calibration_p_values(name, 200).values()) > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dengue_singapore", "cryptosporidiosis_365"])
def test_the_default_gp_mixes_on_real_counts(shared, name):
    assert dhp.sample(dhp.read(shared / "counts" / f"{name}.csv"), dhp.models.gp(), key=0).converged


@pytest.mark.parametrize(
    ("lower", "upper", "log"), [(2.0, np.inf, True), (2.0, 4.0, True), (2.0, np.inf, False), (-np.inf, 4.0, False)]
)
def test_the_default_prior_of_a_users_parameter_keeps_to_its_range(lower, upper, log):
    class Own(dhp.parts.Poisson):
        knob: float = dhp.parts.parameter(Constraint("in range", lower, upper, log), 3.0)

    data = dhp.Counts(COUNTS)
    prior = priors_for(MODEL.replace(observation=Own()).start(data), data)[1]["knob"]
    draws = prior.sample(jax.random.key(0), (500,))
    reached = distributions.biject_to(prior.support)(np.array([-5.0, 5.0]))
    assert lower < min(*draws, *reached) < 3 < max(*draws, *reached) < upper
