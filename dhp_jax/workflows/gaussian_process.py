"""Fitting a model with Gaussian-process parts: hyperparameters first, then the mode."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.counts import Counts
from dhp_jax.inference.estimate import Estimate, enforce_cap, estimate_all, make_target
from dhp_jax.inference.gp.laplace import capped, check_features, choose_solver, laplace
from dhp_jax.inference.gp.learning import GOAL, Learning, is_hyperparameter, learn, search_grid
from dhp_jax.inference.gp.problem import Problem, is_regression
from dhp_jax.inference.space import Space
from dhp_jax.inference.threads import one_blas_thread
from dhp_jax.messages import InputError, choose, task
from dhp_jax.models.evaluation import prepare
from dhp_jax.parts.gaussian import GaussianPart
from dhp_jax.parts.links import Relu
from dhp_jax.recursions.devices import placed

_LEARNING_BINS = 20_000  # Hyperparameters are learned on at most this many of the latest bins.


@one_blas_thread()
def estimate_gps(
    models: Sequence[Any],
    datasets: Sequence[Counts],
    *,
    solver: str = "auto",
    hyperparameters: str = "evidence",
    priors: Mapping[str, Any] | None = None,
    max_radius: float | None = None,
    max_steps: int = 2000,
    devices: Sequence[Any] = (),
    at_least: int = 0,
) -> tuple[list[Estimate], list[str], pd.DataFrame | None]:
    """For started models of one shape: their estimates, notes on the method, and the table of any grid."""
    choose("solver", solver, ["auto", "weights", "collapsed", "optax"])
    choose("way to learn hyperparameters", hyperparameters, ["evidence", "validation", "grid"])
    for name in priors or {}:
        choose("parameter", name, models[0].parameters())
    if not is_regression(models[0]):
        if solver not in ("auto", "optax"):
            raise InputError(f"The {solver} solver needs a model as dhp.models.gp builds it. Use solver='optax'.")
        found = [_by_optax(*pair, priors, max_radius, max_steps) for pair in zip(models, datasets, strict=True)]
        return found, ["The scales of the priors were held at their starting values."], None
    check_features(models[0], datasets[0].n_bins)
    problems = [Problem.of(model, data, at_least) for model, data in zip(models, datasets, strict=True)]
    recent, notes, table, shortfalls = problems, [], None, np.zeros(len(models))
    free = Space.of(models[0], is_hyperparameter).size
    if free and max(at_least, *(data.n_bins for data in datasets)) > _LEARNING_BINS:
        pairs = zip(models, datasets, strict=True)
        recent = [Problem.of(model, data[-_LEARNING_BINS:], _LEARNING_BINS) for model, data in pairs]
        notes.append(f"Hyperparameters were learned on the last {_LEARNING_BINS:,} bins.")
    if free and hyperparameters == "grid":
        models, (*_, table) = zip(*map(search_grid, models, recent), strict=True)
        notes.append("The scales of the priors were chosen on a grid, by the score of the last fifth of the bins.")
    if Space.of(models[0], is_hyperparameter).size:
        forward = hyperparameters == "validation"
        learnings = [Learning.of(*pair, priors or {}, forward) for pair in zip(models, recent, strict=True)]
        models, shortfalls = learn(learnings, max_steps, devices)
        way = "forward validation" if forward else "Laplace evidence"
        notes.append(f"Values marked as learned maximise the {way}. Bands take them as given.")
    with task("Finding the mode"):
        if solver == "optax":
            held = [name for name, entry in models[0].parameters().items() if is_hyperparameter(entry)]
            found = [
                _by_optax(m.fix(*held), data, None, max_radius, max_steps)
                for m, data in zip(models, datasets, strict=True)
            ]
        else:
            wanted = {choose_solver(model) for model in models} if solver == "auto" else {solver}
            found = laplace(models, problems, min(wanted), max_steps, devices)
            if max_radius is not None:
                found = [capped(*pair, max_radius, max_steps) for pair in zip(found, problems, strict=True)]
    for row in np.flatnonzero(~(shortfalls < 20 * GOAL)):
        found[row] = dataclasses.replace(found[row], converged=False, shortfall=float(shortfalls[row]))
    return found, notes, table


def _by_optax(model: Any, data: Counts, priors: Any, max_radius: float | None, max_steps: int) -> Estimate:
    """The generic optimiser. The scales of the priors are held, since a joint mode would shrink them to nothing."""
    entries = model.parameters().items()
    model = model.fix(
        *(name for name, entry in entries if isinstance(entry.part, GaussianPart) and is_hyperparameter(entry))
    )
    link, prepared = model.link, prepare(model, data)
    widths = min(data.rates().mean(), 1) * 10.0 ** -np.arange(1, 9) if isinstance(link, Relu) else [None]
    for width in widths:
        model = model if width is None else model.replace(link=link.replace(smoothing=width))
        target = make_target(model, data, prepared, priors)
        (estimate,) = estimate_all([target], max_steps=max_steps)
        model = estimate.model
    if max_radius is not None:
        estimate = enforce_cap(target, estimate, max_radius, max_steps=max_steps)
    model = estimate.model.replace(link=link)
    with placed():
        return dataclasses.replace(estimate, model=model, log_likelihood=float(model.log_likelihood(data)))
