"""Finding an effect that peaks after a delay, as with a serial interval. A sum of geometric kernels can only fall."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.optimize import nnls

from dhp_jax.models.grid import Grid
from dhp_jax.parts.channels import Channel
from dhp_jax.parts.gains import DiagonalGain, KnownGain
from dhp_jax.parts.kernels import GammaPeak
from dhp_jax.parts.masking import for_any_terms
from dhp_jax.recursions.compiling import compiled

PEAK_NAMES = ("peak", "second_peak")
LEAST_NATS = 5.0  # The best of all candidates gains 1 or 2 by chance.
_LEAST_MASS = 0.1  # A smaller peak may be no more than the gap between two outbreaks.
_MAX_LAG, _LEAST_DELAYS = 64, 4  # The data must be this many delays long.
_DELAYS, _WIDTHS = np.array(
    sorted({(delay, max(share * delay, 0.5)) for delay in np.geomspace(2, 32, 25) for share in (0.12, 0.25, 0.5)})
).T

Columns = Float[np.ndarray, "cells _"]


class Addition(NamedTuple):
    candidate: int
    coefficient: float
    nats: float


def best_addition(present: Columns, candidates: Columns, targets: Float[np.ndarray, "cells"]) -> Addition:
    """The one candidate that most improves a non-negative regression whose errors have variance 1."""
    root, size = np.asarray(np.linalg.qr(np.column_stack([present, candidates, targets]), mode="r")), present.shape[1]
    before = nnls(root[:, :size], root[:, -1])[1]
    fits = [nnls(np.column_stack([root[:, :size], column]), root[:, -1]) for column in root[:, size:-1].T]
    best = int(np.argmin([after for _, after in fits]))
    return Addition(best, fits[best][0][-1], (before**2 - fits[best][1] ** 2) / 2)


def _peak(delay: Any, width: Any, total: Any) -> GammaPeak:
    return GammaPeak(delay=delay, width=width, total=total, max_lag=_MAX_LAG)


@for_any_terms
@compiled(light=True)
def _regression(model: Any, grid: Grid, candidates: GammaPeak) -> tuple[Array, Array, Array]:
    """The arguments of `best_addition`, in standard deviations, with the seasons and the feedback held as they are."""

    def excitation(kernel: Any) -> Array:
        return grid.excitation(Channel(DiagonalGain(1.0), kernel), grid.feeds[0])

    basis, prediction = model.channels[0].kernel, grid.prediction(model)
    geometrics = jax.vmap(lambda masses: excitation(basis.replace(masses=masses)))(jnp.eye(len(basis.masses)))
    peaks = jax.lax.map(excitation, candidates)
    baseline, _, excitations = grid.components(model)
    errors, scale = grid.standardised(model, prediction)
    slopes = scale * prediction.mean / (baseline + sum(excitations))
    return slopes * jnp.stack([baseline, *excitations, *geometrics]), slopes * peaks, errors + scale * prediction.mean


def promising_peak(model: Any, grid: Grid, n_bins: int) -> GammaPeak | None:
    """The peak that a linearised fit would add to the kernel by which each series excites itself, if it is clear."""
    found = _regression(model, grid, _peak(_DELAYS, _WIDTHS, np.ones(len(_DELAYS))))
    present, peaks, targets = (np.asarray(each, float) for each in found)
    peaks = peaks[n_bins >= _DELAYS * _LEAST_DELAYS]
    if not len(peaks):
        return None
    best = best_addition(present.reshape(-1, targets.size).T, peaks.reshape(-1, targets.size).T, targets.ravel())
    if best.nats < LEAST_NATS or best.coefficient < _LEAST_MASS:
        return None
    return _peak(_DELAYS[best.candidate], _WIDTHS[best.candidate], min(best.coefficient, 0.5))


def peaks_of(model: Any) -> dict[str, GammaPeak]:
    """By the names of their channels."""
    return {channel.name: channel.kernel for channel in model.channels if isinstance(channel.kernel, GammaPeak)}


def with_peak(model: Any, peak: GammaPeak, name: str, n_series: int) -> Any:
    """With a channel for the peak, whose mass is taken from the geometric kernels."""
    first, *others = model.channels
    first = first.replace(kernel=first.kernel.replace(masses=first.kernel.masses * (1 - peak.total)))
    return model.replace(channels=(first, *others, Channel(KnownGain(np.eye(n_series)), peak, name=name)))
