"""Pointwise 95% bands for what a model has learned, from draws of its parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.data.counts import Counts
from dhp_jax.models.grid import Grid, mean_from, prepare_grid
from dhp_jax.parts.masking import for_any_terms
from dhp_jax.prediction.members import Members
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import placed

Z95 = 1.959963984540054
_CELLS = 30_000_000  # The most values of all draws together that are held, to take quantiles of them.
Draws = Callable[[int], Members]


class Band(NamedTuple):
    """An estimate with pointwise 95% limits."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def background(model: Any, grid: Grid) -> Array:
    """The mean that there would be with no earlier events."""
    baseline, modulation, _ = grid.components(model)
    return mean_from(model, baseline, modulation, 0.0)


def revised_background(model: Any, grid: Grid) -> Array:
    """The background's part of the mean. Feedback scales it along with the excitation."""
    if not model.feedback:
        return background(model, grid)
    unrevised = grid.unrevised_mean(model)
    return background(model, grid) * grid.mean(model) / jnp.where(unrevised > 0, unrevised, 1.0)


def intensity(model: Any, grid: Grid) -> Array:
    return grid.mean(model)


def kernel(model: Any, shape: Array) -> Array:
    """`shape` is any array of shape (lags, series, 0)."""
    return model.kernel_values(len(shape), shape.shape[1])


def branching_ratio(model: Any, shape: Array) -> Array:
    return model.spectral_radius(shape.shape[1])


@for_any_terms
@compiled(0)
def each_member(quantity: Callable[[Any, Any], Array], models: Any, given: Any) -> Array:
    return jax.lax.map(lambda model: quantity(model, given), models)


@for_any_terms
@compiled(0)
def _moments(quantity: Callable[[Any, Any], Array], models: Any, weights: Array, given: Any, centre: Array) -> Any:
    def add(sums: tuple[Array, Array], each: Any) -> tuple[tuple[Array, Array], None]:
        change = quantity(each[0], given) - centre
        return (sums[0] + each[1] * change, sums[1] + each[1] * change**2), None

    return jax.lax.scan(add, (jnp.zeros_like(centre),) * 2, (models, weights))[0]


@placed()
def average(quantity: Callable[[Any, Any], Array], members: Members, given: Any) -> np.ndarray:
    first = each_member(quantity, Members.single(members.member(0)).models, given)[0]
    if members.size == 1:
        return np.asarray(first)
    return np.asarray(first + _moments(quantity, members.models, members.weights, given, first)[0])


@placed()
def band_of(quantity: Callable[[Any, Any], Array], members: Members, draws: Draws, given: Any) -> Band:
    """Quantiles of up to 1,000 draws. Where those would not fit in memory, normal limits from 40 draws."""
    estimate = average(quantity, members, given)
    if (room := _CELLS // estimate.size) >= 200:
        values = each_member(quantity, draws(1000 if room >= 1000 else 200).models, given)
        return Band(estimate, *np.quantile(values, [0.025, 0.975], axis=0))
    few = draws(40)
    spread = Z95 * np.sqrt(_moments(quantity, few.models, few.weights, given, estimate)[1])
    return Band(estimate, np.maximum(estimate - spread, 0.0 if estimate.min() >= 0 else -np.inf), estimate + spread)


def whole_grid(model: Any, data: Counts) -> Grid:
    return prepare_grid(model, data, rows=data.n_bins)
