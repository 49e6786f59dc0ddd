import subprocess
import sys

import jax
import numpy as np
import pytest

from dhp_jax.recursions import compiling

SCRIPT = """
import jax, numpy as np
from dhp_jax.recursions.compiling import release_programs

double = jax.jit(lambda values: 2 * values)
for size in range(1, 41):
    double(np.ones(size))
for share in (1.0, 1.0, 0.0):
    release_programs(share)
    print(len(open("/proc/self/maps").readlines()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on memory maps is Linux's")
def test_programs_give_up_their_memory_maps_only_when_those_run_short():
    printed = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    before, kept, released = map(int, printed.stdout.split())
    assert kept > before - 40 > released


FEW_MAPS = """
import numpy as np
from dhp_jax.recursions import compiling

real, traces = compiling._memory_maps, []
double = compiling.compiled()(lambda values: traces.append(values.size) or 2 * values)
double(np.ones(1))
limit = real()[0] + 120
compiling._memory_maps = lambda: (real()[0], limit)
most = 0
for size in range(2, 60):
    assert all(double(np.ones(size)).sum() == 2 * size for _ in range(4))
    most = max(most, real()[0])
print(limit - most, len(traces))
"""


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.skipif(sys.platform != "linux", reason="the limit on memory maps is Linux's")
def test_a_long_run_of_new_programs_stays_under_the_limit_and_seldom_compiles_twice():
    printed = subprocess.run([sys.executable, "-c", FEW_MAPS], capture_output=True, text=True, check=True)
    spare, traces = map(int, printed.stdout.split())
    assert spare > 0
    assert 59 < traces < 75


@pytest.mark.parametrize(("light", "size", "level"), [(True, 100, 0), (True, 100_000, 1), (False, 100, 1)])
def test_only_a_light_program_on_few_values_goes_unoptimised(light, size, level, monkeypatch):
    given, jit = [], jax.jit
    monkeypatch.setattr(compiling, "_applies", lambda name, value: True)
    monkeypatch.setattr(jax, "jit", lambda function, **options: given.append(options) or jit(function))
    double = compiling.compiled(effort=1, light=light)(lambda values: 2 * values)
    with jax.default_device("cpu"):
        np.testing.assert_array_equal(double(np.arange(size)), 2 * np.arange(size))
    assert given[-1]["compiler_options"]["xla_backend_optimization_level"] == level
