"""How far the branching ratio moves with a modulation, which scales the excitation along with the baseline."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.data.counts import Counts
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.recursions.compiling import compiled

_BINS = 2000


@compiled()
def _factors_and_matrices(model: Any, design: Any, rates: Array) -> tuple[Array, Array]:
    matrices = [model.branching_matrix(regime, len(rates)) for regime in model.regimes]
    return model.modulation.rate(design) * jnp.ones_like(rates), jnp.stack(matrices)


def seasonal_ratios(model: Hawkes, data: Counts) -> tuple[float, float] | None:
    """The ratio with the modulation held at its 5% and at its 95% point over the bins, if the model has both."""
    if model.modulation is None or not model.channels:
        return None
    # Evenly spaced bins could all fall at one place in a cycle.
    bins = np.sort(np.random.default_rng(0).choice(data.n_bins, min(data.n_bins, _BINS), replace=False))
    rates = data.rates()
    factors, matrices = jax.device_get(
        _factors_and_matrices(model, model.modulation.design(data.timeline, bins), rates)
    )
    chosen = factors[np.argsort(factors @ rates)[[len(bins) // 20, -1 - len(bins) // 20]]]
    radii = np.abs(np.linalg.eigvals(matrices * chosen[:, None, None, :])).max((1, 2))
    return float(radii.min()), float(radii.max())
