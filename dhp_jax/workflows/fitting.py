"""`dhp.fit`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dhp_jax.data.counts import Counts, as_counts
from dhp_jax.data.events import Events
from dhp_jax.inference.estimate import Estimate, enforce_cap, estimate_all, guessed_names, make_target
from dhp_jax.inference.lasso import penalised, penalty_vector
from dhp_jax.inference.space import Space
from dhp_jax.inference.valleys import finished
from dhp_jax.messages import InputError, require_whole
from dhp_jax.models.automatic import Auto, auto
from dhp_jax.models.evaluation import prepare
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.named import named
from dhp_jax.results.fit import Fit, announced
from dhp_jax.results.result import Result
from dhp_jax.workflows.averaging import description, estimate_average
from dhp_jax.workflows.gaussian_process import estimate_gps
from dhp_jax.workflows.sparse import validated_penalties


class Found(NamedTuple):
    """An estimate, notes on how it was reached and, by column, the table of any candidates."""

    estimate: Estimate
    notes: Sequence[str] = ()
    selection: Any = None

    def columns(self) -> dict[str, np.ndarray]:
        return (
            {} if self.selection is None else {name: np.asarray(each, float) for name, each in self.selection.items()}
        )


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
        model: a model, or one of the names that the command line takes.
        priors: numpyro distributions by parameter name, which make the estimate a posterior mode. Estimates, intervals
            and draws keep within a bounded one.
        ridge: a penalty on the sum of squared gains.
        lasso: a penalty on the sum of the gains between series and of the gains of marks, or one for each as
            {"cross": 5, "mark": 2}, or "auto" to choose them by validation. That is the default for `incident`.
        max_radius: a cap on the spectral radius, such as 0.99.
        method: how a parametric likelihood is evaluated: "auto", "events", "scan" or "convolution".
        solver: for a GP model: "auto", "weights", "collapsed" or "optax".
        hyperparameters: how a GP model's scales are learned: "evidence", "validation" or "grid".
        max_steps: the most evaluations that the optimiser may take.
    """
    counts, model = checked(data, model)
    require_whole("max_steps", max_steps)
    if max_radius is not None and not max_radius > 0:
        raise InputError(f"max_radius must be above 0, not {max_radius}.")
    ways = {"solver": solver, "hyperparameters": hyperparameters}
    found = estimate_of(counts, model, priors, ridge, lasso, max_radius, method, max_steps, **ways)
    return announced(fit_of(counts, found))


def estimate_of(
    data: Counts,
    model: Any,
    priors: Mapping[str, Any] | None = None,
    ridge: float = 0.0,
    lasso: Any = None,
    max_radius: float | None = None,
    method: str = "auto",
    max_steps: int = 2000,
    **ways: Any,
) -> Found:
    """By whichever procedure the model calls for."""
    notes, selection = [], None
    for name, prior in (priors or {}).items():
        if not hasattr(prior, "log_prob"):
            raise InputError(f"The prior of {name} must be a numpyro distribution. To hold a value, use model.fix.")
    if isinstance(model, Auto) and model.suits_events(data):
        model = model.for_events(data)
        notes = description(model, data)
    if isinstance(model, Auto) or model.has_gaussian_process:
        if ridge or lasso:
            raise InputError(
                f"The {model.name} model shrinks its own gains. For ridge or lasso, use geometric or incident."
            )
        if isinstance(model, Auto):
            return Found(*estimate_average(model, data, priors, max_radius, max_steps))
        (estimate,), notes, selection = estimate_gps(
            [model.start(data)], [data], priors=priors, max_radius=max_radius, max_steps=max_steps, **ways
        )
        return Found(estimate, notes, selection)
    started = model.start(data)
    guessed = guessed_names(model, started)
    if lasso == "auto" or (lasso is None and model.sparse):
        if penalised(Space.of(started)):
            started, selection, note = validated_penalties(model, data, method, priors=priors, ridge=ridge)
            lasso, guessed, notes = dict(selection.iloc[0, :-2]), [], [*notes, note]
        elif lasso:
            raise InputError("The model has no gains between series, and no marks, to put a lasso on. Leave it out.")
    target = make_target(started, data, prepare(started, data, method), priors, ridge)
    penalty = penalty_vector(target.space, lasso) if lasso else 0.0
    options: dict[str, Any] = {"penalty": penalty, "n_bins": data.n_bins, "max_steps": max_steps}
    (estimate,) = estimate_all([target], guessed=guessed, **options)
    estimate = finished(target, estimate, **options)
    estimate = estimate if max_radius is None else enforce_cap(target, estimate, max_radius, **options)
    return Found(estimate, notes, selection)


def checked(data: Any, model: Any) -> tuple[Counts, Any]:
    """The counts and the model that a user's arguments stand for."""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"Read the file first, as in dhp.read({str(data)!r}).")
    if isinstance(data, Events):
        raise InputError("These are exact event times. Use dhp.continuous.fit, or count them with events.bin(width).")
    counts = as_counts(data)
    if counts.n_bins < 2 or counts.n_missing == counts.n_bins * counts.n_series:
        raise InputError("Fitting needs at least 2 bins, and a count that is not missing. Pass more data.")
    model = auto() if model is None else named(model, counts) if isinstance(model, str) else model
    if isinstance(model, Result):
        raise InputError("This is a fit, not a model. Pass its .model, or None for the default model.")
    if not isinstance(model, Hawkes | Auto):
        raise InputError(f"The model must be built first, as in dhp.models.geometric(), but is {model!r}.")
    return counts, model


def fit_of(data: Counts, found: Found) -> Fit:
    scored = data.n_bins - found.estimate.model.burn_in * len(data.timeline.lengths)
    return Fit(data, found.estimate, scored * data.n_series - data.n_missing, tuple(found.notes), found.columns())
