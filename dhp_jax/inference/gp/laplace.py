"""The mode and the Laplace approximation around it, for given hyperparameters."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import linalg, optimize

from dhp_jax.data.limits import check_size
from dhp_jax.inference.estimate import Estimate
from dhp_jax.inference.gp.collapsed import Collapsed
from dhp_jax.inference.gp.learning import is_hyperparameter
from dhp_jax.inference.gp.mode import Mode, derivatives
from dhp_jax.inference.gp.problem import Problem
from dhp_jax.inference.gp.weights import Stored, WeightSpace, coloured, weight_space
from dhp_jax.inference.objective import Batch, unstack_all
from dhp_jax.inference.optimise import tolerance
from dhp_jax.messages import InputError
from dhp_jax.models.simulation import radius_of
from dhp_jax.parts.observations import Poisson
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.covariances import Interpolated


def _summary(fitted: Any, point: Array, mode: Mode, solver: WeightSpace, problem: Problem) -> tuple[Any, ...]:
    """The curvature is that of the likelihood itself, to which the corner of the rectifier adds nothing."""
    rows = len(problem.grid.counts)
    latent = mode.latent[:rows] + problem.offset(fitted)
    curvature = derivatives(lambda latent, smoothing: problem.terms(fitted, latent, smoothing), latent, 0.0)[1]
    curvature = jnp.pad(curvature * ((latent > 0) | (fitted.link(latent) > 0)), [(0, len(mode.latent) - rows), (0, 0)])
    root = solver.root(curvature, curvature)[1]
    if not isinstance(fitted.observation, Poisson):
        root = jnp.where(jnp.isfinite(root).all(), root, solver.root(curvature, jnp.maximum(curvature, 0.0))[1])
    return fitted, point, root, problem.grid.by_series(fitted).sum(), mode.shortfall, mode.steps


def _in_weight_space(max_steps: int, given: tuple[Any, Problem]) -> tuple[Any, ...]:
    model, problem = given
    solver = weight_space(model, problem)
    mode = problem.mode(model, solver, True, max_steps)
    return _summary(coloured(model, mode.point), mode.point, mode, solver, problem)


def _capped(max_steps: int, penalty: Array, given: tuple[Any, Problem]) -> tuple[Any, ...]:
    model, problem = given
    solver = Stored.of(model, problem, with_kernel=True)
    mode = problem.mode(model, solver, True, max_steps, penalty)
    return _summary(coloured(model, mode.point), mode.point, mode, solver, problem)


def _collapsed(max_steps: int, given: tuple[Any, Problem, Interpolated]) -> tuple[Any, ...]:
    model, problem, lag_covariance = given
    solver = Collapsed.of(model, problem, lag_covariance)
    mode = problem.mode(model, solver, True, max_steps)
    fitted = solver.projected_model(model, mode.point)
    point = jnp.concatenate([fitted.baseline.whiten(), fitted.channels[0].kernel.whiten()]).T
    return _summary(fitted, point, mode, solver.low_rank, problem)


def _estimates(found: tuple[Any, ...]) -> list[Estimate]:
    models, points, roots, likelihoods, shortfalls, steps = found
    models, estimates = unstack_all(models), []
    entries = models[0].parameters()  # The models have one shape.
    held = tuple(name for name, entry in entries.items() if name not in ("baseline", "kernel") and not entry.fixed)
    learned = sum(entries[name].value.size for name in held if is_hyperparameter(entries[name]))
    for row, (model, point, root) in enumerate(zip(models, points, roots, strict=True)):
        size, nothing = len(point), np.zeros(point.size, bool)
        covariance = np.zeros((point.size, point.size))
        for target, block in enumerate(root):
            covariance[target::size, target::size] = linalg.cho_solve(
                (block, True), np.eye(len(block)), check_finite=False
            )
        shortfall, effective = float(shortfalls[row]), float(point.size - covariance.trace() + learned)
        estimates.append(
            Estimate(
                model,
                float(likelihoods[row]),
                shortfall,
                shortfall < tolerance(),
                int(steps[row]),
                effective,
                point.T.ravel(),
                nothing,
                nothing,
                covariance,
                held,
            )
        )
    return estimates


def check_features(model: Any, rows: int) -> None:
    size = len(model.baseline.unit)
    coordinates = model.baseline.n_whitened + model.channels[0].kernel.n_whitened
    check_size(
        "cells",
        max(coordinates, rows * (size > 1)) * coordinates * 4,
        f"A GP for each pair of {size} series",
        "Fit fewer series, or use dhp.fit_many.",
    )


@compiled()
def _interpolation_loss(kernel: Any) -> Array:
    variance = jnp.sum(kernel.prior.components(kernel.lags()[:, 0, 0])[0] ** 2, axis=0)
    return jnp.max(variance - jnp.sum(kernel.factor() ** 2, axis=1)) / variance[0]


def choose_solver(model: Any) -> str:
    """Weight space, unless its knots would miss a noticeable part of the kernel's prior variance."""
    kernel = model.channels[0].kernel
    exact = len(kernel.knots) == kernel.max_lag or len(kernel.unit) > 1
    return "weights" if exact or float(_interpolation_loss(kernel)) < 1e-8 else "collapsed"


def laplace(
    models: Sequence[Any], problems: Sequence[Problem], solver: str, max_steps: int, devices: Sequence[Any] = ()
) -> list[Estimate]:
    steps = (min(max_steps, 300),)
    if solver == "weights":
        return _estimates(
            Batch(list(zip(models, problems, strict=True)), devices).call(_in_weight_space, options=steps)
        )
    estimates = []
    for model, problem in zip(models, problems, strict=True):
        kernel = model.channels[0].kernel
        if len(kernel.unit) > 1:
            raise InputError("The collapsed solver takes one series. Use solver='weights'.")
        lags = Interpolated.of(kernel.prior, kernel.max_lag)
        estimates += _estimates(Batch([(model, problem, lags)]).call(_collapsed, options=steps))
    return estimates


def capped(estimate: Estimate, problem: Problem, cap: float, max_steps: int) -> Estimate:
    """The mode under the least penalty on the kernel's positive part that brings the branching ratio to `cap`."""
    size = problem.grid.n_series
    if float(radius_of(estimate.model, size)) <= cap:
        return estimate
    check_size("cells", 4 * len(problem.places) * estimate.position.size, "A cap on this GP", "Fit fewer bins.")
    batch, tried = Batch([(estimate.model, problem)]), []

    def excess(log_penalty: float) -> float:
        (found,) = _estimates(batch.call(_capped, np.exp([log_penalty]), options=(min(max_steps, 300),)))
        tried.append((float(radius_of(found.model, size)) - cap, found))
        return tried[-1][0]

    high = np.log(float(np.sum(problem.grid.counts)) + 1) + 3
    if excess(high) > 0:
        return dataclasses.replace(estimate, converged=False)
    if excess(high - 25) > 0:
        optimize.brentq(excess, high - 25, high, xtol=1e-7)
    return max((pair for pair in tried if pair[0] <= 0), key=lambda pair: pair[0])[1]
