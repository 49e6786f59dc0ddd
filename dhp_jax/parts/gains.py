"""Gains: the expected number of events that one event adds, as a [source, target] matrix."""

import abc
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dhp_jax.data.counts import Counts
from dhp_jax.messages import InputError
from dhp_jax.parts.base import PAIR, Part, Values, constant, parameter
from dhp_jax.parts.constraints import non_negative, probability


class Gain(Part):
    @abc.abstractmethod
    def matrix(self, n_series: int) -> Float[Array, "source target"]:
        """The gain from each source to each target."""


def _starting_matrix(data: Counts) -> np.ndarray:
    """Half of each series' events are put down to excitation, mostly its own."""
    rates = data.rates()
    return 0.4 * np.eye(data.n_series) + 0.1 * rates[None, :] / rates.sum()


def _square(values: Array, n_series: int) -> Array:
    if values.size != n_series**2:
        raise InputError(
            f"gain has shape {values.shape}, but {n_series} series need a {n_series} x {n_series} [source, target] "
            "matrix. For one shared value use DiagonalGain or TiedGain."
        )
    return jnp.reshape(values, (n_series, n_series))


class FullGain(Gain):
    """A free gain for every pair."""

    gain: Values = parameter(non_negative, axes=PAIR)

    def start(self, data: Counts) -> Self:
        return self.with_defaults(gain=_starting_matrix(data))

    def matrix(self, n_series: int) -> Array:
        return _square(self.gain, n_series)


class MaskedGain(Gain):
    """A free gain where `mask` is true, and exactly zero elsewhere."""

    mask: Values = constant(probability, axes=PAIR)
    gain: Values = parameter(non_negative, axes=PAIR)

    def start(self, data: Counts) -> Self:
        gain = _starting_matrix(data) if self.gain is None else self.gain
        return self.replace(gain=gain * self.mask if gain.shape == self.mask.shape else gain)

    def free_entries(self, field: str) -> np.ndarray:
        return np.asarray(self.mask) > 0

    def matrix(self, n_series: int) -> Array:
        return _square(self.gain, n_series) * (self.mask > 0)


class DiagonalGain(Gain):
    """Each series excites only itself. A single number is shared by all series."""

    gain: Values = parameter(non_negative, axes=["series"])

    def start(self, data: Counts) -> Self:
        return self.with_defaults(gain=np.full(data.n_series, 0.5))

    def matrix(self, n_series: int) -> Array:
        return self.gain * jnp.eye(n_series)


class TiedGain(Gain):
    """Pairs with the same number in `groups` share a gain. By default group 0 is the diagonal and 1 the rest."""

    gain: Values = parameter(non_negative, axes=["group"])
    groups: Values = constant(non_negative, axes=PAIR)

    def _groups(self, n_series: int) -> Any:
        return 1 - np.eye(n_series, dtype=int) if self.groups is None else self.groups.astype(int)

    def start(self, data: Counts) -> Self:
        groups = self._groups(data.n_series).ravel()
        totals = np.bincount(groups, np.resize(_starting_matrix(data), groups.shape))
        return self.with_defaults(gain=totals / np.maximum(np.bincount(groups), 1))

    def labels(self, axis: str, size: int) -> list[Any]:
        return ["self", "cross"][:size] if self.groups is None else list(range(size))

    def matrix(self, n_series: int) -> Array:
        return jnp.asarray(self.gain).at[self._groups(n_series)].get(mode="fill", fill_value=jnp.nan)


class AdjacencyGain(Gain):
    """self_gain on the diagonal, plus neighbour_gain times a known [source, target] matrix."""

    adjacency: Values = constant(non_negative, axes=PAIR)
    self_gain: Values = parameter(non_negative, 0.4, axes=["series"])
    neighbour_gain: Values = parameter(non_negative, axes=["target"])

    def start(self, data: Counts) -> Self:
        return self.with_defaults(neighbour_gain=0.1 / max(float(self.adjacency.sum(1).mean()), 1e-12))

    def matrix(self, n_series: int) -> Array:
        return self.self_gain * jnp.eye(n_series) + self.neighbour_gain * self.adjacency


class KnownGain(Gain):
    """A matrix that is not estimated, 1 everywhere by default. For kernels that carry their own gain."""

    known: Values = constant(non_negative, 1.0, axes=PAIR)

    def matrix(self, n_series: int) -> Array:
        return jnp.broadcast_to(self.known, (n_series, n_series))
