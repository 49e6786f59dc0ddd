import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.prediction.quantiles import column_quantiles
from tests.reference import discrete

GAIN, DECAY = np.array([[0.4, 0.3], [0.1, 0.2]]), np.array([[0.5, 0.2], [0.3, 0.7]])
HISTORY = np.array([[1, 0], [0, 2], [0, 0], [50, 3]])


def frozen(data, model):
    return dhp.fit(data, model.fix(*model.values))


@pytest.fixture(scope="module")
def ahead():
    data = dhp.Counts(HISTORY, start="2024-01-01", step="1W", series=["01", "=b"])
    return frozen(data, dhp.models.geometric([1.0, 2.0], GAIN, DECAY)).forecast(8, key=0, n_paths=20_000)


def test_the_mean_follows_the_naive_recursion_from_the_last_count(ahead):
    np.testing.assert_allclose(ahead.mean, discrete.mean_forecast(HISTORY, [1, 2], GAIN, DECAY, 8), rtol=1e-10)


def test_path_means_agree_with_the_mean(ahead):
    assert (np.abs(ahead.paths.mean(0) - ahead.mean) < 4 * ahead.paths.std(0) / np.sqrt(20_000)).all()


def test_paths_by_clusters_agree_with_the_mean():
    model = dhp.models.geometric([1e-3, 2e-3], GAIN, DECAY / 50)
    ahead = frozen(HISTORY, model).forecast(1500, key=0, n_paths=5000).aggregate(250)
    assert (np.abs(ahead.paths.mean(0) - ahead.mean) < 4 * ahead.paths.std(0) / np.sqrt(5000)).all()


@pytest.mark.parametrize("mean", [0.0, 0.1, 1.0, 1e9])
def test_quantiles_equal_numpy_whether_few_or_most_counts_are_zero(mean):
    counts, levels = np.random.default_rng(0).poisson(mean, (200, 7)), [0.0, 0.025, 0.5, 0.9, 0.975, 1.0]
    expected = np.quantile(counts, levels, axis=0, method="inverted_cdf")
    np.testing.assert_array_equal(column_quantiles(sparse.csr_array(counts), levels), expected, strict=True)


def test_quantiles_and_totals_equal_numpy(ahead):
    levels = [0.0, 0.025, 0.5, 0.9, 1.0]
    np.testing.assert_array_equal(
        ahead.quantiles(levels), np.quantile(ahead.paths, levels, axis=0, method="inverted_cdf")
    )
    np.testing.assert_array_equal(ahead.totals(2, 5), ahead.paths[:, 2:5].sum(1))
    np.testing.assert_array_equal(ahead.aggregate(3).paths[:, 1], ahead.totals(3, 6))


def test_tables_continue_the_dates_and_keep_codes(ahead):
    assert ahead.table()["time"][0] == pd.Timestamp("2024-01-29")
    hub = ahead.to_hubverse()
    assert len(hub) == 8 * 2 * 23
    assert hub.iloc[11].tolist() == [
        pd.Timestamp("2024-01-22"),
        "count",
        1,
        "01",
        pd.Timestamp("2024-01-29"),
        "quantile",
        0.5,
        ahead.quantiles([0.5])[0, 0, 0],
    ]


@pytest.mark.slow
@pytest.mark.ci
def test_a_trend_gets_a_parameter_draw_for_each_path_and_widening_bands():
    counts = np.random.default_rng(0).poisson(50, 40)
    fit = dhp.fit(counts, dhp.Hawkes(parts.Linear([parts.Trend()])))
    drawn, plugged = (
        fit.forecast(200, key=0, parameter_draws=choice).paths[:, :, 0].std(0) for choice in (None, False)
    )
    assert drawn[-1] > 2 * drawn[0]
    assert drawn[-1] > 2 * plugged[-1]


@pytest.mark.parametrize(
    ("feedback", "n_bins", "n_paths", "n_draws"),
    [
        ([], 40, 1000, 1000),
        ([parts.Momentum()], 40, 1000, 200),
        ([parts.Momentum()], 40, 9000, 1000),
        ([parts.Momentum()], 40, 100, 50),
        ([parts.Momentum()], 40, 7, 7),
        ([parts.Momentum()], 21_000, 2000, 100),
    ],
)
def test_paths_share_draws_only_where_feedback_makes_them_dear(feedback, n_bins, n_paths, n_draws, monkeypatch):
    counts = np.random.default_rng(0).poisson(50, n_bins)
    fit = dhp.fit(counts[:40], dhp.Hawkes(feedback=feedback))
    fit, asked, draws = fit.update(counts[40:]) if n_bins > 40 else fit, [], dhp.Fit.draws
    monkeypatch.setattr(dhp.Fit, "draws", lambda fit, n, key: asked.append(n) or draws(fit, n, key=key))
    assert fit.forecast(1, key=0, n_paths=n_paths, parameter_draws=True).n_paths == n_paths
    assert asked == [n_draws]


def test_paths_that_share_draws_have_the_spread_of_the_estimate_and_of_the_counts_together():
    model = dhp.Hawkes(feedback=[parts.Momentum(0.0, fixed=("strength",))])
    counts = np.array([96, 104, 101, 99])
    totals = dhp.fit(counts, model).forecast(4, key=0, n_paths=4000, parameter_draws=True).totals()
    # The total of 4 further bins is Poisson with a mean of 400, and the estimate of that mean has the same variance.
    assert totals.var() == pytest.approx(2 * counts.sum(), rel=0.1)


def test_the_estimate_and_each_draw_keep_their_own_memory_by_one_program(cases, compilations):
    fit = dhp.fit(cases[:70], dhp.Hawkes(parts.Linear([parts.Trend()]), parts.Channel()))
    first = fit.state
    assert sum("remember_all" in name for name in compilations) <= 1
    state, counts = first.update(cases[70:73]), cases[:73].dense()[::-1, 0]
    for members, (memory,) in ((state.members, state.memories), (state.draws, state.draw_memories)):
        decays = members.models.channels[0].kernel.decay.reshape(-1, 1)
        np.testing.assert_allclose(memory.ravel(), (1 - decays) ** np.arange(73) @ counts, rtol=1e-10)
    assert state.draw_memories[0].std() > 1


@pytest.mark.parametrize("kernel", [parts.Geometric(DECAY), parts.PowerLaw(max_lag=6)])
def test_updating_a_state_equals_recomputing(kernel):
    model = dhp.Hawkes(parts.Constant([1.0, 2.0]), parts.Channel(parts.FullGain(GAIN), kernel), presample="warm")
    counts = np.random.default_rng(0).poisson(2, (30, 2))
    fit = frozen(counts[:10], model)
    state = fit.state.update(counts[10]).update(counts[11:29])
    np.testing.assert_allclose(state.memories[0], fit.update(counts[10:29]).state.memories[0], rtol=1e-12)
    expected = np.asarray(model.intensity(counts)[-1])
    np.testing.assert_allclose(state.risk()["probability"], 1 - np.exp(-np.r_[expected, expected.sum()]))


def test_future_covariates_are_used_or_their_absence_is_said():
    data = dhp.Counts([3, 4, 5], covariates={"heat": [0.0, 1.0, 3.0]})
    fit = frozen(data, dhp.Hawkes(parts.LogLinear([parts.Covariate("heat")], coefficients=[1.0], intercept=0.0)))
    np.testing.assert_allclose(fit.forecast(2, key=0, covariates={"heat": [2.0, 0.0]}).mean.ravel(), np.exp([2, 0]))
    with pytest.warns(dhp.HawkesWarning, match="heat"):
        np.testing.assert_allclose(fit.forecast(2, key=0).mean, np.e)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"horizon": 0}, "horizon must"), ({"horizon": 10**9}, "limit"), ({"horizon": 10**6}, "limit")],
)
def test_impossible_forecasts_are_refused(cases_fit, options, message):
    with pytest.raises(dhp.InputError, match=message):
        cases_fit.forecast(key=0, **options)


@pytest.mark.parametrize(("peak", "note"), [(20, ""), (4000, "peak of 4,000 not shown")])
def test_a_past_outbreak_does_not_flatten_the_plotted_forecast(peak, note):
    forecast = frozen(np.r_[3, peak, np.full(30, 4)], dhp.models.geometric(2.0, 0.5, 0.9)).forecast(4, key=0)
    (axis,) = forecast.plot().axes
    assert axis.get_title("right") == note
    assert 20 <= axis.get_ylim()[1] < 50


def test_the_axis_of_an_empty_series_reaches_one_event():
    with pytest.warns(dhp.HawkesWarning, match="no events"):
        fit = frozen(np.zeros(32), dhp.models.geometric(1e-9, 0.5, 0.9))
    assert fit.forecast(4, key=0).plot().axes[0].get_ylim() == fit.plot().axes[0].get_ylim() == (0, 1)


def test_the_level_before_a_collapse_stays_in_the_plot():
    forecast = frozen(np.repeat([4000, 4], [22, 10]), dhp.models.geometric(2.0, 0.5, 0.9)).forecast(4, key=0)
    (axis,) = forecast.plot().axes
    assert (axis.get_title("right"), axis.get_ylim()[1] > 4000) == ("", True)


@pytest.mark.parametrize("kind", ["intensity", "decomposition"])
def test_the_legend_covers_no_count(kind):
    figure = frozen(np.tile([3, 9], 20), dhp.models.geometric(2.0, 0.5, 0.9)).plot(kind)
    figure.draw_without_rendering()
    (legend,), (axis,) = figure.legends, figure.axes
    assert "observed" in [text.get_text() for text in legend.get_texts()]
    assert not legend.get_window_extent().overlaps(axis.get_tightbbox())


def test_the_forecast_of_a_rare_event_is_not_printed_as_zero():
    text = dhp.fit([0, 1], dhp.Hawkes(dhp.parts.Constant(0.0012)).fix("baseline")).forecast(3, key=0).summary()
    assert text.count(" 0.0012 ") == 3
    assert "In all: 0.0036 expected" in text


def test_the_summary_of_a_large_panel_has_one_whole_row_for_each_series():
    data = dhp.Counts(np.ones((5, 12)), series=list("abcdefghijkl"))
    model = dhp.Hawkes(dhp.parts.Constant(np.arange(1.0, 13)), channels=()).fix("baseline")
    rows = [line.split() for line in str(dhp.fit(data, model).forecast(8, key=0)).splitlines()[3:-2]]
    assert [(row[1], float(row[2])) for row in rows] == list(zip(data.series, range(8, 97, 8), strict=True))
