"""`dhp.fit`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from dhp_jax.data.counts import Counts, as_counts
from dhp_jax.inference.estimate import Estimate, enforce_cap, estimate_all, guessed_names, make_target
from dhp_jax.inference.lasso import penalised, penalty_vector
from dhp_jax.inference.space import Space
from dhp_jax.messages import InputError, listed, require_whole, warn
from dhp_jax.models.evaluation import prepare
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.results.fit import Fit
from dhp_jax.workflows.gaussian_process import estimate_gps
from dhp_jax.workflows.sparse import validated_penalties


def fit(
    data: Any,
    model: Any = None,
    *,
    priors: Mapping[str, Any] | None = None,
    ridge: float = 0.0,
    lasso: float | Mapping[str, float] | str | None = None,
    max_radius: float | None = None,
    method: str = "auto",
    solver: str = "auto",
    hyperparameters: str = "evidence",
    max_steps: int = 2000,
) -> Fit:
    """Estimate a model's free parameters. With no model, `dhp.models.auto()` builds one for the data.

    Args:
        data: `Counts`, an array or a pandas object.
        priors: numpyro distributions by parameter name, which make the estimate a posterior mode.
        ridge: a penalty on the sum of squared gains.
        lasso: a penalty on the sum of the gains between series and of the gains of marks, or one for each as
            {"cross": 5, "mark": 2}, or "auto" to choose them by validation. That is the default for `incident`.
        max_radius: a cap on the spectral radius, such as 0.99.
        method: how the likelihood is evaluated: "auto", "events", "scan" or "convolution".
        solver: for a GP model: "auto", "weights", "collapsed" or "optax".
        hyperparameters: how a GP model's scales are learned: "evidence", "validation" or "grid".
        max_steps: the most evaluations that the optimiser may take.
    """
    counts, model = checked(data, model)
    require_whole("max_steps", max_steps)
    if max_radius is not None and not max_radius > 0:
        raise InputError(f"max_radius must be above 0, not {max_radius}.")
    started, notes, selection = model.start(counts), [], None
    if model.has_gaussian_process:
        if ridge or lasso:
            raise InputError("A GP model's priors take the place of ridge and lasso. Set kernel_scale or cross_scale.")
        ways = {"solver": solver, "hyperparameters": hyperparameters, "priors": priors, "max_radius": max_radius}
        (estimate,), notes, selection = estimate_gps([started], [counts], max_steps=max_steps, **ways)  # type: ignore[arg-type]
        return announced(fit_of(counts, estimate, notes, selection))
    guessed = guessed_names(model, started)
    lasso = ("auto" if model.sparse and penalised(Space.of(started)) else 0.0) if lasso is None else lasso
    if lasso == "auto":
        if not penalised(Space.of(started)):
            raise InputError("The model has no gains between series, and no marks, to put a lasso on. Leave it out.")
        started, selection, note = validated_penalties(model, counts, method, priors=priors, ridge=ridge)
        lasso, guessed, notes = dict(selection.iloc[0, :-2]), [], [note]
    target = make_target(started, counts, prepare(started, counts, method), priors, ridge)
    options: dict[str, Any] = {"penalty": penalty_vector(target.space, lasso), "max_steps": max_steps}
    (estimate,) = estimate_all([target], guessed=guessed, **options)
    if max_radius is not None:
        estimate = enforce_cap(target, estimate, max_radius, **options)
    return announced(fit_of(counts, estimate, notes, selection))


def checked(data: Any, model: Any) -> tuple[Counts, Any]:
    """The counts and the model that a user's arguments stand for."""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"Read the file first, as in dhp.read({str(data)!r}).")
    counts = as_counts(data)
    if counts.n_bins < 2 or counts.n_missing == counts.n_bins * counts.n_series:
        raise InputError("Fitting needs at least 2 bins, and a count that is not missing. Pass more data.")
    if not isinstance(model, Hawkes):
        raise InputError(f"The model must be built first, as in dhp.models.geometric(), but is {model!r}.")
    return counts, model


def fit_of(data: Counts, estimate: Estimate, notes: Sequence[str] = (), selection: pd.DataFrame | None = None) -> Fit:
    scored = data.n_bins - estimate.model.burn_in * len(data.timeline.lengths)
    columns = {} if selection is None else {name: column.to_numpy(float) for name, column in selection.items()}
    return Fit(data, estimate, scored * data.n_series - data.n_missing, tuple(notes), columns)


def doubts(result: Fit) -> list[str]:
    found = result.estimate.doubts()
    if empty := [name for name, total in zip(result.data.series, result.data.totals(), strict=True) if not total]:
        found.append(f"The series {listed(empty)} has no events, so nothing is learned about its effects.")
    return found


def announced(result: Fit) -> Fit:
    """Warn of whatever is doubtful, and keep the same words in the fit's notes."""
    for message in (found := doubts(result)):
        warn(message)
    return replace(result, notes=(*result.notes, *found))
