"""Minimising a batch of objectives within bounds: proximal L-BFGS from optax, finished by Newton steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from dhp_jax.inference import proximal
from dhp_jax.inference.newton import newton_step, unit_scale
from dhp_jax.inference.objective import Batch
from dhp_jax.inference.proximal import Box
from dhp_jax.messages import task

Objective = Callable[[Array, Any], Array]
DENSE_LIMIT = 1500  # With more coordinates than this, the Hessian is not formed.
_NEWTON_STEPS = 60


def tolerance() -> float:
    """A fit has converged when the gradient promises less than this many more nats."""
    return 1e-6 if jax.config.jax_enable_x64 else 1e-2


class Minimum(NamedTuple):
    """Each field has a first axis over problems."""

    position: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    shortfall: np.ndarray  # The decrease that the gradient and the curvature still promise.
    step: np.ndarray  # The Newton step that would bring it.
    hessian: np.ndarray | None
    scale: np.ndarray
    evaluations: int


_begin = jax.jit(jax.vmap(proximal.begin))
_advance = jax.jit(jax.vmap(proximal.advance, (0, 0, 0, 0, None)))


def quasi_newton(
    objective: Objective, batch: Batch, start: np.ndarray, box: Box, scale: np.ndarray, max_steps: int, goal: float
) -> Minimum:
    """Iterate in units of `scale`, until the proximal gradient step promises less than `goal`."""
    scaled = jax.device_put(Box(box.lower / scale, box.upper / scale, box.penalty * scale, box.reach / scale))
    search, steps = _begin(start / scale), 0
    with task("Optimising") as advance:
        while steps < max(max_steps, 1) and not np.asarray(search.done).all():
            trial = np.clip(np.asarray(search.trial) * scale, box.lower, box.upper)
            value, gradient = batch.value_and_gradient(objective, trial)
            search, steps = _advance(search, value, gradient * scale, scaled, 2 * goal), steps + 1
            advance(1)
    position, value, slope, plain = (np.asarray(field, dtype=float) for field in search[:4])
    position = np.select([position <= scaled.lower, position >= scaled.upper], [box.lower, box.upper], position * scale)
    shortfall = np.where(np.isfinite(value), 0.5 * (plain**2).sum(1), np.inf)
    return Minimum(position, value, slope / scale, shortfall, plain * scale, None, scale, steps)


def curvature_scale(objective: Objective, batch: Batch, position: np.ndarray) -> np.ndarray:
    """Units in which each coordinate has a curvature of about 1."""
    size = position.shape[1]
    if size <= DENSE_LIMIT:
        return unit_scale(np.diagonal(batch.hessian_products(objective, position, np.eye(size)), axis1=1, axis2=2))
    scale, rng = np.ones_like(position), np.random.default_rng(0)
    for _ in range(5):  # Equilibrate the rows of the Hessian, whose norms are estimated from random products.
        probes = scale[:, None] * rng.choice([-1.0, 1.0], (8, size))
        products = batch.hessian_products(objective, position, probes) * scale[:, None]
        scale = scale * unit_scale(np.sqrt((products**2).mean(1)))
    return scale


def minimise(objective: Objective, batch: Batch, start: np.ndarray, box: Box, max_steps: int = 2000) -> Minimum:
    """Minimise objective(position, problem) + penalty . position for each problem of a batch."""
    size = start.shape[1]
    if size == 0:
        zeros = np.zeros(len(start))
        return Minimum(start, zeros, start, zeros, start, start[:, :, None][:, :, :0], start, 0)
    spent, position = 0, start
    while True:
        budget = min(max_steps - spent, 30 + 2 * size if size <= DENSE_LIMIT else 300)
        scale = curvature_scale(objective, batch, position)
        best = quasi_newton(objective, batch, position, box, scale, budget, tolerance() / 100)
        spent, position = spent + best.evaluations, best.position
        if size <= DENSE_LIMIT:
            return _finish(objective, batch, best._replace(evaluations=spent), box, max_steps)
        if spent >= max_steps or best.evaluations < budget:
            return best._replace(evaluations=spent)


def _finish(objective: Objective, batch: Batch, best: Minimum, box: Box, max_steps: int) -> Minimum:
    """Newton steps, which do not mind bad conditioning and which measure how far the optimum still is."""
    position, value, slope, spent = best.position, best.value, best.slope, best.evaluations
    stuck, goal = ~np.isfinite(value), tolerance() / 100
    last = min(max_steps, spent + _NEWTON_STEPS)
    with task("Refining") as advance:
        while True:
            hessian = batch.hessian_products(objective, position, np.eye(position.shape[1]))
            below, above = np.maximum(box.lower - position, -box.reach), np.minimum(box.upper - position, box.reach)
            step, shortfall = newton_step(slope, hessian, below, above)
            shortfall = np.where(np.isfinite(value) & np.isfinite(hessian).all((1, 2)), shortfall, np.inf)
            if spent >= last:
                break
            pending, fraction = ~stuck, 1.0
            # Close to the optimum, the decrease is smaller than the rounding error of a large log-likelihood.
            slack = np.where(shortfall < 100 * tolerance(), 10 * tolerance(), 0.0)
            while pending.any() and fraction > 1e-8:
                trial = np.clip(position + fraction * step, box.lower, box.upper)
                new_value, gradient = batch.value_and_gradient(objective, trial)
                new_value = new_value + (box.penalty * trial).sum(1)
                better = (
                    pending & (new_value <= value - 1e-4 * fraction * shortfall + slack) & np.isfinite(gradient).all(1)
                )
                position, value = np.where(better[:, None], trial, position), np.where(better, new_value, value)
                slope = np.where(better[:, None], gradient + box.penalty, slope)
                pending, fraction = pending & ~better & (shortfall > goal), fraction / 4
            stuck, spent = stuck | pending, spent + 1
            advance(1)
            if (stuck | (shortfall < goal)).all():
                break
    return Minimum(position, value, slope, shortfall, step, hessian, best.scale, spent)
