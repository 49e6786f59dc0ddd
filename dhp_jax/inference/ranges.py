"""The ranges to which priors confine parameters. A prior's log density need not show where its support ends."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from dhp_jax.messages import InputError
from dhp_jax.parts.base import Parameter, Part
from dhp_jax.parts.constraints import Gaussian, Simplex

Ranges = Mapping[str, np.ndarray]  # By parameter: its least and its greatest values, stacked along a first axis.


def support_of(prior: Any) -> tuple[Any, Any]:
    """The ends of a numpyro distribution, which are infinite where it states none."""
    support = getattr(prior, "support", None)
    support = getattr(support, "base_constraint", support)
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def _inside(end: np.ndarray, direction: int) -> np.ndarray:
    """By a little more than rounding error, as a density may be 0 or infinite at its very end."""
    return end + direction * 100 * float(jnp.finfo(jnp.result_type(float)).eps) * (np.abs(end) + 1e-3)


def _range(entry: Parameter, prior: Any) -> np.ndarray | None:
    """None where the prior allows all that the parameter's own constraint does."""
    allowed, shape = entry.constraint, entry.value.shape
    lower, upper = (np.asarray(end, float) + np.zeros(shape) for end in support_of(prior))
    raised, lowered = lower > allowed.lower, upper < allowed.upper
    if entry.fixed or isinstance(allowed, Gaussian | Simplex) or not (raised | lowered).any():
        return None
    lower = np.where(raised, _inside(np.where(raised, lower, 0), 1), allowed.lower)
    upper = np.where(lowered, _inside(np.where(lowered, upper, 0), -1), allowed.upper)
    if (lower > upper).any():
        raise InputError(f"{entry.name} must be {allowed.description}, but its prior rules that out. Change the prior.")
    return np.reshape([lower, upper], (2, *shape))


def ranges_of(model: Part, priors: Mapping[str, Any]) -> Ranges:
    """Of the parameters whose priors are narrower than their constraints."""
    entries = model.parameters()
    return {name: ends for name, prior in priors.items() if (ends := _range(entries[name], prior)) is not None}
