import json
import os
from pathlib import Path

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Test workers fill the cores already.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # They share a GPU too.
# Tests spend most of their time compiling, and have no idle core to spread that over.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1")

import jax
import pytest
from hypothesis import Phase, settings

import dhp_jax as dhp
from dhp_jax.cli import run
from dhp_jax.recursions import devices
from dhp_jax.recursions.compiling import release_programs

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, phases=[Phase.generate]
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="Treat all work as large, so that what can go to the GPU does.")


def pytest_configure(config):
    if config.getoption("gpu") and jax.default_backend() != "gpu":
        raise pytest.UsageError("--gpu needs a GPU, and JAX finds none. Install the cuda extra.")


@pytest.fixture(autouse=True, scope="session")
def _size_of_large_work(request):
    if request.config.getoption("gpu"):
        devices.LARGE = 1


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data folder is not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads((shared / "reference.json").read_text())


@pytest.fixture(scope="session")
def cases():
    return dhp.examples.cases()


@pytest.fixture(scope="session")
def cases_fit(cases):
    return dhp.fit(cases, dhp.models.geometric(family="nbinom"))


@pytest.fixture
def compilations():
    """A list that gains a program's name and platform whenever XLA compiles."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(f"{details.get('fun_name')} for {devices.platform()}")

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `dhp` in an empty folder. Returns the output, parsed after --json, or the message after a failure."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return err if status else json.loads(out) if "--json" in arguments else out

    return call


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_programs():
    """Thousands of compiled programs in one process would exhaust its memory maps."""
    yield
    release_programs(0.45)
