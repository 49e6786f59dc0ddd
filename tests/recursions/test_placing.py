"""Where work is sent. JAX is told that its default is a GPU, so anything sent there by mistake fails without one."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import dhp_jax as dhp
from dhp_jax.inference.gp.learning import is_hyperparameter
from dhp_jax.recursions import devices, linear
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import LARGE, for_other_threads, placed, platform, usable_devices
from dhp_jax.workflows.batch import running

CPU = jax.devices("cpu")[0]


@pytest.fixture(autouse=True)
def _beside_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(devices, "LARGE", LARGE)  # Also under --gpu.
    before = jax.default_device.value
    jax.config.update("jax_default_device", None)
    yield
    jax.config.update("jax_default_device", before)


@pytest.mark.parametrize(
    ("chosen", "n_values", "expected"),
    [(None, LARGE - 1, "cpu"), (None, LARGE, "gpu"), ("gpu", 1, "gpu"), ("cpu", LARGE, "cpu"), (CPU, LARGE, "cpu")],
)
def test_size_decides_unless_the_user_has(chosen, n_values, expected):
    with jax.default_device(chosen), placed(n_values):
        assert platform() == expected
        with placed(1), placed(LARGE):
            assert platform() == expected


def test_small_work_stays_on_the_gpu_where_jax_has_no_cpu(monkeypatch):
    monkeypatch.setattr(devices, "_has_cpu", lambda: False)
    with placed(1):
        assert platform() == "gpu"


def test_other_threads_keep_to_the_chosen_device():
    with jax.default_device(CPU), ThreadPoolExecutor(1) as pool:
        assert pool.submit(platform).result() == "gpu"
        assert pool.submit(for_other_threads(lambda: (platform(), usable_devices()))).result() == ("cpu", [CPU])


@pytest.mark.parametrize(("given", "expected"), [(None, "highest"), ("tensorfloat32", "tensorfloat32")])
def test_products_keep_their_digits_on_a_gpu_unless_the_user_says_otherwise(given, expected):
    with jax.default_matmul_precision(given), placed(LARGE):
        assert jax.default_matmul_precision.value == expected


@pytest.mark.parametrize("size", [3, LARGE])
def test_a_program_that_nobody_placed_is_traced_for_the_cpu_and_runs_there(size):
    traced_for = []
    result = compiled()(lambda values: traced_for.append(platform()) or 2 * values)(np.ones(size))
    assert (traced_for, result.devices()) == (["cpu"], {CPU})


@pytest.mark.parametrize(
    ("size", "to_fit", "expected"), [(LARGE, False, "cpu"), (LARGE, True, "gpu"), (3, True, "cpu")]
)
def test_only_the_data_of_a_large_fit_are_put_on_the_gpu(size, to_fit, expected, monkeypatch):
    monkeypatch.setattr(jax, "device_put", lambda tree: platform())
    assert devices.put(np.ones(size), to_fit) == expected


def test_small_fits_draws_and_batches_never_take_the_parallel_scan(cases, cases_fit, monkeypatch):
    monkeypatch.setattr(linear, "_in_parallel", lambda *_: pytest.fail("This was traced for a GPU."))
    jax.clear_caches()
    model = dhp.models.geometric(family="nbinom")
    fits = dhp.fit_many([cases, cases[:300]], model)
    assert fits[0].log_likelihood == pytest.approx(cases_fit.log_likelihood, abs=1e-6)
    assert fits.table()["spectral_radius"].iloc[0] == pytest.approx(cases_fit.spectral_radius, abs=1e-4)
    assert len(fits.forecast(2, key=0, n_paths=10)) == 4
    posterior = dhp.sample(cases, model, key=0, method="laplace", n_draws=20)
    assert posterior.spectral_radius == pytest.approx(cases_fit.spectral_radius, abs=0.05)


@pytest.mark.parametrize(
    ("model", "n_series", "expected"),
    [("geometric", 100, "cpu"), ("geometric", 20_000, "gpu"), ("gp", 300, "gpu"), ("auto", 20_000, "cpu")],
)
def test_a_batch_is_placed_by_all_that_it_can_work_on_at_once(model, n_series, expected, cases):
    with placed(running._work(getattr(dhp.models, model)(), dict.fromkeys(range(n_series), cases))):
        assert platform() == expected


@pytest.mark.parametrize(
    ("stats", "client", "expected"),
    [({"bytes_limit": 12e9}, None, 12e9), ({"bytes_limit": 12e9}, "a cluster", 1e9), (None, None, 1e9)],
)
def test_a_batch_may_take_half_the_memory_of_its_own_gpus(stats, client, expected, monkeypatch):
    monkeypatch.setattr(running, "usable_devices", lambda: [SimpleNamespace(memory_stats=lambda: stats)] * 2)
    assert running._usual_memory(client) == expected


def usual_work(cases):
    fit = dhp.fit(cases[:260])
    dhp.report(fit, "report.html", key=0, backtest=dhp.backtest(cases, "geometric", key=0, n_paths=20))
    fit.score_check(cases[260:], key=0, n_simulations=2)
    dhp.fit_many([cases, cases[:300]], "geometric").forecast(2, key=0)


def incidents(cases):
    fit = dhp.fit(dhp.examples.hospital(years=0.5).select(["ward 1", "ward 2"]), "incident")
    fit.summary(), fit.forecast(2000, key=0, n_paths=20), fit.sample_parents(key=0)
    for kind in ("gains", "levels", "profiles", "attribution"):
        fit.plot(kind)


def gaussian_processes(cases):
    model = dhp.fit(cases[:100], dhp.models.gp(max_lag=5)).model
    model = model.fix(*(name for name, entry in model.parameters().items() if is_hyperparameter(entry)))
    for solver in ("weights", "collapsed", "optax"):
        dhp.fit(cases[:100], model, solver=solver, max_radius=2.0).summary()


def posteriors(cases):
    dhp.sample_prior(cases, "geometric", key=0, n_draws=10)
    posterior = dhp.sample(cases, "geometric", key=0, n_chains=2, n_warmup=50, n_draws=50)
    posterior.summary(), posterior.to_arviz(), posterior.forecast(2, key=0)
    dhp.leave_future_out(cases, ["geometric"], key=0, test_from=308, method="laplace", n_draws=50)


def event_times(cases):
    events = dhp.continuous.model(gain=0.5).start(dhp.Events.of([1.0, 1.5], end=2)).simulate(300, key=0)
    for kernel in ("exponential", "weibull"):
        fit = dhp.continuous.fit(events, kernel=kernel)
        fit.summary(), fit.forecast(5, key=0, n_paths=20), fit.parent_probabilities(), fit.plot("kernel")


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::dhp_jax.HawkesWarning")
@pytest.mark.parametrize("work", [usual_work, incidents, gaussian_processes, posteriors, event_times])
def test_small_work_leaves_the_gpu_alone(work, cases, compilations, tmp_path, monkeypatch):
    """Its first array there would make JAX reserve three quarters of the GPU's memory."""
    monkeypatch.chdir(tmp_path)
    jax.clear_caches()
    work(cases)
    assert compilations
    assert [each for each in compilations if not each.endswith("for cpu")] == []
