"""Finishing a search that has stalled in the valley between a log-linear baseline and the gains.

Large, steady counts fix exp(intercept) + gain x level to many digits, and neither term alone. That valley curves, so
Newton steps along it are tiny. On the scale of the rate it is straight. A panel's gains multiply its
kernel's masses, which leaves a bend, so the search there is repeated for as long as it gets closer.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.inference.estimate import Estimate, Target, estimate_all, restarted
from dhp_jax.inference.space import Slot, Space
from dhp_jax.parts.base import get_at
from dhp_jax.parts.baselines import LogLinear
from dhp_jax.parts.constraints import Constraint


@dataclasses.dataclass(frozen=True)
class _AsRate(Constraint):
    """A logarithm that is optimised as the rate it stands for."""

    def bounds(self) -> tuple[float, float]:
        return 1e-12, np.inf

    def to_coordinates(self, value: np.ndarray) -> np.ndarray:
        return np.exp(value).ravel()

    def from_coordinates(self, coordinates: Array) -> Array:
        return jnp.log(coordinates)


def _is_log_rate(slot: Slot, model: Any) -> bool:
    return slot.path[-1] == "intercept" and isinstance(get_at(model, slot.path[:-1]), LogLinear)


def _straightened(slot: Slot, model: Any) -> Slot:
    if not _is_log_rate(slot, model):
        return slot
    return dataclasses.replace(slot, constraint=_AsRate(slot.constraint.description))


def has_stalled(estimate: Estimate) -> bool:
    """Whether a search ended short of the optimum, in a model that has this valley."""
    if estimate.converged or not np.isfinite(estimate.shortfall):
        return False
    return any(_is_log_rate(slot, estimate.model) for slot in estimate.space.slots)


def finished(target: Target, estimate: Estimate, max_steps: int, **options: Any) -> Estimate:
    """The estimate, or a better one if its search stalled with steps to spare."""
    space, spent = target.space, estimate.evaluations
    if spent >= max_steps or not has_stalled(estimate):
        return estimate
    slots = tuple(_straightened(slot, space.template) for slot in space.slots)
    straight = dataclasses.replace(target, space=Space(estimate.model, space.entries, slots, space.ranges))
    before = np.inf
    while not estimate.converged and spent < max_steps:
        (estimate,) = estimate_all([restarted(straight, estimate.model)], max_steps=max_steps - spent, **options)
        spent += estimate.evaluations
        if not estimate.shortfall < before:
            break
        before = estimate.shortfall
    # Back in the usual coordinates, to which the position and the covariance refer.
    (last,) = estimate_all([restarted(target, estimate.model)], max_steps=max(max_steps - spent, 1), **options)
    return dataclasses.replace(last, evaluations=spent + last.evaluations)
