import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from dhp_jax.workflows.batch import fits as fits_module
from dhp_jax.workflows.batch import running, threads

MODEL = dhp.models.geometric(family="nbinom")
TRUTH = dhp.models.geometric(2.0, 0.6, 0.5, family=dhp.parts.NegativeBinomial(5.0))
SERIES = [each[: 200 - index] for index, each in enumerate(TRUTH.simulate(2400, key=0).values.reshape(12, 200))]
TINY = {"memory": 1e5}  # One series a chunk.


@pytest.fixture(scope="module")
def singles():
    return [dhp.fit(each, MODEL) for each in SERIES]


def assert_same(fits, singles):
    assert all(each.converged for each in fits)
    found, expected = ([each.log_likelihood for each in group] for group in (fits, singles))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_unequal_lengths_give_the_single_fits_with_their_table_and_forecasts(singles):
    fits = dhp.fit_many(SERIES, MODEL)
    assert_same(fits, singles)
    pd.testing.assert_frame_equal(fits[5].table(), singles[5].table(), rtol=1e-3)
    np.testing.assert_allclose(fits.table()["gain"], [each.spectral_radius for each in singles], rtol=1e-3)
    ahead, own = fits.forecast(3, key=0, n_paths=4000).query("name == '7'"), singles[7].forecast(3, key=1, n_paths=4000)
    np.testing.assert_allclose(ahead["mean"], own.mean.ravel(), rtol=1e-3)
    np.testing.assert_allclose(ahead["q0.9"], own.quantiles([0.9]).ravel(), atol=1)


def test_forecasts_are_the_same_in_one_chunk_and_in_many_side_by_side(singles, monkeypatch):
    fits = fits_module.Fits(tuple("abcdefghijkl"), tuple(singles))
    whole = fits.forecast(2, key=0, n_paths=50)
    monkeypatch.setattr(fits_module, "_CELLS_AT_ONCE", 200)
    pd.testing.assert_frame_equal(fits.forecast(2, key=0, n_paths=50), whole)


def test_threads_begin_few_chunks_ahead_and_give_up_all_that_finished_before_an_error(monkeypatch):
    monkeypatch.setattr(threads, "n_threads", lambda: 1)
    begun, taken = [], []
    with pytest.raises(ZeroDivisionError):
        for place, _ in threads.as_finished(lambda item: begun.append(item) or 1 / (item - 9), range(100)):
            time.sleep(0.01)  # The thread gets as far ahead as it may.
            assert len(begun) <= place + 3
            taken.append(place)
    assert taken == list(range(9))


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("n_series", [2, 10])
def test_steady_counts_in_the_millions_give_the_single_fits(n_series):
    model = dhp.models.endemic_epidemic(family="poisson")
    series = [np.random.default_rng(seed).poisson(1e6, 208) for seed in range(n_series)]
    assert_same(dhp.fit_many(series, model), [dhp.fit(each, model) for each in series])


@pytest.mark.parametrize("feedback", [[dhp.parts.Momentum()], dhp.parts.Ceiling()], ids=["a list", "one part"])
def test_feedback_is_added_to_a_model_as_the_constructor_takes_it(feedback):
    model = MODEL.replace(feedback=feedback)
    built = dhp.Hawkes(MODEL.baseline, MODEL.channels, MODEL.observation, feedback=feedback)
    assert list(model.values) == list(built.values)
    assert_same(dhp.fit_many(SERIES[:2], model), [dhp.fit(each, built) for each in SERIES[:2]])


def test_other_lengths_nearby_compile_nothing(compilations):
    dhp.fit_many(SERIES[:8], MODEL)
    compilations.clear()
    dhp.fit_many([each[1:] for each in SERIES[:7]], MODEL)
    assert compilations == []


def test_gaussian_processes_are_batched_too():
    model = dhp.models.gp(period=None, max_lag=8, link="softplus", attenuation=0.3, kernel_length=3.0, trend_scale=0.0)
    fits, singles = dhp.fit_many(SERIES[:2], model), [dhp.fit(each, model) for each in SERIES[:2]]
    assert_same(fits, singles)
    assert fits[1].notes == singles[1].notes != ()


def test_a_bad_series_is_reported_and_spoils_nothing(singles):
    with pytest.warns(dhp.HawkesWarning, match="2 series failed: half, short"):
        fits = dhp.fit_many({"a": SERIES[0], "half": [1, 2.5, 3], "short": [4], "b": SERIES[1]}, MODEL, **TINY)
    assert_same([fits["a"], fits["b"]], singles[:2])
    assert "2.5" in fits.table().loc["half", "error"]
    assert fits.forecast(1, key=0)["name"].tolist() == ["a", "b"]


def test_a_series_whose_first_events_end_the_data_is_named_as_its_gain_is_only_a_start():
    calm = np.zeros(SERIES[0].size - 2)
    with pytest.warns(dhp.HawkesWarning):
        fits = dhp.fit_many({"new": np.r_[calm, 0, 3], "older": np.r_[calm, 3, 3], "a": SERIES[0]}, MODEL)
    assert [name for name, said in fits.doubts().items() if "no events before the last bin" in said[-1]] == ["new"]
    assert fits["new"].table().loc["gain", "note"] == "not identified"


def test_a_batch_keeps_the_warnings_of_single_fits():
    rising = np.random.default_rng(0).poisson(np.exp(np.arange(200) / 100))
    with pytest.warns(
        dhp.HawkesWarning, match="2 fits come with a warning: rising, none. The first: The fitted memory"
    ):
        fits = dhp.fit_many({"usual": SERIES[0], "rising": rising, "none": np.zeros(200, int)}, MODEL, **TINY)
    with pytest.warns(dhp.HawkesWarning) as alone:
        dhp.fit(rising, MODEL)
    doubts = fits.doubts()
    assert list(doubts) == ["rising", "none"]
    assert doubts["rising"] == [str(each.message) for each in alone]
    assert "no events" in doubts["none"][0]


def test_an_interrupted_batch_resumes_without_repeating_work(singles, tmp_path, monkeypatch):
    fitted, real, stop_at, lock = [], running.fit_chunk, [5], threading.Lock()

    def watched(chunk):
        with lock:
            if len(fitted) in stop_at:
                raise KeyboardInterrupt
            fitted.extend(each.n_bins for each in chunk.datasets)
            return real(chunk)

    monkeypatch.setattr(running, "fit_chunk", watched)
    with pytest.raises(KeyboardInterrupt):
        dhp.fit_many(SERIES, MODEL, checkpoint=tmp_path, **TINY)
    stop_at.clear()
    fits = dhp.fit_many(SERIES, MODEL, checkpoint=tmp_path, **TINY)
    assert_same(fits, singles)
    assert fits.resumed == 5
    assert sorted(fitted) == sorted(map(len, SERIES))
    assert dhp.fit_many([SERIES[0] + 1, SERIES[1]], MODEL, checkpoint=tmp_path, **TINY).resumed == 1
    assert dhp.fit_many(SERIES[:1], MODEL.with_values({"gain": 0.3}), checkpoint=tmp_path, **TINY).resumed == 0


@pytest.mark.slow
@pytest.mark.ci
def test_a_cluster_gives_the_same_fits_though_a_worker_is_stopped(singles):
    from distributed import Client, LocalCluster, SchedulerPlugin

    class Stopper(SchedulerPlugin):
        """Kills the first worker that is handed a chunk."""

        stopped = None

        def transition(self, key, start, finish, *arguments, **options):
            if finish == "processing" and self.stopped is None:
                self.stopped = cluster.scheduler.tasks[key].processing_on.name
                cluster.workers[self.stopped].process.process.kill()

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        cluster.scheduler.add_plugin(stopper := Stopper())
        assert_same(dhp.fit_many(SERIES, MODEL, client=client, **TINY), singles)
    assert stopper.stopped is not None


def test_a_fit_that_has_not_converged_is_named_and_kept(monkeypatch, singles):
    stopped = replace(singles[1], estimate=replace(singles[1].estimate, converged=False))
    results = iter([singles[0], stopped])
    monkeypatch.setattr(running, "fit_of", lambda data, found: next(results))
    with pytest.warns(dhp.HawkesWarning, match="1 fit has not converged: 1"):
        fits = dhp.fit_many(SERIES[:2], MODEL, **TINY)
    assert fits[1] is stopped


def test_replace_warns_of_a_name_that_is_no_field_and_makes_the_other_changes():
    with pytest.warns(dhp.HawkesWarning, match=r"Hawkes has no field gain.*presample.*with_values"):
        model = dhp.models.geometric(1.0, 0.5, 0.5).replace(gain=0.9, presample="warm")
    assert (model.values["gain"], model.presample) == (0.5, "warm")


def test_the_groups_of_a_long_table_are_fitted_by_name_each_on_its_own_dates():
    weeks = pd.date_range("2020-01-06", periods=210, freq="7D")
    rows = [
        {"site": "north", "week": weeks[:200], "n": SERIES[0]},
        {"site": "south", "week": weeks[11:], "n": SERIES[1]},
    ]
    table = pd.concat(map(pd.DataFrame, rows)).assign(ward=3)
    expected = [each.log_likelihood for each in dhp.fit_many(SERIES[:2], MODEL)]
    for groups in (table.groupby(["site", "ward"]), table.set_index("week").groupby(["site", "ward"])["n"]):
        fits = dhp.fit_many(groups, MODEL)
        assert fits.names == ("north, 3", "south, 3")
        assert fits["south, 3"].data.times[0] == weeks[11]
        np.testing.assert_allclose([each.log_likelihood for each in fits], expected, rtol=0, atol=1e-6)
    with pytest.raises(dhp.InputError, match=r"Unknown series 'east'\. Choose from: north"):
        fits["east"]


def test_pairs_name_their_series_and_no_name_may_repeat():
    fits = dhp.fit_many(zip(["north", "south"], SERIES, strict=False), MODEL)
    assert fits.names == ("north", "south")
    np.testing.assert_array_equal(fits["south"].data.values.ravel(), SERIES[1].ravel())
    with pytest.raises(dhp.InputError, match="Two series are both called '1'"):
        dhp.fit_many([(1, SERIES[0]), ("1", SERIES[1])], MODEL)


def test_a_tuple_of_two_counts_is_a_series_and_no_pair():
    fits = dhp.fit_many([(3, 4), (5, 6)], MODEL)
    assert [each.data.total_count for each in fits] == [7, 11]
