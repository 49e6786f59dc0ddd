"""From the options that describe a model to the model itself."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from dhp_jax.cli.options import Source, option
from dhp_jax.data.counts import Counts
from dhp_jax.data.reading import read_matrix
from dhp_jax.messages import InputError, listed
from dhp_jax.models.named import NAMES, named, options_of
from dhp_jax.output.archive import is_saved, load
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
    period: Annotated[float | None, _model("The length of a season, in bins.")] = None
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

    def build(self, data: Counts, name: str | None = None) -> Any:
        """The chosen model or, in a comparison, the named one with those of the options that it takes."""
        skipped = ("model", "trials", "ridge", "lasso", "hyperparameters", "max_radius")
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


def _hours(text: str) -> tuple[float, float] | None:
    if text == "none":
        return None
    try:
        first, last = map(float, text.split("-"))
    except ValueError:
        raise InputError(f"Cannot read the hours {text!r}. Write them like 23-7, or none.") from None
    return first, last
