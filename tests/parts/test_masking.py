import jax
import numpy as np
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.parts.masking import for_any_terms


def simulated(centre):
    rng = np.random.default_rng(centre)
    heat = rng.normal(centre, 2, 80)
    return dhp.Counts(rng.poisson(8 * np.exp(0.1 * (heat - centre))), covariates={"heat": heat})


def centred(centre):
    return parts.Modulation([parts.Covariate("heat", centre, 2.0)])


def test_models_that_differ_in_their_terms_alone_share_programs_and_keep_their_own_terms(compilations):
    for centre in (10, 30):
        compilations.clear()
        data = simulated(centre)
        fit = dhp.fit(data[:70], dhp.Hawkes(modulation=centred(centre)))
        columns = (data.timeline.covariates["heat"] - centre) / 2
        means = fit.model.values["baseline"] * np.exp(fit.model.values["modulation.coefficients"] * columns)
        assert fit.model.modulation.terms == centred(centre).terms
        assert fit.table().loc["modulation.coefficients[heat]", "estimate"] == pytest.approx(0.2, abs=0.1)
        assert fit.forecast(10, key=0, n_paths=20).mean[:, 0] == pytest.approx(means[70:])
        assert fit.score(data[70:]).total == pytest.approx(stats.poisson.logpmf(data.dense()[70:, 0], means[70:]).sum())
    assert compilations == []


def test_each_modulation_in_a_result_gets_its_own_terms_back():
    swapped = for_any_terms(jax.jit(lambda first, second: (second, first)))(centred(1), centred(2))
    assert [each.terms[0].centre for each in swapped] == [2, 1]


def test_a_users_model_can_read_its_terms_while_it_is_compiled():
    class HeldAtCentre(dhp.Hawkes):
        def log_prior(self):
            return -1e6 * (self.modulation.coefficients[0] - self.modulation.terms[0].centre / 100) ** 2

    fit = dhp.fit(simulated(10), HeldAtCentre(modulation=centred(10)))
    assert fit.model.values["modulation.coefficients"] == pytest.approx(0.1, abs=1e-3)
