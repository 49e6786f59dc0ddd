"""The Hessian for a panel, from as many gradients as one series has parameters.

Given the observed counts, the likelihood of a series depends on its own parameters and the shared ones alone. So one
difference of the gradient, along a parameter of every series at once, gives a column for each of them.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from dhp_jax.inference.estimate import Target
from dhp_jax.inference.objective import FEW_COORDINATES, Batch, DifferencedBatch, magnitude
from dhp_jax.inference.optimise import DENSE_LIMIT
from dhp_jax.inference.space import Space

_SHARED = -1


class _NoData(eqx.Module):
    n_series: int = eqx.field(static=True)

    def by_series(self, model: Any) -> Array:
        return jnp.zeros(self.n_series)


def _owners(space: Space, n_series: int) -> np.ndarray:
    """For each coordinate, the one series whose likelihood it enters."""
    entries, numbered = space.template.parameters(), {}
    for slot in space.slots:
        entry = entries[slot.name]
        if entry.axes[-1:] in (("series",), ("target",)) and entry.value.shape[-1] == n_series:
            numbered[slot.name] = np.broadcast_to(1 + np.arange(n_series), entry.value.shape)
    return space.gather(numbered).astype(int) + _SHARED


class PanelBatch(DifferencedBatch):
    """One target on the grid, with no whitened parameters. A prior may tie the series, so it is taken apart."""

    def __init__(self, problems: Sequence[Target], devices: Sequence[Any] = ()) -> None:
        super().__init__(problems, devices)
        (target,) = problems
        self.prior = Batch([dataclasses.replace(target, prepared=_NoData(target.prepared.n_series))], devices)
        self.owners = _owners(target.space, target.prepared.n_series)
        ranks, shared = pd.Series(self.owners).groupby(self.owners).cumcount().to_numpy(), self.owners == _SHARED
        self.groups = np.where(shared, ranks, shared.sum() + ranks)  # The coordinates of a group move together.

    def hessian_products(self, objective: Callable[..., Array], positions: Any, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self.hessian(objective, positions)

    def _assembled(self, objective: Callable[..., Array], positions: np.ndarray) -> np.ndarray:
        units, prior = magnitude(positions[0]), self.prior.hessian(objective, positions)[0]
        moves = (self.groups == np.arange(self.groups.max() + 1)[:, None]) * units
        products = super().hessian_products(objective, positions, moves)[0] - moves @ prior
        told = (self.owners[:, None] == self.owners) | (self.owners[:, None] == _SHARED)
        rows = np.where(told, products[self.groups] / units[:, None], 0.0)
        return (prior + (rows + rows.T) / np.maximum(told * 1 + told.T, 1))[None]


def cheapest_kind(target: Target) -> type[Batch]:
    """For the default model's curvature. Differences need float64."""
    if not jax.enable_x64.value:
        return Batch
    is_large_panel = target.prepared.n_series > 1 and FEW_COORDINATES < target.space.size <= DENSE_LIMIT
    return PanelBatch if is_large_panel else DifferencedBatch
