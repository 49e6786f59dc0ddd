import numpy as np
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax import parts
from tests.reference import discrete, feedback

PLAIN = dhp.models.geometric(4.0, 0.5, 0.6, family=parts.NegativeBinomial(6.0))
MODEL = PLAIN.replace(feedback=(parts.Momentum(0.3), parts.CycleDrift(7, 0.4), parts.Volatility((0.8, 0.5))))
COUNTS = np.random.default_rng(0).negative_binomial(3, 0.25, 61) * 1.0


def expected(counts, means=None):
    means = discrete.geometric_mean(counts[:, None], 4.0, [[0.5]], 0.6)[:, 0] if means is None else means
    mean, size = feedback.revised(counts, means, 6.0, 0.3, 0.4, 7, [0.8, 0.5])
    return stats.nbinom(size, size / (size + mean))


def known(model, counts):
    return dhp.fit(counts, model.fix(*model.values))


def test_means_scores_and_residuals_equal_a_plain_loop():
    truth, fit = expected(COUNTS), known(MODEL, COUNTS[:40])
    np.testing.assert_allclose(MODEL.intensity(COUNTS)[:, 0], truth.mean(), rtol=1e-9)
    assert fit.score(COUNTS[40:]).total == pytest.approx(truth.logpmf(COUNTS)[40:].sum(), rel=1e-9)
    np.testing.assert_allclose(fit.calibration(COUNTS[40:]).residuals["at_most"], truth.cdf(COUNTS)[40:], rtol=1e-8)


def test_missing_bins_teach_nothing_and_runs_start_afresh():
    gappy = np.where(np.isin(np.arange(61), [9, 10, 30]), np.nan, COUNTS)
    truth = expected(gappy, np.asarray(PLAIN.intensity(gappy))[:, 0])
    assert MODEL.log_likelihood(gappy) == pytest.approx(np.nansum(truth.logpmf(gappy)), rel=1e-9)
    runs = COUNTS[:25], COUNTS[25:28], COUNTS[28:]
    apart = sum(expected(run).logpmf(run).sum() for run in runs)
    assert MODEL.log_likelihood(dhp.Counts.from_runs(runs)) == pytest.approx(apart, rel=1e-9)


def test_a_state_takes_in_counts_as_the_whole_history_would():
    truth, state = expected(np.append(COUNTS, 0)), known(MODEL, COUNTS[:38]).state
    risk = state.update(COUNTS[38:41]).update(COUNTS[41:]).risk().iloc[0]
    assert risk["expected"] == pytest.approx(truth.mean()[-1], rel=1e-9)
    assert risk["probability"] == pytest.approx(truth.sf(0)[-1], rel=1e-9)


def test_forecast_means_feed_back_on_themselves_and_paths_take_the_revised_spread():
    ahead, counts = known(MODEL, COUNTS).forecast(10, key=0, n_paths=20_000), COUNTS
    assert ahead.paths[:, 0].var() == pytest.approx(expected(np.append(COUNTS, 0)).var()[-1], rel=0.05)
    for _ in range(10):
        counts = np.append(counts, expected(np.append(counts, 0)).mean()[-1])
    np.testing.assert_allclose(ahead.mean[:, 0], counts[-10:], rtol=1e-9)


def test_a_state_with_a_window_kernel_carries_its_feedback():
    model = MODEL.replace(channels=(parts.Channel(parts.DiagonalGain(0.5), parts.PowerLaw(max_lag=9)),))
    state = known(model, COUNTS[:38]).state.update(COUNTS[38:41]).update(COUNTS[41:])
    whole = float(model.intensity(np.append(COUNTS, 0))[-1, 0])
    assert state.risk()["expected"].iloc[0] == pytest.approx(whole, rel=1e-9)


@pytest.mark.parametrize("factor", [0, 0.5, 1, 1.25])
def test_the_level_drift_equals_weighted_sums_and_settles_at_a_new_level(factor):
    counts = np.random.default_rng(0).poisson(np.where(np.arange(200) < 60, 30, 30 * factor)) * 1.0
    model = dhp.Hawkes(parts.Constant(30.0), (), parts.NegativeBinomial(6.0), feedback=[parts.LevelDrift(0.99, 0.04)])
    followed = np.asarray(model.intensity(counts))[:, 0]
    np.testing.assert_allclose(followed, feedback.drifted(counts, np.full(200, 30.0), 6.0, 0.99, 0.04), rtol=1e-8)
    assert followed[-1] == pytest.approx(30 * factor, abs=5)
    state = known(model, counts[:70]).state.update(counts[70:-1])
    assert state.risk()["expected"].iloc[0] == pytest.approx(followed[-1], rel=1e-8)


@pytest.mark.parametrize("level", [10, 1e5])
def test_feedback_measures_errors_from_a_centre_that_outliers_hardly_pull(level):
    def error(count, mean=1.05 * level):
        return (count - centre(mean)) / ((count + centre(mean)) / 2 + 1)

    def centre(mean):
        return feedback.centre(mean, 0.1, 1.5, 5.0)

    family = parts.Surging(parts.Poisson(), 0.1, 3.0, 1.5, outlier_pull=5.0)
    model = dhp.Hawkes(parts.Constant(1.05 * level), (), family, feedback=[parts.Momentum(0.9)])
    fit, average, means = known(model, np.full(40, level)), error(level), []
    for _ in range(5):
        means.append(1.05 * level * np.exp(0.9 * average))
        average = 0.4 * average + 0.6 * error(centre(means[-1]))
    assert model.intensity(fit.data)[-1, 0] == pytest.approx(means[0], rel=1e-9)
    assert fit.state.update([level]).risk()["expected"].iloc[0] == pytest.approx(means[0], rel=1e-9)
    np.testing.assert_allclose(fit.forecast(5, key=0, n_paths=10).mean[:, 0], means, rtol=1e-9)
    assert family.replace(outlier_pull=None).centre(level) == level


@pytest.mark.parametrize("zeros", [0.0, 0.2])
def test_extra_zeros_keep_the_centre_of_the_other_counts(zeros):
    surging, means = parts.Surging(parts.Poisson(), 0.1, 3.0, 1.5, outlier_pull=5.0), np.array([10, 1e5])
    expected = (1 - zeros) * feedback.centre(means / (1 - zeros), 0.1, 1.5, 5.0)
    np.testing.assert_allclose(parts.ZeroInflated(surging, zeros).centre(means), expected, rtol=1e-9)
    np.testing.assert_array_equal(parts.ZeroInflated(parts.Poisson(), zeros).centre(means), means)


def test_the_decomposition_does_not_show_drift_as_excitation():
    counts = np.repeat([8.0, 30, 2], 30)
    plain = discrete.geometric_mean(counts[:, None], 4.0, [[0.5]], 0.6)[:, 0]
    (axis,) = known(PLAIN.replace(feedback=(parts.LevelDrift(0.8, 0.1),)), counts).plot("decomposition").axes
    background = 4 * feedback.drifted(counts, plain, 6.0, 0.8, 0.1) / plain
    np.testing.assert_allclose(axis.lines[0].get_ydata(), background, rtol=1e-8)


@pytest.mark.parametrize("factor", [0.1, 1, 5])
def test_the_level_guard_equals_a_plain_loop_and_acts_only_after_a_shift(factor):
    counts = np.random.default_rng(0).poisson(np.where(np.arange(120) < 60, 8, 8 * factor)) * 1.0
    plain = discrete.geometric_mean(counts[:, None], 4.0, [[0.5]], 0.6)[:, 0]
    guarded = PLAIN.replace(feedback=(parts.LevelShift(0.7),)).intensity(counts)[:, 0]
    np.testing.assert_allclose(guarded, feedback.level_shifted(counts, plain, 6.0, 0.7), rtol=1e-8)
    np.testing.assert_allclose(guarded[:60], plain[:60], rtol=0.01)
    assert np.sign(np.round(guarded[-1] / plain[-1] - 1, 1)) == np.sign(factor - 1)


@pytest.mark.parametrize("factor", [0.5, 1, 1.6])
def test_the_shared_guard_equals_a_plain_loop_and_follows_a_shift_too_small_to_show_in_one_series(factor):
    levels = np.geomspace(1, 8, 40)
    counts = np.random.default_rng(0).poisson(np.repeat([1, factor], [30, 10])[:, None] * levels) * 1.0
    model = dhp.Hawkes(parts.Constant(levels), (), parts.NegativeBinomial(60.0), feedback=[parts.SharedShift(0.99)])
    guarded = model.intensity(counts)
    truth = feedback.shifted_together(counts, np.tile(levels, (40, 1)), 60.0, 0.99)
    np.testing.assert_allclose(guarded, truth, rtol=1e-8)
    np.testing.assert_allclose(guarded[-1] / levels, factor, rtol=0.1)
    assert np.median(np.abs(guarded[:30] / levels - 1)) < 0.002
    state = known(model, counts[:31]).state.update(counts[31:39])
    np.testing.assert_allclose(state.risk()["expected"][:-1], truth[-1], rtol=1e-8)


def test_the_collapse_of_the_largest_series_hardly_moves_the_others():
    levels = np.array([200.0, 10, 10])
    counts = np.vstack([np.tile(levels, (10, 1)), np.tile([0, 10, 10], (10, 1))])
    guarded = dhp.Hawkes(parts.Constant(levels), (), feedback=[parts.SharedShift()]).intensity(counts)
    np.testing.assert_allclose(guarded[:, 1:], 10, rtol=0.08)


@pytest.mark.parametrize("level", [0, 10, 1000])
def test_the_break_guard_equals_a_plain_loop_and_acts_only_while_a_break_lasts(level):
    levels = np.repeat([100, level, 100, level, 100], [30, 2, 28, 30, 30])
    counts = np.random.default_rng(0).poisson(levels) * 1.0
    model = PLAIN.with_values({"baseline": 90.0, "gain": 0.1})
    plain = discrete.geometric_mean(counts[:, None], 90.0, [[0.1]], 0.6)[:, 0]
    guarded = model.replace(feedback=(parts.LevelBreak(0.99),)).intensity(counts)[:, 0]
    np.testing.assert_allclose(guarded, feedback.level_broken(counts, plain, 6.0, 0.99), rtol=1e-8)
    np.testing.assert_allclose(guarded[np.r_[:63, 100:120]], plain[np.r_[:63, 100:120]], rtol=1e-9)
    assert guarded[89] == pytest.approx(level, rel=0.1, abs=3)


def test_the_onset_guard_equals_a_plain_loop_and_follows_a_rise_but_no_fall_or_lone_spike():
    counts = np.repeat([100.0, 1000, 100, 10, 100, 1000], [30, 1, 19, 10, 40, 10])
    model = PLAIN.with_values({"baseline": 90.0, "gain": 0.1})
    plain = discrete.geometric_mean(counts[:, None], 90.0, [[0.1]], 0.6)[:, 0]
    guarded = model.replace(feedback=(parts.Onset(0.99),)).intensity(counts)[:, 0]
    np.testing.assert_allclose(guarded, feedback.onset_followed(counts, plain, 6.0, 0.99), rtol=1e-8)
    np.testing.assert_allclose(guarded[:102], plain[:102], rtol=0.04)
    np.testing.assert_allclose(guarded[103:], 1000, rtol=0.1)


@pytest.mark.parametrize("level", [0, 1000])
def test_the_weekday_guard_equals_a_plain_loop_and_moves_only_the_day_that_changes(level):
    changed = (np.arange(140) % 7 == 3) & (np.arange(140) > 60)
    counts = np.random.default_rng(0).poisson(np.where(changed, level, 100)) * 1.0
    plain = discrete.geometric_mean(counts[:, None], 95.0, [[0.05]], 0.6)[:, 0]
    model = PLAIN.with_values({"baseline": 95.0, "gain": 0.05}).replace(feedback=(parts.CycleBreak(0.99),))
    guarded = np.asarray(model.intensity(counts))[:, 0]
    np.testing.assert_allclose(guarded, feedback.weekday_broken(counts, plain, 6.0, 0.99), rtol=1e-8)
    np.testing.assert_allclose(guarded[~changed], plain[~changed], rtol=1e-9)
    np.testing.assert_allclose(guarded[changed][5:], level, rtol=0.1, atol=5)
    state = known(model, counts[:100]).state.update(counts[100:136])
    assert state.risk()["expected"].iloc[0] == pytest.approx(guarded[136], rel=1e-9)


@pytest.mark.parametrize(("guard", "factor"), [(parts.Onset, 4), (parts.LevelBreak, 4), (parts.LevelBreak, 0.25)])
def test_a_seasonal_guard_meets_a_shift_without_carrying_the_day_into_the_night(guard, factor):
    day = parts.LogLinear([parts.Harmonics(24)], coefficients=[2.0, 0.0], intercept=7.0)
    plain = dhp.Hawkes(day, ())
    usual = np.asarray(plain.intensity(np.zeros(96)))[:, 0]
    counts = np.round(usual * np.repeat([1, factor], 48))

    def moves(seasonal):
        """In the last day, as a share of the shift."""
        guarded = plain.replace(feedback=(guard(seasonal=seasonal),)).intensity(counts)[:, 0]
        return np.log(guarded / usual)[72:] / np.log(factor)

    assert moves(True).max() < 1.01 < 1.3 < moves(False).max()
    assert moves(True).mean() > 0.6


def test_depletion_equals_a_plain_loop_and_starts_from_each_series_mean():
    counts = np.c_[COUNTS, np.repeat([0, 500, 20], [30, 10, 21])]
    model = dhp.Hawkes(parts.Constant([9.0, 50]), feedback=[parts.Depletion(0.4)]).start(counts)
    truth = feedback.depleted(counts, np.tile([9.0, 50], (61, 1)), 0.4, counts.mean(0))
    np.testing.assert_allclose(model.intensity(counts), truth, rtol=1e-9)
    state = known(model, counts[:35]).state.update(counts[35:60])
    np.testing.assert_allclose(state.risk()["expected"][:-1], truth[-1], rtol=1e-9)


@pytest.mark.slow
def test_simulated_feedback_is_recovered():
    start = PLAIN.replace(feedback=(parts.Momentum(), parts.CycleDrift(), parts.Volatility()))
    fit = dhp.fit(MODEL.simulate(20_000, key=0), start.fix("decay"))
    values = fit.model.values
    assert fit.converged
    assert (values["momentum"], values["cycle_drift"]) == pytest.approx((0.3, 0.4), abs=0.06)
    np.testing.assert_allclose(values["volatility"], [0.8, 0.5], atol=0.3)


@pytest.mark.slow
@pytest.mark.ci
def test_a_batch_of_unequal_lengths_gives_each_series_its_own_forecast():
    model, datasets = MODEL.fix(*(name for name in MODEL.values if name != "baseline")), [COUNTS, COUNTS[:52]]
    fits = dhp.fit_many(datasets, model)
    for counts, fit, mean in zip(datasets, fits, fits.forecast(1, key=0, n_paths=10)["mean"], strict=True):
        extended = np.append(counts, 0)
        truth = expected(
            extended, discrete.geometric_mean(extended[:, None], fit.model.values["baseline"], [[0.5]], 0.6)[:, 0]
        )
        assert (fit.log_likelihood, mean) == pytest.approx((truth.logpmf(extended)[:-1].sum(), truth.mean()[-1]))


def test_bad_feedback_is_refused():
    with pytest.raises(dhp.InputError, match="no spread to vary"):
        dhp.fit(COUNTS, dhp.models.geometric().replace(feedback=(parts.Volatility(),)))
    with pytest.raises(dhp.InputError, match="already built"):
        dhp.Hawkes(feedback=[parts.Momentum])
    with pytest.raises(dhp.InputError, match="period"):
        parts.CycleDrift(0)
    with pytest.raises(dhp.InputError, match="period"):
        parts.CycleBreak(period=2.5)
    with pytest.raises(dhp.InputError, match="no value for level"):
        PLAIN.replace(feedback=(parts.Depletion(),)).simulate(10, key=0)
