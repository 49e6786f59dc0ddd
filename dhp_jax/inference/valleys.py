"""Finishing a search that has stalled in the valley between a log-linear baseline and the gains.

Large, steady counts fix exp(intercept) + gain x level to many digits, and neither term alone. That valley curves, so
Newton steps along it are tiny. On the scale of the rate it is straight.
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


def _straightened(slot: Slot, model: Any) -> Slot:
    is_log_rate = slot.path[-1] == "intercept" and isinstance(get_at(model, slot.path[:-1]), LogLinear)
    return dataclasses.replace(slot, constraint=_AsRate(slot.constraint.description)) if is_log_rate else slot


def finished(target: Target, estimate: Estimate, max_steps: int, **options: Any) -> Estimate:
    """The estimate, or a better one if its search stalled with steps to spare."""
    space, left = target.space, max_steps - estimate.evaluations
    slots = tuple(_straightened(slot, space.template) for slot in space.slots)
    if estimate.converged or left < 1 or slots == space.slots or not np.isfinite(estimate.shortfall):
        return estimate
    straight = dataclasses.replace(target, space=Space(estimate.model, space.entries, slots))
    (found,) = estimate_all([straight], max_steps=left, **options)
    # Back in the usual coordinates, to which the position and the covariance refer.
    (last,) = estimate_all([restarted(target, found.model)], max_steps=max(left - found.evaluations, 1), **options)
    return dataclasses.replace(last, evaluations=estimate.evaluations + found.evaluations + last.evaluations)
