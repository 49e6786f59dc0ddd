"""Commands that read a file and fit, sample, forecast or simulate one model."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from dhp_jax.assessment.ending import ending_doubts
from dhp_jax.cli.choices import Choice, fitted
from dhp_jax.cli.options import Json, Plot, Seed, Source, TestFrom, option
from dhp_jax.cli.printing import data_record, emit, result_record, wrote
from dhp_jax.data.counts import Counts
from dhp_jax.messages import WARNING, InputError, listed, show_progress, warn
from dhp_jax.output.archive import is_saved
from dhp_jax.output.files import csv_text, write_csv
from dhp_jax.output.tables import counts_table
from dhp_jax.results.result import Result
from dhp_jax.results.state import State
from dhp_jax.workflows import sampling

SavedOut = Annotated[Path | None, option("Save the result here, for dhp forecast and dhp.load.")]


def inspect(source: Source, as_json: Json = False) -> None:
    """Show how a file is understood."""
    saved = is_saved(source.path)
    data = fitted(source, Choice()).data if saved else source.counts()
    record = data_record(data)
    facts = {name: listed(value, 12) if isinstance(value, list | tuple) else value for name, value in record.items()}
    shown = {name.removeprefix("n_").replace("_", " "): value for name, value in facts.items() if name != "reading"}
    emit(
        as_json,
        record,
        "\n".join(note for note in data.notes if saved or not note.startswith(WARNING)),  # Reading has shown those.
        "\n".join(f"{name:<13} {value}" for name, value in shown.items() if value != ""),
    )


def learn(
    source: Source,
    method: Callable[[Counts], Result],
    test_from: str | None,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    source.check_outputs(out, plot)
    with show_progress():
        data = source.counts()
        first = data.n_bins if test_from is None else data.split_index(test_from)
        result = method(data if test_from is None else data[:first])
        record, scored = data_record(data) | result_record(result), ""
        if test_from is not None:
            score = result.score(data[first:])
            record |= {"test_log_likelihood": score.total, "test_standard_error": score.standard_error}
            record |= {"n_train_bins": first, "n_test_bins": data.n_bins - first}
            window = f"{data.n_bins - first:,} bins from {data.timeline.show(first)}"
            scored = f"Test log-likelihood {score.total:.3f} over {window}"
    if out is not None:
        # The test bins join the history, so that a forecast from the file starts where the data end.
        (result if test_from is None else result.update(data[first:])).save(out)
        wrote("the result", out)
    emit(as_json, record, result, scored)
    if plot is not None:
        result.plot(path=plot)
        wrote("the plot", plot)


def fit(
    source: Source,
    choice: Choice,
    test_from: TestFrom = None,
    out: SavedOut = None,
    plot: Plot = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Fit a model and print its summary. The seed changes nothing here."""
    learn(source, choice.fit, test_from, out, plot, as_json)


def sample(
    source: Source,
    choice: Choice,
    method: Annotated[str, option("nuts, laplace or svi.")] = "nuts",
    chains: Annotated[int, option("The number of chains.")] = 4,
    draws: Annotated[int, option("The draws kept from each chain.")] = 1000,
    warmup: Annotated[int, option("The tuning steps of each chain.")] = 500,
    target_accept: Annotated[float, option("Raise it if draws diverge.")] = 0.85,
    test_from: TestFrom = None,
    out: SavedOut = None,
    plot: Plot = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Draw from a model's posterior and print its summary."""
    if choice.fitting != Choice().fitting:
        raise InputError("Penalties and caps belong to dhp fit; a posterior has priors. Leave them out.")
    sizes = {"n_chains": chains, "n_draws": draws, "n_warmup": warmup}

    def draw(data: Counts) -> Result:
        return sampling.sample(data, choice.build(data), key=seed, method=method, target_accept=target_accept, **sizes)  # type: ignore[arg-type]

    learn(source, draw, test_from, out, plot, as_json)


def forecast(
    source: Source,
    choice: Choice,
    horizon: Annotated[int, option("The number of bins to forecast.")] = 8,
    paths: Annotated[int, option("The number of sampled paths.")] = 1000,
    out: Annotated[Path | None, option("Write the forecast here, as CSV.")] = None,
    hubverse: Annotated[bool, option("Use the hubverse quantile layout.", "--hubverse")] = False,
    plot: Annotated[Path | None, option("Where the picture goes. Default: NAME_forecast.png, unless --json.")] = None,
    no_plot: Annotated[bool, option("Write no picture.", "--no-plot")] = False,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Forecast from a table of counts or from a saved fit."""
    plot = None if no_plot else plot or (None if as_json else Path(f"{source.stem}_forecast.png"))
    source.check_outputs(out, plot)
    with show_progress():
        result = fitted(source, choice, Result | State)
        ahead = result.forecast(horizon, key=seed, n_paths=paths)
        doubts = result.misfits() + ending_doubts(result.members, result.data) if isinstance(result, Result) else []
    table = ahead.to_hubverse() if hubverse else ahead.table()
    record = data_record(result.data) | result_record(result, doubts) if isinstance(result, Result) else {}
    if out is not None:
        write_csv(table, out)
        wrote("the forecast", out)
    emit(
        as_json,
        record | {"forecast": table},
        *([csv_text(table).rstrip()] if hubverse and out is None else [result, ahead]),
    )
    for doubt in doubts:
        warn(doubt)
    if plot is not None:
        ahead.plot(path=plot)
        wrote("the plot", plot)


def simulate(
    source: Source,
    choice: Choice,
    horizon: Annotated[int | None, option("The number of bins. Default: as many as the data have.")] = None,
    out: Annotated[Path | None, option("Write the CSV here, not to standard output.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Simulate counts like those of a table or a saved fit, from an empty history."""
    source.check_outputs(out)
    with show_progress():
        result = fitted(source, choice)
        data = result.model.simulate(result.data.n_bins if horizon is None else horizon, key=seed, like=result.data)
    table = counts_table(data)
    if out is None:
        emit(as_json, data_record(data) | {"simulated": table}, csv_text(table).rstrip())
    else:
        write_csv(table, out)
        wrote("the simulated counts", out)
        emit(as_json, data_record(data), data)
