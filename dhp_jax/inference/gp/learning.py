"""Learning everything but the Gaussian values: by Laplace evidence, by forward validation, or on a grid."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from dhp_jax.inference.estimate import box_of
from dhp_jax.inference.gp.mode import derivatives
from dhp_jax.inference.gp.problem import ROUGH, Problem
from dhp_jax.inference.gp.weights import Stored, solve
from dhp_jax.inference.newton import unit_scale
from dhp_jax.inference.objective import Batch, unstack_all
from dhp_jax.inference.optimise import quasi_newton
from dhp_jax.inference.space import Space
from dhp_jax.messages import task
from dhp_jax.parts.base import Parameter, set_at
from dhp_jax.parts.constraints import Gaussian
from dhp_jax.recursions.compiling import compiled

# Table 5.1 of Brisley (2025).
GRID = {
    "attenuation": (0.1, 0.2, 0.3, 0.4),
    "periodic_scale": (1e-4, 0.01, 1.0),
    "periodic_length": (1.0, 5.0, 100.0),
    "trend_scale": (0.0, 1e-2, 1e-4),
    "kernel_scale": (0.5, 1.0, 2.0),
    "kernel_length": (5.0, 10.0, 20.0, 30.0),
}
_GRID_RANK = 14  # Every kernel prior of the grid is smooth enough for this many knots.
_VALIDATION_SHARE = 0.2
# Log-normal hyperpriors keep scales finite where the data say nothing. They are centred on the starting values.
SPREADS = {
    "kernel_length": 1.0,
    "periodic_length": 0.7,
    "attenuation": 1.5,
    "warp": 1.0,
    "drift_length": 1.0,
    "level_scale": 1.0,
}
USUAL_SPREAD = 2.0
GOAL = 1e-3  # nats
_SHAPES = [(0, 0), (-1, 1), (1, 1), (0, -1.2), (1.2, -1.2)]  # Log changes to kernel_length and attenuation.


def is_hyperparameter(entry: Parameter) -> bool:
    return not isinstance(entry.constraint, Gaussian) and "marking" not in entry.path


class Learning(eqx.Module):
    space: Space
    problem: Problem
    centre: Any
    precision: Any
    priors: dict[str, Any]
    held_out: Any  # For validation, 1 in the bins that are scored and not fitted.

    @classmethod
    def of(cls, model: Any, problem: Problem, priors: Mapping[str, Any], validate: bool) -> "Learning":
        space = Space.of(model, is_hyperparameter)
        precision = space.each(
            lambda slot: (slot.constraint.log and slot.name not in priors) / SPREADS.get(slot.name, USUAL_SPREAD) ** 2
        )
        seen = np.cumsum(np.asarray(problem.grid.weights).any(1))
        held_out = (seen > (1 - _VALIDATION_SHARE) * seen[-1])[:, None] * problem.grid.weights if validate else None
        return cls(space, problem, space.flatten(model), precision, dict(priors), held_out)

    def weighted(self, weights: Array) -> Problem:
        return eqx.tree_at(lambda problem: problem.grid.weights, self.problem, weights)

    @property
    def fitted(self) -> Problem:
        return self.problem if self.held_out is None else self.weighted(self.problem.grid.weights - self.held_out)


def criterion(model: Any, learning: Learning) -> Array:
    """The log evidence, or the score of the held-out bins, with the derivative that the moving mode gives it."""
    problem = learning.fitted
    solver, offset, smoothing = Stored.of(model, problem), problem.offset(model), ROUGH * problem.unit
    still_model, still_solver = jax.lax.stop_gradient((model, solver))
    mode = problem.mode(still_model, still_solver, exact=False, max_steps=60)

    def terms(latent: Array, smoothing: Any) -> Array:
        return problem.terms(model, latent, smoothing)

    # One more Newton step, with its Hessian held still, carries the implicit derivative of the mode.
    score, curvature = derivatives(terms, solver.latent(mode.point) + offset, smoothing)
    root = still_solver.root(score, jax.lax.stop_gradient(curvature))[1]
    point = mode.point + solve(root, solver.transposed(score) - mode.point)
    latent = solver.latent(point) + offset
    if learning.held_out is not None:
        return learning.weighted(learning.held_out).terms(model, latent, smoothing).sum()
    # So too for the log determinant: its derivative is the trace of the inverse times that of the matrix.
    inverse = jax.vmap(lambda root: jax.scipy.linalg.cho_solve((root, True), jnp.eye(len(root))))(root)
    moved = ((inverse @ still_solver.features) * (2 * solver.features - still_solver.features)).sum(1).T
    trace = jnp.sum(derivatives(terms, latent, smoothing)[1] * moved)
    log_determinant = 2 * jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum() + trace - jax.lax.stop_gradient(trace)
    return terms(latent, smoothing).sum() - 0.5 * jnp.sum(point**2) - 0.5 * log_determinant


def loss(position: Array, learning: Learning) -> Array:
    model = learning.space.unflatten(position)
    log_prior = model.total_log_prior() - 0.5 * jnp.sum(learning.precision * (position - learning.centre) ** 2)
    log_prior += sum(jnp.sum(prior.log_prob(model.values[name])) for name, prior in learning.priors.items())
    return -criterion(model, learning) - log_prior


def _model_at(position: Array, learning: Learning) -> Any:
    return learning.space.unflatten(position)


def learn(learnings: Sequence[Learning], max_steps: int, devices: Sequence[Any] = ()) -> tuple[list[Any], np.ndarray]:
    """The models with their hyperparameters at the optimum, and the nats that the gradient still promises."""
    space, batch = learnings[0].space, Batch(learnings, devices)
    centres, box = np.stack([each.centre for each in learnings]), box_of(space, len(learnings))
    box = box._replace(reach=np.minimum(box.reach, 1.5))
    directions = np.stack(
        [space.each(lambda slot: slot.name == "kernel_length"), space.each(lambda slot: slot.name == "attenuation")]
    )
    with task("Learning hyperparameters"):
        trials = np.stack([centres + change for change in np.unique(np.array(_SHAPES) @ directions, axis=0)])
        values, slopes = map(np.array, zip(*(batch.value_and_gradient(loss, trial) for trial in trials), strict=True))
        chosen = np.nan_to_num(values, nan=np.inf).argmin(0), np.arange(len(centres))
        start, curvature = trials[chosen], np.full(centres.shape, 4.0)
        # Scales of the priors have a curvature of a few nats. That of the other parameters grows with the data.
        for index in np.flatnonzero(
            space.each(lambda slot: not slot.name.endswith(("_scale", "_length", "attenuation", "warp")))
        ):
            step = np.where(start[:, index] + 1e-3 < box.upper[:, index], 1e-3, -1e-3)
            nudged = batch.value_and_gradient(loss, start + np.eye(space.size)[index] * step[:, None])[1]
            curvature[:, index] = np.maximum(np.abs((nudged - slopes[chosen])[:, index] / step), 1.0)
        best = quasi_newton(loss, batch, start, box, unit_scale(curvature), min(max_steps, 200), GOAL)
    return unstack_all(batch.call(_model_at, best.position)), best.shortfall


@compiled()
def _grid_scores(positions: Array, learning: Learning) -> Array:
    def score(position: Array) -> Array:
        model, problem = learning.space.unflatten(position), learning.fitted
        latent = problem.mode(model, Stored.of(model, problem), exact=False, max_steps=60).latent + problem.offset(
            model
        )
        return learning.weighted(learning.held_out).terms(model, latent, ROUGH * problem.unit).sum()

    return jax.lax.map(score, positions)


def search_grid(model: Any, problem: Problem) -> tuple[Any, pd.DataFrame]:
    """The model with its free scales at the grid's best point by validation, and the grid, best first."""
    kernel = ("channels", 0, "kernel", "rank")
    model = set_at(model, kernel[:-1], model.channels[0].kernel.replace(warp=np.zeros(0), tail_scale=0.0))
    learning = Learning.of(
        set_at(model, kernel, min(_GRID_RANK, model.channels[0].kernel.rank)), problem, {}, validate=True
    )
    slots = [slot for slot in learning.space.slots if slot.name in GRID]
    table = pd.DataFrame(itertools.product(*(GRID[slot.name] for slot in slots)), columns=[slot.name for slot in slots])
    positions = np.tile(learning.centre, (len(table), 1))
    for slot in slots:
        positions[:, slot.span] = np.log(table[[slot.name]].to_numpy().clip(min=1e-30))
    with task(f"Searching {len(table):,} grid points"):
        table["validation"] = np.asarray(_grid_scores(positions, learning))
    table = table.sort_values("validation", ascending=False, kind="stable", ignore_index=True)
    best = {slot.name: np.full(model.values[slot.name].shape, table[slot.name][0]) for slot in slots}
    return model.with_values(best).fix(*best), table
