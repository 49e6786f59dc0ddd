"""Choosing where a search begins, among variations of the values that were guessed from the data."""

from collections.abc import Sequence

import numpy as np

from dhp_jax.inference.objective import Batch
from dhp_jax.inference.optimise import Objective
from dhp_jax.inference.proximal import Box
from dhp_jax.inference.space import Slot, Space

_TIME_SHIFTS, _LEVEL_SHIFT = (0, -1.5, -3, 1.5, 3, 5), -2.0  # On the log scale.


def _is_log_level(slot: Slot) -> bool:
    is_log = slot.name == "intercept" or (slot.name == "baseline" and slot.constraint.log)
    return is_log and slot.path[0] == "baseline"


def best_start(
    objective: Objective, batch: Batch, space: Space, starts: np.ndarray, box: Box, guessed: Sequence[str]
) -> np.ndarray:
    """The best of several time scales for the decays that were guessed. A poor one can trap a gain at zero."""
    decays = space.each(lambda slot: slot.name in guessed and slot.constraint.sets_time)
    if not decays.any():
        return np.maximum(starts, box.lower)
    trials = np.stack([np.where(decays, np.minimum(starts + shift, box.upper - 0.1), starts) for shift in _TIME_SHIFTS])
    if space.ranges or not any(name.endswith("gain") for name in guessed):
        # A guessed baseline suits guessed gains. Beside higher ones, the slowest decay would win by adding least.
        levels = space.each(lambda slot: slot.name in guessed and _is_log_level(slot))
        trials = np.concatenate([trials, trials + _LEVEL_SHIFT * levels])
    trials = trials.clip(min=box.lower)
    values = np.nan_to_num([batch.value(objective, trial) for trial in trials], nan=np.inf)
    return trials[values.argmin(0), np.arange(len(starts))]
