"""How far the branching ratio moves with a modulation, which scales the excitation along with the baseline."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.data.counts import Counts
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.memory import reach
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.convolution import convolve

_LATEST_BINS = 20_000


@compiled(2, 3)
def _factors_and_matrices(model: Any, design: Any, n_lags: int, n_series: int) -> tuple[Array, Array]:
    """For each bin and series, the modulation that an event's offspring meet there. And each regime's matrix."""
    matrices = jnp.stack([model.branching_matrix(regime, n_series) for regime in model.regimes])
    by_lag = sum(each.share(n_series) @ each.at_lags(n_lags, n_series).clip(min=0) for each in model.channels)
    shares = by_lag / (matrices[0].sum(0) + 1e-30)
    factors = model.modulation.rate(design) * jnp.ones(n_series)
    usual = factors.mean(0)  # It stands in for the modulation beyond those lags and beyond the data.
    later = jax.vmap(convolve, 1, 1)((factors - usual)[::-1, :, None], shares[:, :, None, None])
    return usual + later[::-1, :, 0], matrices


def seasonal_ratios(model: Hawkes, data: Counts) -> tuple[float, float] | None:
    """The ratio for an event in a quiet and in a busy bin (the 5 and 95% points), given a modulation and a channel."""
    if model.modulation is None or not model.channels:
        return None
    design = model.modulation.design(data.timeline, np.arange(max(data.n_bins - _LATEST_BINS, 0), data.n_bins))
    n_lags = max(reach(channel, data) for channel in model.channels)
    factors, matrices = jax.device_get(_factors_and_matrices(model, design, n_lags, data.n_series))
    chosen = factors[np.argsort(factors @ data.rates())[[len(factors) // 20, -1 - len(factors) // 20]]]
    radii = np.abs(np.linalg.eigvals(matrices * chosen[:, None, None, :])).max((1, 2))
    return float(radii.min()), float(radii.max())
