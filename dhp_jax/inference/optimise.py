"""Minimising a batch of objectives within bounds: proximal L-BFGS from optax, finished by Newton steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from dhp_jax.inference import proximal
from dhp_jax.inference.newton import Secants, newton_step, unit_scale
from dhp_jax.inference.objective import FEW_COORDINATES, PRODUCTS_AT_ONCE, Batch
from dhp_jax.inference.proximal import Box
from dhp_jax.inference.threads import one_blas_thread
from dhp_jax.messages import task
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import put

Objective = Callable[[Array, Any], Array]
DENSE_LIMIT = 1500  # With more coordinates than this, the Hessian is not formed.
_SECANT_LIMIT = 250  # With more, solving for a Newton step costs more than the gradients that it spares.
_ROUGH_STEPS, _NEWTON_STEPS, _STEPS_A_SCALE = 30, 60, 120
_COLD_REACH = 0.5  # Far from the optimum, a longer Newton step in a log coordinate tends to be turned down.


def tolerance() -> float:
    """A fit has converged when the gradient promises less than this many more nats."""
    return 1e-6 if jax.enable_x64.value else 1e-2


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


_begin = compiled()(jax.vmap(proximal.begin))
_advance = compiled(effort=1, light=True)(jax.vmap(proximal.advance, (0, 0, 0, 0, None)))


def quasi_newton(
    objective: Objective, batch: Batch, start: np.ndarray, box: Box, scale: np.ndarray, max_steps: int, goal: float
) -> Minimum:
    """Iterate in units of `scale`, until the proximal gradient step promises less than `goal`."""
    scaled = put(Box(box.lower / scale, box.upper / scale, box.penalty * scale, box.reach / scale))
    search, steps = _begin(start / scale), 0
    with task("Optimising") as advance:
        while steps < max(max_steps, 1) and not np.asarray(search.done).all():
            trial = np.clip(np.asarray(search.trial) * scale, box.lower, box.upper)
            value, gradient = batch.among(~np.asarray(search.done)).value_and_gradient(objective, trial)
            search, steps = _advance(search, value, gradient * scale, scaled, 2 * goal), steps + 1
            advance(1)
    position, value, slope, plain = (np.asarray(field, dtype=float) for field in search[:4])
    lower, upper = jax.device_get(scaled[:2])
    position = np.select([position <= lower, position >= upper], [box.lower, box.upper], position * scale)
    shortfall = np.where(np.isfinite(value), 0.5 * (plain**2).sum(1), np.inf)
    return Minimum(position, value, slope / scale, shortfall, plain * scale, None, scale, steps)


def curvature_scale(
    objective: Objective, batch: Batch, position: np.ndarray, scale: np.ndarray | None = None
) -> np.ndarray:
    """Units in which each coordinate has a curvature of about 1. Earlier units, if given, make this cheaper."""
    size = position.shape[1]
    if size <= FEW_COORDINATES:
        return unit_scale(np.diagonal(batch.hessian(objective, position), axis1=1, axis2=2))
    units, rng = np.ones_like(position) if scale is None else scale, np.random.default_rng(0)
    for _ in range(5 if scale is None else 1):  # Equilibrate the rows, whose norms come from random products.
        probes = units[:, None] * rng.choice([-1.0, 1.0], (PRODUCTS_AT_ONCE, size))
        products = batch.hessian_products(objective, position, probes) * units[:, None]
        units = units * unit_scale(np.sqrt((products**2).mean(1)).clip(min=1e-4))
    return units


def descend(
    objective: Objective,
    batch: Batch,
    start: np.ndarray,
    box: Box,
    max_steps: int,
    goal: float,
    scale: np.ndarray | None = None,
) -> Minimum:
    """Quasi-Newton steps, with the units measured afresh now and then as the curvature changes."""
    spent = 0
    while True:
        budget, scale = min(max_steps - spent, _STEPS_A_SCALE), curvature_scale(objective, batch, start, scale)
        best = quasi_newton(objective, batch, start, box, scale, budget, goal)
        spent, start = spent + best.evaluations, best.position
        if spent >= max_steps or best.evaluations < budget:
            return best._replace(evaluations=spent)


@one_blas_thread()
def minimise(
    objective: Objective,
    batch: Batch,
    start: np.ndarray,
    box: Box,
    max_steps: int = 2000,
    steps: tuple[int, int] | None = None,
    nearby: np.ndarray | None = None,
) -> Minimum:
    """Minimise objective(position, problem) + penalty . position for each problem of a batch.

    `steps` may set the most quasi-Newton steps, and the most Newton steps after them. Where Hessians are dear, those
    of `nearby` problems, whose optima are the `start`, spare some.
    """
    size = start.shape[1]
    if size == 0:
        zeros = np.zeros(len(start))
        return Minimum(start, zeros, start, zeros, start, start[:, :, None][:, :, :0], start, 0)
    if batch.cheap_hessian and size <= DENSE_LIMIT:
        short = box._replace(reach=np.where(np.isfinite(box.reach), _COLD_REACH, np.inf))
        return _newton(objective, batch, _at(objective, batch, start, box), short, min(max_steps, 2 * _NEWTON_STEPS))
    if size > DENSE_LIMIT:
        return descend(objective, batch, start, box, max_steps, tolerance() / 100)
    spent = 0
    if batch.dear_hessian and size <= _SECANT_LIMIT:
        near = _head_start(objective, batch, start, box, max_steps // 2, nearby)
        start, spent = near.position, near.evaluations
    # A Hessian costs about two gradients a coordinate, so Newton steps take over sooner where there are few.
    cheap, dear = steps or (30 + 2 * size, _NEWTON_STEPS)
    best = descend(objective, batch, start, box, min(max_steps - spent, cheap), tolerance() / 100)
    spent += best.evaluations
    return _newton(objective, batch, best._replace(evaluations=spent), box, min(max_steps, spent + dear))


def _head_start(
    objective: Objective, batch: Batch, start: np.ndarray, box: Box, max_steps: int, nearby: np.ndarray | None
) -> Minimum:
    """Newton steps that take no new Hessian. They mostly end at the optimum, but only a true Hessian can tell."""
    if nearby is None:
        first = descend(objective, batch, start, box, min(max_steps, _ROUGH_STEPS), tolerance() / 100)
        nearby = batch.hessian(objective, first.position)
    else:
        first = _at(objective, batch, start, box)
    return _newton(objective, batch, first, box, min(max_steps, first.evaluations + _NEWTON_STEPS), Secants(nearby))


def _at(objective: Objective, batch: Batch, start: np.ndarray, box: Box) -> Minimum:
    """Where Newton steps begin."""
    value, slope = batch.value_and_gradient(objective, start)
    return Minimum(start, value + (box.penalty * start).sum(1), slope + box.penalty, value, slope, None, start, 1)


def _newton(
    objective: Objective, batch: Batch, best: Minimum, box: Box, max_steps: int, secants: Secants | None = None
) -> Minimum:
    """Newton steps, which do not mind bad conditioning and which measure how far the optimum still is."""
    position, value, slope, spent = best.position, best.value, best.slope, best.evaluations
    going, goal = np.ones(len(value), bool), tolerance() / 100
    step, shortfall, hessian = np.zeros(slope.shape), np.zeros(len(value)), np.zeros((*slope.shape, slope.shape[1]))
    with task("Refining") as advance:
        while going.any():
            found = secants.at(position, slope) if secants else batch.among(going).hessian(objective, position)
            hessian[going] = found[going]
            below, above = np.maximum(box.lower - position, -box.reach), np.minimum(box.upper - position, box.reach)
            step[going], shortfall[going] = newton_step(slope[going], hessian[going], below[going], above[going])
            shortfall = np.where(np.isfinite(value) & np.isfinite(hessian).all((1, 2)), shortfall, np.inf)
            if spent >= max_steps:
                break
            pending, fraction = going & np.isfinite(value) & (shortfall >= 1e-4 * goal), 1.0
            # Close to the optimum, the decrease is smaller than the rounding error of a large log-likelihood.
            slack = np.where(shortfall < 100 * tolerance(), 10 * tolerance(), 0.0)
            while pending.any() and fraction > 1e-8:
                trial = np.clip(position + fraction * step, box.lower, box.upper)
                new_value, gradient = batch.among(pending).value_and_gradient(objective, trial)
                new_value = new_value + (box.penalty * trial).sum(1)
                better = (
                    pending & (new_value <= value - 1e-4 * fraction * shortfall + slack) & np.isfinite(gradient).all(1)
                )
                position, value = np.where(better[:, None], trial, position), np.where(better, new_value, value)
                slope = np.where(better[:, None], gradient + box.penalty, slope)
                pending, fraction = pending & ~better & (shortfall > goal), fraction / 4
            going, spent = going & np.isfinite(value) & ~pending & (shortfall >= goal), spent + 1
            advance(1)
    return Minimum(position, value, slope, shortfall, step, hessian, best.scale, spent)
