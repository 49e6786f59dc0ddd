"""From the options that describe a model to the model itself."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from dhp_jax.cli.options import Source, option
from dhp_jax.data.counts import Counts
from dhp_jax.data.reading import read_matrix
from dhp_jax.messages import InputError, choose, listed
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.named import NAMES, named, options_of, usual_rivals
from dhp_jax.models.parametric import SEASONAL_BENCHMARKS
from dhp_jax.output.archive import is_saved, load
from dhp_jax.output.tables import tabulated
from dhp_jax.parts.base import Parameter
from dhp_jax.parts.observations import Binomial
from dhp_jax.results.fit import Fit
from dhp_jax.results.result import Result
from dhp_jax.workflows.fitting import fit


def _model(help: str, *names: str) -> Any:
    return option(help, *names, panel="Model")


@dataclass
class Choice:
    model: Annotated[str | None, _model(f"One of {', '.join(NAMES)}. The default is auto.")] = None
    family: Annotated[str | None, _model("poisson, nbinom, zip, zinb or binomial.")] = None
    period: Annotated[float | None, _model("The length of a season in bins, or 0 for none.")] = None
    trend: Annotated[bool | None, _model("Give the baseline a trend.", "--trend")] = None
    holidays: Annotated[str | None, _model("Use a country's public holidays, as US or DE-BY.")] = None
    max_lag: Annotated[int | None, _model("The longest lag of a GP or benchmark kernel.")] = None
    link: Annotated[str | None, _model("For gp: relu or softplus.")] = None
    night: Annotated[str | None, _model("For incident: the night hours, as 23-7, or none.")] = None
    per_pair: Annotated[bool | None, _model("For geometric: a decay for each pair of series.", "--per-pair")] = None
    presample: Annotated[str | None, _model("What came before the first bin: empty or warm.")] = None
    trials: Annotated[int | None, _model("The ceiling of binomial counts.")] = None
    adjacency: Annotated[Path | None, _model("For endemic-epidemic: a table of neighbours.")] = None
    offset: Annotated[Path | None, _model("For endemic-epidemic: a table of populations.")] = None
    ridge: Annotated[float, _model("A penalty on squared gains.")] = 0.0
    lasso: Annotated[str | None, _model("A penalty on cross and mark gains, or auto.")] = None
    hyperparameters: Annotated[str, _model("For gp: evidence, validation or grid.")] = "evidence"
    max_radius: Annotated[float | None, _model("A cap on the spectral radius.")] = None
    fix: Annotated[list[str] | None, _model("Hold a parameter of one number, as decay=0.2. May repeat.")] = None

    def build(self, data: Counts, *, alone: bool = False) -> Any:
        """With `alone`, the model is for each series by itself."""
        return self._with_fixed([self._named(data)], data.select(data.series[0]) if alone else data)[0]

    def rivals(self, data: Counts) -> dict[str, Any]:
        """The models of a comparison, each with those of the options that it takes."""
        barred = SEASONAL_BENCHMARKS if self.period == 0 else ()
        names = self.model.split(",") if self.model else [name for name in usual_rivals(data) if name not in barred]
        return dict(zip(names, self._with_fixed([self._named(data, name) for name in names], data), strict=True))

    def _with_fixed(self, models: list[Any], data: Counts) -> list[Any]:
        """Each value is held in every model that has the parameter."""
        if not self.fix:
            return models
        known = [_parameters(model, data) for model in models]
        if not any(isinstance(model, Hawkes) for model in models):
            raise InputError("The default model settles its own parameters. For --fix, add --model geometric.")
        for name, value in map(_assignment, self.fix):
            choose("parameter of one number", name, dict.fromkeys(each for own in known for each in own))
            models = [
                _holding(model, own[name], value) if name in own else model
                for model, own in zip(models, known, strict=True)
            ]
        return models

    def _named(self, data: Counts, name: str | None = None) -> Any:
        skipped = ("model", "trials", "fix", *self.fitting)
        options = {key: value for key, value in vars(self).items() if value is not None and key not in skipped}
        chosen = name or self.model or "auto"
        if (unused := [key for key in options if key not in options_of(chosen)]) and name is None:
            flags = listed(f"--{key.replace('_', '-')}" for key in unused)
            raise InputError(f"The model {chosen} does not use {flags}. Leave it out, or choose another --model.")
        readers = {
            "family": lambda family: Binomial(self.trials) if family == "binomial" else family,
            "adjacency": lambda path: read_matrix(path, data.series),
            "offset": lambda path: read_matrix(path, data.series)[:, 0],
            "night": _hours,
            "period": lambda period: period or _no_season(chosen),
        }
        used = {
            key: readers[key](value) if key in readers else value for key, value in options.items() if key not in unused
        }
        return named(chosen, data, **used)

    @property
    def fitting(self) -> dict[str, Any]:
        lasso = float(self.lasso) if self.lasso and self.lasso.replace(".", "", 1).isdigit() else self.lasso
        return {
            "ridge": self.ridge,
            "lasso": lasso,
            "hyperparameters": self.hyperparameters,
            "max_radius": self.max_radius,
        }

    def fit(self, data: Counts) -> Fit:
        return fit(data, self.build(data), **self.fitting)


def fitted(source: Source, choice: Choice, accepted: Any = Result) -> Any:
    """The saved fit that the file holds, or the chosen model fitted to the counts that it holds."""
    if not is_saved(source.path):
        return choice.fit(source.counts())
    if choice != Choice():
        raise InputError(f"{source.file} is a saved fit, whose model is settled. Leave out the model options.")
    result = load(source.path)
    if not isinstance(result, accepted):
        raise InputError(
            f"{source.file} holds a {type(result).__name__}, which this command cannot use. Open it with dhp.load."
        )
    return result


def _parameters(model: Any, data: Counts) -> dict[str, Parameter]:
    """Those that hold one number, and would be estimated."""
    entries = tabulated(model.start(data)) if isinstance(model, Hawkes) else []
    return {entry.name: entry for entry in entries if entry.value.size == 1 and not entry.fixed}


def _holding(model: Hawkes, entry: Parameter, value: float) -> Hawkes:
    values = np.full_like(entry.value, value)
    if not entry.constraint.contains(values).all():
        raise InputError(f"{entry.name} must be {entry.constraint.description}, not {value:g}. Change --fix.")
    return model.with_values({entry.name: values}).fix(entry.name)


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(f"Cannot read --fix {text!r}. Write a parameter and a number, like decay=0.2.") from None


def _no_season(model: str) -> tuple[()] | None:
    """As the model takes it. The default model would read None as leave to find one."""
    if model in SEASONAL_BENCHMARKS:
        raise InputError(f"The model {model} always has a season. Leave out --period 0, or choose another --model.")
    return () if model == "auto" else None


def _hours(text: str) -> tuple[float, float] | None:
    if text == "none":
        return None
    try:
        first, last = map(float, text.split("-"))
    except ValueError:
        raise InputError(f"Cannot read the hours {text!r}. Write them like 23-7, or none.") from None
    return first, last
