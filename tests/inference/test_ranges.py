import numpy as np
import pytest
from numpyro import distributions
from scipy import optimize, stats

import dhp_jax as dhp
from dhp_jax import parts
from tests.reference import discrete

MODEL = dhp.models.geometric(decay=0.5, fixed=["decay"])


@pytest.mark.parametrize("validate", [False, True])
@pytest.mark.parametrize("ends", [(0.9, 1.0), (0.0, 0.2)])
def test_an_estimate_is_the_best_that_a_bounded_prior_allows(cases, ends, validate):
    past = discrete.geometric_mean(cases.values, 0, [[1.0]], 0.5)

    def loss(x):
        return -discrete.poisson_log_likelihood(cases.values, x[0] + x[1] * past)

    expected = optimize.minimize(loss, [8, np.mean(ends)], bounds=[(0.1, 50), ends], tol=1e-13).x
    fit = dhp.fit(cases, MODEL, priors={"gain": distributions.Uniform(*ends, validate_args=validate)})
    assert fit.converged
    np.testing.assert_allclose(fit.table()["estimate"][:2], expected, rtol=2e-4)
    assert fit.table()["note"].iloc[1] == "at boundary"


def test_each_series_keeps_to_its_own_range():
    counts = np.random.default_rng(0).poisson(10, (50, 3))
    prior = distributions.Uniform(np.array([1.0, 1.0, 15.0]), np.array([5.0, 20.0, 20.0]))
    fit = dhp.fit(counts, dhp.Hawkes(), priors={"baseline": prior})
    np.testing.assert_allclose(fit.model.values["baseline"], [5, counts[:, 1].mean(), 15], rtol=1e-5)


def test_a_density_that_vanishes_at_its_end_gives_its_mode():
    counts = np.random.default_rng(0).poisson(0.5, 40)  # These alone would put the log of the rate below 0.
    fit = dhp.fit(counts, dhp.Hawkes(parts.LogLinear()), priors={"intercept": distributions.Gamma(3.0, 2.0)})

    def loss(x):
        return -stats.poisson.logpmf(counts, np.exp(x)).sum() - stats.gamma.logpdf(x, 3.0, scale=0.5)

    assert fit.converged
    assert fit.model.values["intercept"] == pytest.approx(optimize.minimize_scalar(loss, bounds=(0, 1)).x, abs=1e-4)


def test_intervals_and_draws_keep_to_the_range_also_after_saving(tmp_path):
    prior = distributions.Uniform(9.5, 10.5)
    dhp.fit([9, 11, 10, 10], dhp.Hawkes(), priors={"baseline": prior}).save(tmp_path / "bounded.fit")
    fit = dhp.load(tmp_path / "bounded.fit")
    np.testing.assert_allclose(fit.table().iloc[0][["estimate", "lower", "upper"]].astype(float), [10, 9.5, 10.5])
    drawn = fit.draws(200).models.values["baseline"]
    np.testing.assert_allclose([drawn.min(), drawn.max()], [9.5, 10.5])


@pytest.mark.slow
@pytest.mark.ci
def test_the_default_model_keeps_to_a_bounded_prior(cases):
    fit = dhp.fit(cases[:260], priors={"momentum": distributions.Uniform(0.4, 0.5)})
    drawn = fit.draws(100).models.values["momentum"]
    assert fit.converged
    assert 0.4 <= drawn.min() <= fit.model.values["momentum"] <= drawn.max() <= 0.5


def test_a_prior_that_allows_no_valid_value_is_refused(cases):
    with pytest.raises(dhp.InputError, match="gain must be 0 or more, but its prior rules that out"):
        dhp.fit(cases, MODEL, priors={"gain": distributions.Uniform(-2.0, -1.0)})
