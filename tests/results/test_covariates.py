"""Covariates that act after a delay, and those whose future is not known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import dhp_jax as dhp
from dhp_jax import parts

HEAT = np.random.default_rng(0).normal(size=40)


def frozen(data, terms, coefficients, level=1.0, scaling=False):
    """A fit in which the mean is level x exp(coefficients . terms)."""
    if scaling:
        model = dhp.Hawkes(parts.Constant(level), modulation=parts.Modulation(terms, coefficients))
    else:
        model = dhp.Hawkes(parts.LogLinear(terms, coefficients, intercept=np.log(level)))
    return dhp.fit(data, model.fix(*model.values))


def delayed(n_bins):
    data = dhp.Counts(np.ones(n_bins), covariates={"heat": HEAT[:n_bins]})
    return frozen(data, [parts.Covariate("heat", lags=[2, 3])], [1.0])


def expected(first, stop):
    return np.exp(pd.Series(HEAT).shift(2).rolling(2).mean()[first:stop])


def test_a_forecast_reads_lags_from_the_past_and_then_from_the_values_given():
    ahead = delayed(30).forecast(6, key=0, covariates={"heat": HEAT[30:36]})
    np.testing.assert_allclose(ahead.mean.ravel(), expected(30, 36))


def test_a_saved_state_keeps_the_lags_through_updates_of_one_bin(tmp_path):
    state = delayed(30).state
    for bin in (30, 31):
        state.update(dhp.Counts([1], covariates={"heat": HEAT[[bin]]})).save(tmp_path / "state.dhp")
        state = dhp.load(tmp_path / "state.dhp")
    np.testing.assert_allclose(
        state.forecast(4, key=0, covariates={"heat": HEAT[32:36]}).mean.ravel(), expected(32, 36)
    )


def test_a_saved_state_gives_away_no_past_values_that_it_does_not_need(tmp_path):
    data = dhp.Counts(np.ones(40), covariates={"heat": HEAT, "plain": HEAT, "unused": HEAT})
    frozen(data, [parts.Covariate("heat", lags=1), parts.Covariate("plain")], [1.0, 1.0]).state.save(tmp_path / "s.dhp")
    assert list(dhp.load(tmp_path / "s.dhp").latest.timeline.earlier) == ["heat"]


def test_new_counts_without_their_covariates_are_refused_with_the_remedy():
    fit = delayed(30)
    for update in (fit.update, fit.state.update):
        with pytest.raises(dhp.InputError, match=r"values of heat. Pass them as dhp.Counts"):
            update([1])


def test_lags_reach_across_missing_counts_at_the_end():
    data = dhp.Counts([*np.ones(28), np.nan, np.nan], covariates={"heat": HEAT})
    fit = frozen(data, [parts.Covariate("heat", lags=[2, 3])], [1.0])
    np.testing.assert_allclose(fit.forecast(4, key=0).mean.ravel(), expected(30, 34))


def test_the_earlier_values_that_a_slice_keeps_do_not_change_its_checkpoint(tmp_path):
    whole = dhp.Counts(
        np.random.default_rng(0).poisson(5, 40), start="2020-01-01", step="1D", covariates={"heat": HEAT}
    )
    bare = dhp.Counts.from_runs([whole[10:]])
    assert whole[10:].timeline.earlier
    assert not bare.timeline.earlier
    dhp.fit_many([bare], dhp.models.geometric(), checkpoint=tmp_path)
    assert dhp.fit_many([whole[10:]], dhp.models.geometric(), checkpoint=tmp_path).resumed == 1


def forecast_of(values, horizon, coefficient=1.0, level=1e4, terms=(), scaling=False, **options):
    """Of counts that are so large as to show their covariate, whose future is unknown."""
    data = dhp.Counts(np.ones(np.shape(values)), covariates={"x": values})
    coefficients = [coefficient, *np.zeros(sum(len(term.names()) for term in terms))]
    fit = frozen(data, [parts.Covariate("x", forecast=True), *terms], coefficients, level, scaling)
    with pytest.warns(dhp.HawkesWarning, match="x are not known, and were forecast from their past"):
        return fit.forecast(horizon, key=0, **options)


@pytest.mark.parametrize("scaling", [False, True])
def test_paths_spread_as_a_persistent_covariate_would(scaling):
    values = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 0.2, 1000))
    values = values[: 400 + np.flatnonzero(np.abs(values[400:] - 0.4) < 0.02)[0] + 1]
    ahead, kept = forecast_of(values, 6, scaling=scaling), 0.8 ** np.arange(1, 7)
    centre, spread = values[-1] * kept, 0.2 * np.sqrt((1 - kept**2) / (1 - 0.8**2))
    truth = stats.norm.ppf([[0.1], [0.5], [0.9]], centre, spread)
    np.testing.assert_allclose(np.log(ahead.quantiles([0.1, 0.5, 0.9])[:, :, 0] / 1e4), truth, atol=0.12)
    np.testing.assert_allclose(ahead.mean, ahead.paths.mean(0), rtol=0.002)


def test_an_exposure_is_forecast_on_the_log_scale_so_that_its_spread_follows_its_level():
    logs = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(0, 0.4, 2000))
    logs = logs[: 400 + np.flatnonzero(logs[400:] < -1.5)[0] + 1]
    data = dhp.Counts(np.ones(len(logs)), covariates={"x": np.exp(logs)})
    fit = frozen(data, [parts.LogCovariate("x", offset=1e-6, forecast=True)], [1.0], 1e6)
    with pytest.warns(dhp.HawkesWarning, match="forecast from their past"):
        limits = np.log(fit.forecast(1, key=0).quantiles([0.1, 0.9]).ravel() / 1e6)
    np.testing.assert_allclose(limits, stats.norm.ppf([0.1, 0.9], 0.95 * logs[-1], 0.4), atol=0.2)


def test_a_closure_comes_as_often_as_it_did_and_is_never_partial():
    closed = np.random.default_rng(0).random(360) < 0.1
    ahead = forecast_of(closed, 8, coefficient=-20.0)
    assert ((ahead.paths == 0) | (ahead.paths > 9000)).all()
    assert (ahead.paths == 0).mean() == pytest.approx(closed.mean(), abs=0.02)
    assert ahead.mean.mean() == pytest.approx(1e4 * (1 - closed.mean()), rel=0.02)


def test_risk_allows_for_a_closure_that_would_silence_every_series_at_once():
    closed = np.random.default_rng(0).random(360) < 0.3
    data = dhp.Counts(np.ones((360, 2)), covariates={"x": closed})
    fit = frozen(data, [parts.Covariate("x", forecast=True)], [-20.0], 100.0)
    with pytest.warns(dhp.HawkesWarning, match="forecast from their past"):
        risk, ahead = fit.risk(), fit.forecast(1, key=0)
    np.testing.assert_allclose(risk["probability"], 1 - closed.mean(), atol=0.03)
    np.testing.assert_allclose(risk["expected"], [*ahead.mean[0], ahead.mean.sum()])


def test_a_batch_allows_for_an_unknown_closure_and_keeps_its_order():
    closed = np.random.default_rng(0).random(360) < 0.3
    model = dhp.Hawkes(parts.LogLinear([parts.Covariate("x", forecast=True)], [-20.0], intercept=np.log(100)))
    futures = {"unknown": closed, "open": np.r_[closed, 0]}
    series = {name: dhp.Counts(100 * ~closed, covariates={"x": values}) for name, values in futures.items()}
    with pytest.warns(dhp.HawkesWarning, match="forecast from their past"):
        ahead = dhp.fit_many(series, model.fix(*model.values)).forecast(1, key=0, levels=[0.1])
    assert ahead["name"].tolist() == ["unknown", "open"]
    np.testing.assert_allclose(ahead["mean"], [100 * (1 - closed.mean()), 100], rtol=0.03)
    np.testing.assert_allclose(ahead.iloc[:, -1], [0, stats.poisson.ppf(0.1, 100)], atol=2)


def test_a_covariate_keeps_to_the_season_of_the_model():
    season = np.sin(np.arange(132) * np.pi / 6)
    ahead = forecast_of(season[:120] + np.random.default_rng(0).normal(0, 0.2, 120), 12, terms=[parts.Harmonics(12)])
    np.testing.assert_allclose(np.log(ahead.quantiles([0.5]).ravel() / 1e4), season[120:], atol=0.2)


def test_known_values_come_first_and_each_series_continues_its_own():
    shocks = np.random.default_rng(0).normal(0, 0.1, (200, 1))
    ahead = forecast_of(np.c_[shocks, 2 + shocks], 2, covariates={"x": [[1.0, -1.0]]})
    logs = np.log(ahead.paths / 1e4)
    np.testing.assert_allclose(logs[:, 0], np.tile([1, -1], (1000, 1)), atol=0.08)
    np.testing.assert_allclose(np.median(logs[:, 1], axis=0), [0, 2], atol=0.1)
    assert stats.spearmanr(logs[:, 1]).statistic > 0.8


def test_a_short_past_is_held_at_its_median():
    fit = frozen(dhp.Counts([1, 1, 1], covariates={"x": [0, 1, 3]}), [parts.Covariate("x", forecast=True)], [1.0])
    with pytest.warns(dhp.HawkesWarning, match="held at their medians"):
        np.testing.assert_allclose(fit.forecast(2, key=0).mean, np.e)


def test_the_default_model_forecasts_its_covariates():
    terms = dhp.models.auto().terms(dhp.Counts(np.ones(40), covariates={"heat": HEAT}))
    assert [term.forecast for term in terms] == [True]
