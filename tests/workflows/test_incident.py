import jax
import numpy as np
import optax
import pandas as pd
import pytest

import dhp_jax as dhp
from dhp_jax import parts
from dhp_jax.models.evaluation import prepare
from tests.reference import discrete, marked

GAIN, ALARM = np.array([[0.3, 0.2, 0], [0, 0.2, 0], [0, 0, 0.3]]), np.array([[0.5, 0, 0.6], [0, 0.4, 0], [0, 0, 0]])
VALUES = {
    "gain": GAIN,
    "self_decay": 0.3,
    "cross_decay": 0.1,
    "regime_factor": np.array([0.4]),
    "alarm.gain": ALARM,
    "alarm.self_decay": 0.05,
    "alarm.cross_decay": 0.2,
    "alarm.regime_factor": np.array([1.5]),
    "alarm.probability": np.array([0.2, 0.3, 0.1]),
}


def truth(level):
    blank = dhp.Counts(np.zeros((48, 3)), start="2021-01-01", step="1h", marks={"alarm": np.zeros((48, 3))})
    return dhp.models.incident().start(blank).with_values(VALUES | {"baseline": np.full((1, 3), level)})


def naive_parts(model, data):
    night = (data.times.hour >= 23) | (data.times.hour < 7)
    return marked.excitations(data.dense(), data.dense("alarm"), night, model.values)


@pytest.fixture(scope="module")
def short():
    return truth(0.2).simulate(120, key=0, start="2021-01-01", step="1h")


@pytest.fixture(scope="module")
def log():
    return truth(0.01).simulate(40_000, key=1, start="2021-01-01", step="1h", series=["a", "b", "c"])


@pytest.fixture(scope="module")
def fit(log):
    return dhp.fit(log[:35_000], dhp.models.incident())


@pytest.mark.parametrize("method", ["events", "scan"])
def test_likelihood_and_gradient_equal_a_naive_marked_sum(short, method):
    def naive(model):
        return discrete.poisson_log_likelihood(short.values, model.values["baseline"] + sum(naive_parts(model, short)))

    model = truth(0.2)
    value, slope = jax.jit(jax.value_and_grad(lambda m, p: p.by_series(m).sum()))(model, prepare(model, short, method))
    assert value == pytest.approx(naive(model), rel=1e-10)
    for name, values in model.values.items():
        step = 1e-6 * np.random.default_rng(0).uniform(size=values.shape)
        change = naive(model.with_values({name: values + step})) - naive(model.with_values({name: values - step}))
        assert 2 * np.sum(slope.values[name] * step) == pytest.approx(change, rel=1e-5, abs=1e-12)


@pytest.mark.slow
@pytest.mark.ci
def test_an_impulse_spreads_alike_in_the_likelihood_the_mean_and_the_simulator():
    model = truth(1e-9).with_values({"alarm.probability": np.zeros(3)})
    impulse = np.zeros((1000, 3))
    impulse[0, 0] = 1
    data = dhp.Counts(impulse, start="2021-01-01 12:00", step="1h", marks={"alarm": impulse})
    frozen = model.fix(*model.values)
    quiet = dhp.fit(
        dhp.Counts(impulse[1:3], start="2021-01-01 10:00", step="1h", marks={"alarm": impulse[1:3]}), frozen
    )
    first = sum(naive_parts(model, data[:2]))[1]
    np.testing.assert_allclose(model.intensity(data[:2])[1], first + 1e-9)
    for horizon in (12, 1000):  # bin by bin, and by clusters
        ahead = quiet.forecast(horizon, key=0, n_paths=20_000, add_events=[{"series": "0", "mark": "alarm"}])
        np.testing.assert_allclose(ahead.mean[1], first, atol=1e-8)
        for stop in (2, 6, horizon):
            totals = ahead.totals(0, stop)
            assert (np.abs(totals.mean(0) - ahead.mean[:stop].sum(0)) < 4 * totals.std(0) / np.sqrt(20_000)).all()


def test_the_profile_averages_one_and_its_sum_equals_the_sum_over_bins():
    times = pd.Timestamp("2021-01-01 00:03") + pd.to_timedelta(np.random.default_rng(0).uniform(0, 600, 300), unit="D")
    data = dhp.Counts.from_events(times, "7min")
    baseline = parts.Calendar().start(data)
    rates = baseline.rate(baseline.design(data.timeline, np.arange(data.n_bins)))
    assert baseline.total(baseline.summarise(data.timeline)) == pytest.approx(float(rates.sum()), rel=1e-12)
    assert rates.mean() == pytest.approx(baseline.levels[0, 0], rel=1e-12)


def test_an_empty_year_keeps_a_positive_level_which_is_carried_forward():
    data = dhp.Counts(np.r_[np.ones(365), np.zeros(365)], start="2021-01-01")
    fit = dhp.fit(data, dhp.models.incident(excitation=False))
    assert 0 < fit.model.values["baseline"][1, 0] < 0.01
    assert np.isfinite(fit.score(np.ones(800)).total)


@pytest.mark.slow
@pytest.mark.ci
def test_the_lasso_fit_finds_the_edges_and_meets_the_kkt_conditions(fit):
    assert fit.converged
    np.testing.assert_allclose(fit.model.values["gain"], GAIN, atol=0.09)
    np.testing.assert_allclose(fit.model.values["alarm.gain"], ALARM, atol=0.3)
    assert fit.selection["validation"][0] >= fit.selection["validation"].max() - 0.01
    slope = jax.jit(jax.grad(lambda m, p: p.by_series(m).sum()))(fit.model, prepare(fit.model, fit.data)).values
    for name, penalty in [
        ("gain", fit.selection["cross"][0] * (1 - np.eye(3))),
        ("alarm.gain", fit.selection["mark"][0]),
    ]:
        excess, zero = np.asarray(slope[name]) - penalty, fit.model.values[name] == 0
        assert zero.any()
        assert (excess[zero] <= 1e-6).all()
        np.testing.assert_allclose(excess[~zero], 0, atol=1e-3)


def test_the_lasso_works_on_any_gain_matrix():
    data = dhp.models.geometric(np.ones(3), GAIN, 0.5).simulate(2000, key=0)
    gain = dhp.fit(data, dhp.models.geometric(), lasso=100).model.values["gain"]
    np.testing.assert_array_equal(gain > 0, GAIN > 0)


def test_proximal_lasso_chains_with_optax():
    optimiser = optax.chain(optax.sgd(0.5), dhp.proximal_lasso(0.5 * 0.3))
    values, aim = np.ones(3), np.array([1.0, 0.2, -1.0])
    state = optimiser.init(values)
    for _ in range(50):
        updates, state = optimiser.update(values - aim, state, values)
        values = optax.apply_updates(values, updates)
    assert values.tolist() == [pytest.approx(0.7), 0, 0]


def test_attribution_and_sampled_parents_follow_the_naive_shares(short):
    model = truth(0.2)
    result = dhp.fit(short, model.fix(*model.values))
    added = np.stack([np.full((120, 3), 0.2), *naive_parts(model, short)], axis=2)[short.values > 0]
    table = result.attribution()
    assert list(table.columns[3:]) == ["baseline", "self", "cross", "alarm self", "alarm cross"]
    np.testing.assert_allclose(table.iloc[:, 3:], added / added.sum(1, keepdims=True), atol=1e-12)
    kinds = []
    for key in range(60):
        events = result.sample_parents(key=key)
        children = events[events["parent"] >= 0]
        parents = events.loc[children["parent"]]
        assert (parents["time"].to_numpy() < children["time"].to_numpy()).all()
        cross = parents["series"].to_numpy() != children["series"].to_numpy()
        kinds += [0] * (len(events) - len(children)) + list(1 + cross + 2 * (children["through"] == "alarm"))
    np.testing.assert_allclose(
        np.bincount(kinds) / len(kinds), result.attribution_shares().loc["all series"], atol=0.015
    )


def test_scenarios_and_updates(fit, log):
    def total(**scenario):
        return fit.forecast(1000, key=0, n_paths=10, **scenario).mean.sum()

    assert total(mark_probability={"alarm": 0.0}) < total() < total(mark_probability={"alarm": 0.6})
    assert total(marks={"alarm": np.zeros((1000, 3))}) == pytest.approx(total(mark_probability={"alarm": 0.0}))
    with pytest.raises(dhp.InputError, match="Choose from: a, b, c"):
        total(add_events=["z"])
    for stepwise, whole in zip(
        fit.state.update(log[35_000:35_100]).update(log[35_100:]).memories,
        fit.update(log[35_000:]).state.memories,
        strict=True,
    ):
        np.testing.assert_allclose(stepwise, whole, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.ci
def test_comparison_and_the_simulated_score_check(fit, log):
    comparison = dhp.compare(log, ["incident-none", fit], test_from=35_000)
    assert comparison.best == "incident"
    assert comparison.scores["incident"].total == pytest.approx(fit.model.log_likelihood(log) - fit.log_likelihood)
    blocks = comparison.scores["incident"].blocks.sum(axis=1)
    assert comparison.table().loc["incident", "standard_error"] == pytest.approx(2 * np.std(blocks, ddof=1))
    assert fit.score_check(log[35_000:], key=0, n_simulations=40).p_value > 0.05
    crowded = truth(0.03).simulate(5000, key=0, after=fit.data)
    assert fit.score_check(crowded, key=0, n_simulations=40).p_value < 0.05


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("gains", "not causes"),
        ("kernel", "since the event"),
        ("levels", "a year"),
        ("profiles", "weekday"),
        ("attribution", "not causes"),
    ],
)
def test_plots_are_labelled(fit, tmp_path, kind, words):
    fit.plot(kind, path=tmp_path / "plot.svg")
    assert words in (tmp_path / "plot.svg").read_text()


def test_the_simulated_hospital_has_the_stated_size():
    data = dhp.examples.hospital(key=0)
    assert (data.n_series, data.marks, data.n_bins) == (12, ("alarm",), 788_940)
    assert 6000 < data.total_count < 8000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "series", "mark", "gain"),
    [("oklahoma_earthquakes", "county", "strong", 100), ("bronx_shootings", "precinct", "murder", -10)],
)
def test_real_logs(shared, command, file, series, mark, gain):
    options = [shared / "events" / f"{file}.csv", "--series", series, "--mark", mark, "--bin", "5min", "--json"]
    assert command("fit", *options, "--model", "incident")["converged"]
    scores = {
        row["model"]: row["test_log_likelihood"]
        for row in command("compare", *options, "--model", "incident,incident-none")["models"]
    }
    assert scores["incident"] > scores["incident-none"] + gain


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dhp_jax.HawkesWarning")
def test_a_marked_model_samples_at_the_event_times_of_a_grid_too_large_to_hold(fit, monkeypatch):
    monkeypatch.setenv("DHP_MAX_CELLS", "100000")
    model = fit.model.fix(*(name for name in fit.model.values if name != "self_decay"))
    found = dhp.sample(fit.data, model, key=0, n_chains=1, n_draws=100, n_warmup=50).table().loc["self_decay"]
    assert found["lower"] < fit.model.values["self_decay"] < found["upper"]
