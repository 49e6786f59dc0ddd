"""Lasso penalties on gains: which entries bear them, and choosing them on a later stretch of the data."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.inference.estimate import Target, box_of, evaluated, loss
from dhp_jax.inference.objective import Batch, unstack
from dhp_jax.inference.optimise import curvature_scale, descend
from dhp_jax.inference.space import Space
from dhp_jax.inference.starts import best_start
from dhp_jax.messages import InputError, choose, task
from dhp_jax.parts.base import PAIR, get_at
from dhp_jax.parts.gains import Gain

GROUPS = ("cross", "mark")
# In standard errors of a typical gain's score. A penalty of z leaves an absent edge about the chance that a
# standard normal exceeds z.
_STRENGTHS = 0.125 * 2.5 ** np.arange(7)
_PATH_STEPS, _PATH_GOAL = 240, 1e-3


def penalised(space: Space) -> dict[str, np.ndarray]:
    """For each group that the model has, 1 at the coordinates in it: gains between series, and gains of marks."""
    masks: dict[str, dict[str, np.ndarray]] = {group: {} for group in GROUPS}
    for name, entry in space.template.parameters().items():
        if isinstance(entry.part, Gain):
            if get_at(space.template, entry.path[:2]).mark is not None:
                masks["mark"][name] = np.ones(entry.value.shape)
            elif entry.axes == PAIR:
                masks["cross"][name] = 1 - np.eye(len(entry.value))
    vectors = {group: space.gather(arrays) for group, arrays in masks.items()}
    return {group: vector for group, vector in vectors.items() if vector.any()}


def penalty_vector(space: Space, penalties: Any) -> np.ndarray:
    """From one number, or from one for each of "cross" and "mark"."""
    given = dict(penalties) if isinstance(penalties, Mapping) else dict.fromkeys(GROUPS, penalties)
    for group, value in given.items():
        choose("lasso group", group, GROUPS)
        if isinstance(value, str) or not 0 <= value < np.inf:
            raise InputError(f"A lasso penalty must be 0 or more, or 'auto', not {value!r}.")
    return sum((given.get(group, 0) * mask for group, mask in penalised(space).items()), np.zeros(space.size))


def lasso_path(
    target: Target, n_bins: int, guessed: list[str], validate: Callable[[Any], float]
) -> tuple[Any, pd.DataFrame]:
    """The best model by `validate`, and a table of the penalties tried with the best in the first row.

    Both penalties rise together from weak to strong, each fit starting from the one before. The path starts dense
    because a decay cannot be learned while its gains are zero. From the best point, each penalty then moves alone.
    """
    space, batch = target.space, Batch([target])
    groups, tried = penalised(space), dict[tuple[int, ...], tuple[float, np.ndarray, Any]]()
    given = space.flatten(space.template)[None]
    position = best_start(loss, batch, space, given, box_of(space, 1, n_bins=n_bins), guessed)
    with task("Choosing lasso penalties", len(_STRENGTHS) + 3 * len(groups)) as advance:
        scale = curvature_scale(loss, batch, position)
        units = {group: 1 / np.median(scale[0, mask > 0]) for group, mask in groups.items()}

        def penalties(rungs: tuple[int, ...]) -> dict[str, float]:
            return {group: units[group] * _STRENGTHS[rung] for group, rung in zip(groups, rungs, strict=True)}

        def solve(rungs: tuple[int, ...], start: np.ndarray) -> np.ndarray:
            if rungs not in tried:
                box = box_of(space, 1, penalty_vector(space, penalties(rungs)), n_bins)
                found = descend(loss, batch, start, box, _PATH_STEPS, _PATH_GOAL, scale).position
                model = unstack(evaluated(batch, found)[0], 0)
                tried[rungs] = validate(model), found, model
                advance(1)
            return tried[rungs][1]

        def best() -> tuple[int, ...]:
            return max(tried, key=lambda rungs: (round(tried[rungs][0], 2), sum(rungs)))

        for rung in range(len(_STRENGTHS)):
            position = solve((rung,) * len(groups), position)
        for index in range(len(groups)):
            for direction in (1, -1):
                while 0 <= (rung := (here := best())[index] + direction) < len(_STRENGTHS):
                    solve((*here[:index], rung, *here[index + 1 :]), tried[here][1])
                    if best() == here:
                        break
    edges = sum(groups.values())
    rows = [
        {**penalties(rungs), "edges": int((tried[rungs][1][0] * edges > 0).sum()), "validation": tried[rungs][0]}
        for rungs in sorted(tried, key=lambda rungs: (rungs != best(), rungs))
    ]
    return tried[best()][2], pd.DataFrame(rows)
