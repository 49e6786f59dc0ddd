"""What can be checked of the GPU path without a GPU."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import dhp_jax as dhp
from dhp_jax.models.evaluation import prepare

PAIRS = dhp.models.geometric([0.5, 0.2], [[0.3, 0.2], [0.1, 0.4]], [[0.5, 0.3], [0.2, 0.6]])
SHARDED = """
import jax, numpy as np, dhp_jax as dhp
from dhp_jax.inference.objective import Batch
assert len(Batch(list(np.eye(4)), jax.devices()).leaves[0].devices()) == 4
series = list(dhp.models.geometric(2.0, 0.6, 0.5).simulate(1200, key=0).values.reshape(6, 200))
print(*(each.log_likelihood for each in dhp.fit_many(series, "geometric")))
"""


def exported(function, *arguments):
    leaves, tree = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(tree, leaves))))
    text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert not re.search("callback|lapack|_cpu", " ".join(re.findall(r"custom_call @(\w+)", text)))
    return text


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (PAIRS, "events"),
        (PAIRS, "scan"),
        (PAIRS, "convolution"),
        (dhp.models.auto(), "auto"),
        (dhp.models.gp(), "auto"),
    ],
)
def test_likelihood_gradients_export_for_cuda_with_no_loop_over_time(model, method, monkeypatch):
    data = PAIRS.simulate(100, key=0)
    model = model.start(data)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    text = exported(
        jax.grad(lambda model, prepared: prepared.by_series(model).sum()), model, prepare(model, data, method)
    )
    assert "stablehlo.while" not in text


@pytest.mark.slow
@pytest.mark.ci
def test_fits_sharded_over_four_devices_equal_single_ones():
    environment = os.environ | {"XLA_FLAGS": os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=4"}
    environment |= {"JAX_PLATFORMS": "cpu", "JAX_DEFAULT_DEVICE": "cpu"}  # Also beside a GPU.
    printed = subprocess.run([sys.executable, "-c", SHARDED], env=environment, capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    series = dhp.models.geometric(2.0, 0.6, 0.5).simulate(1200, key=0).values.reshape(6, 200)
    expected = [dhp.fit(each, "geometric").log_likelihood for each in series]
    np.testing.assert_allclose(list(map(float, printed.stdout.split())), expected, rtol=0, atol=1e-6)


def test_float32_finds_the_same_fit(cases, cases_fit):
    with jax.enable_x64(False):
        fit = dhp.fit(cases, dhp.models.geometric(family="nbinom"))
        assert fit.model.log_likelihood(cases).dtype == np.float32
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(cases_fit.log_likelihood, abs=0.02)
    table = cases_fit.table()
    assert ((fit.table()["estimate"] - table["estimate"]).abs() < 0.1 * table["std_error"]).all()


def test_chains_keep_to_float32_in_their_threads(cases, cases_fit):
    with jax.enable_x64(False):
        posterior = dhp.sample(cases, dhp.models.geometric(family="nbinom"), key=0, n_chains=2, n_warmup=200)
    gains, expected = posterior.samples["gain"], cases_fit.table().loc["gain"]
    assert gains.dtype == np.float32
    assert gains.mean() == pytest.approx(expected["estimate"], abs=expected["std_error"] / 2)
    assert gains.std() == pytest.approx(expected["std_error"], rel=0.2)
