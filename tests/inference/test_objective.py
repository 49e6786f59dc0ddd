import jax.numpy as jnp
import numpy as np
import pytest

from dhp_jax.inference.objective import DifferencedBatch


def exponential(position, steepness):
    return steepness * jnp.exp(position).sum()


@pytest.mark.parametrize(("steepness", "move", "reused"), [(1.0, 1e-4, True), (1e6, 1e-4, False), (1e-9, 0.5, False)])
def test_a_differenced_hessian_is_reused_only_where_nothing_has_changed(steepness, move, reused):
    batch, start = DifferencedBatch([np.array(steepness)]), np.ones((1, 2))
    first = batch.among(np.ones(1, bool)).hessian(exponential, start)
    second = batch.hessian(exponential, start + move)
    assert (second is first) == reused
    np.testing.assert_allclose(second[0], steepness * np.exp(1 + move) * np.eye(2), 2e-4)
