import subprocess
import sys

import pytest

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
