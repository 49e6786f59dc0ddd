"""How far the branching ratio moves with a modulation, which scales the excitation along with the baseline."""

from typing import Any, NamedTuple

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


class SeasonalRatios(NamedTuple):
    """For an event in a quiet and in a busy bin (the 5 and 95% points), and on average over the events."""

    quiet: float
    busy: float
    average: float


@for_any_terms
@compiled(3, light=True)
def _ratios(model: Any, design: Any, counts: Array, n_lags: int) -> Array:
    size = counts.shape[1]
    matrices = jnp.stack([model.branching_matrix(regime, size) for regime in model.regimes])
    by_lag = sum(each.share(size) @ each.at_lags(n_lags, size).clip(min=0) for each in model.channels)
    met = _met(model.modulation.rate(design) * jnp.ones(size), by_lag / (matrices[0].sum(0) + 1e-30))
    order, tail = jnp.argsort(met @ counts.sum(0)), len(met) // 20
    factors = jnp.stack(jnp.broadcast_arrays(met[order[tail]], met[order[-1 - tail]], (counts / counts.sum(0)).T @ met))
    scaled = matrices * factors[:, None]  # (ratio, regime, source, target)
    return jax.vmap(jax.vmap(spectral_radius))(scaled).max(1)


def _met(factors: Array, shares: Array) -> Array:
    """The modulation that the offspring of an event in each bin meet, given their shares by lag and series."""
    usual = factors.mean(0)  # It stands in for the modulation beyond those lags and beyond the data.
    later = jax.vmap(convolve, 1, 1)((factors - usual)[::-1, :, None], shares[:, :, None, None])
    return usual + later[::-1, :, 0]


def seasonal_ratios(model: Hawkes, data: Counts) -> SeasonalRatios | None:
    """Over the latest bins, given a modulation and a channel."""
    if model.modulation is None or not model.channels:
        return None
    first = max(data.n_bins - _LATEST_BINS, 0)
    design = model.modulation.design(data.timeline, np.arange(first, data.n_bins))
    counts = np.nan_to_num(data[first:].dense()) + 1e-9  # An empty series meets every bin alike.
    *ends, average = np.asarray(_ratios(model, design, counts, longest_reach(model, data))).tolist()
    return SeasonalRatios(min(ends), max(ends), average)
