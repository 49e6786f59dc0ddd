import jax
import numpy as np
import pytest

import dhp_jax as dhp

GAIN = np.array([[0.3, 0.2], [0.05, 0.5]])


@pytest.mark.parametrize(("baseline", "n_bins"), [([1.0, 2.0], 20_000), ([0.002, 0.004], 8_000_000)])
def test_both_constructions_reach_the_stationary_rate(baseline, n_bins):
    data = dhp.models.geometric(baseline, GAIN, 0.2).simulate(n_bins, key=jax.random.key(0))
    np.testing.assert_allclose(data.rates(), np.linalg.solve(np.eye(2) - GAIN.T, baseline), rtol=0.03)


def test_the_key_fixes_the_draw():
    model = dhp.models.geometric(1.0, 0.5, 0.5)
    first, again, other = (model.simulate(200, key=key).values for key in (1, jax.random.key(1), 2))
    assert first.shape == (200, 1)
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()


def test_an_explosion_is_reported_and_does_not_overflow():
    with pytest.warns(dhp.HawkesWarning, match="explo"):
        values = dhp.models.geometric(1.0, 1.5, 0.5).simulate(200, key=0).values
    assert values[-50:].min() > 1e9
