"""How far the branching ratio moves with a modulation, which scales the excitation along with the baseline."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.data.counts import Counts
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.memory import longest_reach
from dhp_jax.parts.masking import for_any_terms
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.convolution import convolve
from dhp_jax.recursions.spectral import spectral_radius

_LATEST_BINS = 20_000


@for_any_terms
@compiled(3, light=True)
def _ratios(model: Any, design: Any, rates: Array, n_lags: int) -> Array:
    size = len(rates)
    matrices = jnp.stack([model.branching_matrix(regime, size) for regime in model.regimes])
    by_lag = sum(each.share(size) @ each.at_lags(n_lags, size).clip(min=0) for each in model.channels)
    met = _met(model.modulation.rate(design) * jnp.ones(size), by_lag / (matrices[0].sum(0) + 1e-30))
    order, tail = jnp.argsort(met @ rates), len(met) // 20
    scaled = matrices * met[order[np.array([tail, -1 - tail])], None, None, :]  # (end, regime, source, target)
    return jax.vmap(jax.vmap(spectral_radius))(scaled).max(1)


def _met(factors: Array, shares: Array) -> Array:
    """The modulation that the offspring of an event in each bin meet, given their shares by lag and series."""
    usual = factors.mean(0)  # It stands in for the modulation beyond those lags and beyond the data.
    later = jax.vmap(convolve, 1, 1)((factors - usual)[::-1, :, None], shares[:, :, None, None])
    return usual + later[::-1, :, 0]


def seasonal_ratios(model: Hawkes, data: Counts) -> tuple[float, float] | None:
    """The ratio for an event in a quiet and in a busy bin (the 5 and 95% points), given a modulation and a channel."""
    if model.modulation is None or not model.channels:
        return None
    design = model.modulation.design(data.timeline, np.arange(max(data.n_bins - _LATEST_BINS, 0), data.n_bins))
    radii = np.asarray(_ratios(model, design, data.rates(), longest_reach(model, data)))
    return float(radii.min()), float(radii.max())
