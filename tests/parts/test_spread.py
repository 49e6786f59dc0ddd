import jax
import numpy as np
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax import parts
from tests.parts.test_feedback import known
from tests.reference.feedback import sizes_shifted

LEVEL, SIZE = 200.0, 100.0
MODEL = dhp.Hawkes(parts.Constant(LEVEL), (), parts.NegativeBinomial(SIZE), feedback=[parts.SpreadShift()])


def distribution(size):
    return stats.nbinom(size, size / (size + LEVEL))


def drawn(*sizes):
    """Sixty counts of each size."""
    return distribution(np.repeat(sizes, 60)).rvs(random_state=np.random.default_rng(0)) * 1.0


def size_ahead(result):
    return LEVEL**2 / (result.forecast(1, key=0, n_paths=40_000).paths.var() - LEVEL)


def test_scores_equal_a_plain_loop_and_each_series_is_followed_alone():
    counts = np.c_[drawn(SIZE, 5), drawn(SIZE, 1e4)]
    counts[[9, 70, 71], 0] = np.nan
    truth = [distribution(sizes_shifted(own, LEVEL, SIZE)[:-1]).logpmf(own) for own in counts.T]
    assert MODEL.log_likelihood(counts) == pytest.approx(np.nansum(truth), rel=1e-9)


@pytest.mark.parametrize("size", [100, 8, 2])
def test_forecasts_take_on_a_new_spread_from_a_fit_and_from_a_state(size):
    counts = drawn(SIZE, size)
    for result in (known(MODEL, counts), known(MODEL, counts[:70]).state.update(counts[70:])):
        assert size_ahead(result) == pytest.approx(sizes_shifted(counts, LEVEL, SIZE)[-1], rel=0.08)
    assert size / 2 < np.median(sizes_shifted(counts, LEVEL, SIZE)[-30:]) < 2 * size


@pytest.mark.parametrize("part", [parts.SpreadShift(), parts.Volatility()], ids=lambda part: part.kind())
def test_missing_counts_at_the_end_do_not_narrow_the_risk_that_follows(part):
    model = dhp.Hawkes(parts.Constant(np.full(2, 4.0)), (), parts.NegativeBinomial(5.0), feedback=[part])
    counts = np.random.default_rng(0).negative_binomial(0.5, 1 / 9, (52, 2)) * 1.0
    late = np.where((np.arange(52) >= 40)[:, None] & [True, False], np.nan, counts)
    before, after, whole = (known(model, each).risk()["probability"] for each in (counts[:40], late, counts))
    np.testing.assert_allclose(after[:2], [before.iloc[0], whole.iloc[1]], rtol=1e-9)


def test_it_narrows_to_a_quarter_at_most():
    assert size_ahead(known(MODEL.with_values({"size": 5.0}), drawn(5, SIZE))) == pytest.approx(20, rel=0.1)


def test_it_costs_little_where_the_spread_holds_and_forgets_a_lone_spike():
    counts = drawn(*[SIZE] * 20)
    assert MODEL.log_likelihood(counts) > distribution(SIZE).logpmf(counts).sum() - 0.01 * len(counts)
    assert size_ahead(known(MODEL, np.r_[counts[:60], 50 * LEVEL, counts[60:65]])) > SIZE / 4


def test_wild_counts_and_outliers_at_their_usual_rate_are_no_change_of_spread():
    family = parts.Surging(parts.NegativeBinomial(SIZE), 0.1, 3.0, 1.5, wild_probability=0.01)
    plain = dhp.Hawkes(parts.Constant(LEVEL), (), family)
    data = plain.simulate(2000, key=0)
    assert abs(plain.replace(feedback=MODEL.feedback).log_likelihood(data) - plain.log_likelihood(data)) < 20


def test_gradients_are_finite_where_nothing_is_expected():
    def log_likelihood(size):
        return MODEL.with_values({"size": size, "baseline": 1e-300}).log_likelihood(np.zeros(20))

    assert np.isfinite(jax.grad(log_likelihood)(SIZE))


def test_scores_and_gradients_are_finite_after_an_event_where_a_link_expects_none():
    def log_likelihood(size):
        model = MODEL.replace(link=parts.Relu()).with_values({"size": size, "baseline": -1.0})
        return model.log_likelihood(np.array([0.0, 0, 1, 0, 3, 0]))

    assert np.isfinite(jax.value_and_grad(log_likelihood)(SIZE)).all()


def test_a_fit_through_it_converges():
    assert dhp.fit(np.r_[drawn(300, 300, 300, 300), drawn(6)[:14]], MODEL).converged


def test_single_precision_agrees_with_double_in_the_same_process():
    counts = drawn(SIZE, 5)
    double = float(MODEL.log_likelihood(counts))
    with jax.enable_x64(False):
        assert MODEL.log_likelihood(counts) == pytest.approx(double, rel=1e-4)


def test_poisson_counts_are_refused_with_a_remedy():
    with pytest.raises(dhp.InputError, match=r"family='nbinom'.*SpreadShift"):
        MODEL.replace(observation=parts.Poisson()).log_likelihood(drawn(SIZE))
