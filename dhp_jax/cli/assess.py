"""Commands that judge models on held-out counts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from dhp_jax import continuous
from dhp_jax.cli.choices import Choice, fitted
from dhp_jax.cli.options import Json, Plot, Seed, Source, TestFrom, option
from dhp_jax.cli.printing import data_record, emit, result_record, wrote
from dhp_jax.data.counts import Counts
from dhp_jax.data.gaps import before_gap, unreported
from dhp_jax.messages import InputError, show_progress
from dhp_jax.models.evaluation import is_sparse
from dhp_jax.output.archive import is_saved
from dhp_jax.output.files import write_csv
from dhp_jax.workflows import backtesting, comparing, reporting

TableOut = Annotated[Path | None, option("Write the table here, as CSV.")]


def _exact(help: str, *names: str) -> Any:
    return option(help, *names, panel="Continuous time")


@dataclass
class Exact:
    continuous: Annotated[bool, _exact("Rank continuous-time models of the exact event times.", "--continuous")] = False
    two_way: Annotated[bool, _exact("Only exponential against gamma with a season.", "--two-way")] = False
    start: Annotated[str | None, _exact("When watching began.")] = None
    end: Annotated[str | None, _exact("When it ended. Default: at the last event.")] = None
    unit: Annotated[str, _exact("The unit in which dates, --period and --jitter are measured.")] = "1D"
    jitter: Annotated[float | None, _exact("Spread tied events over this length of time.")] = None


def _compare_exact(source: Source, exact: Exact, period: float | None, seed: int) -> tuple[Any, dict[str, Any]]:
    events = source.events(start=exact.start, end=exact.end, unit=exact.unit)
    events = events if exact.jitter is None else events.jittered(exact.jitter, key=seed)
    ranking = continuous.compare(events, period=period, two_way=exact.two_way)
    return ranking, {"n_events": len(events), "n_series": events.n_series, "reading": events.notes}


def compare(
    source: Source,
    choice: Choice,
    exact: Exact,
    test_from: TestFrom = None,
    check: Annotated[int, option("Set the best model's score among this many simulated test windows.")] = 0,
    out: TableOut = None,
    plot: Annotated[Path | None, option("Write the QQ plots of --continuous, or the picture of --check, here.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Score several models (--model a,b) on held-out counts. The default models suit the data."""
    source.check_outputs(out, plot)
    if exact.continuous and (choice != Choice(period=choice.period) or source.bin or test_from or check):
        raise InputError("--continuous ranks its own models on all the events. Of the model options it takes --period.")
    if not exact.continuous and (exact != Exact() or (plot and not check)):
        raise InputError("Those options belong to a comparison of exact event times. Add --continuous.")
    verdict: Any = ""
    with show_progress():
        if exact.continuous:
            result, record = _compare_exact(source, exact, choice.period, seed)
        else:
            data = source.counts()
            train = data[: comparing.held_out_start(data, test_from)]
            result = comparing.compare(data, choice.rivals(train), test_from=test_from, **choice.fitting)
            record = data_record(data) | {"by_series": result.by_series()}
        if check:
            verdict = result.fits[result.best].score_check(result.test, key=seed, n_simulations=check)
            record["check"] = {"observed": verdict.observed, "simulated": verdict.simulated, "p_value": verdict.p_value}
    if out is not None:
        write_csv(result.table().reset_index(), out)
        wrote("the table", out)
    emit(as_json, record | {"best": result.best, "models": result.table()}, result, verdict)
    if plot is not None:
        (verdict or result).plot(path=plot)
        wrote("the plot", plot)


def backtest(
    source: Source,
    choice: Choice,
    test_from: TestFrom = None,
    horizon: Annotated[int, option("Forecast from 1 up to this many bins ahead.")] = 4,
    origins: Annotated[int, option("The most forecast origins.")] = 100,
    fits: Annotated[int, option("How many times the model is fitted along the way.")] = 3,
    out: TableOut = None,
    plot: Plot = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Score forecasts from rolling origins against naive ones, check calibration and list alerts."""
    source.check_outputs(out, plot)
    with show_progress():
        data = source.counts()
        result = _backtest(data, choice, test_from, key=seed, horizon=horizon, n_origins=origins, n_fits=fits)
    checks = result.calibration
    record = {"scores": result.table(), "tests": result.tests(), "alerts": checks.alerts()}
    if out is not None:
        write_csv(result.scores, out)
        wrote("every score", out)
    emit(
        as_json, data_record(data) | record | {"pit": checks.pit(), "autocorrelation": checks.autocorrelation()}, result
    )
    if plot is not None:
        checks.plot(path=plot)
        wrote("the plot", plot)


def _backtest(data: Counts, choice: Choice, test_from: str | None, **options: Any) -> backtesting.Backtest:
    model = choice.build(data[: comparing.held_out_start(data, test_from)])
    return backtesting.backtest(data, model, test_from=test_from, period=choice.period, **choice.fitting, **options)


def report(
    source: Source,
    choice: Choice,
    horizon: Annotated[int, option("The number of bins to forecast.")] = 8,
    test_from: Annotated[str | None, option("Where the checks on held-out counts begin.")] = None,
    out: Annotated[Path | None, option("Where the page goes. Default: NAME_report.html.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write one HTML page on a table of counts or a saved fit, for a general reader."""
    out = out or Path(f"{source.stem}_report.html")
    source.check_outputs(out)
    with show_progress():
        result, checks = fitted(source, choice), None
        known = before_gap(result.data, int(unreported(result.data).min()))
        if not is_saved(source.path) and known.n_bins >= 30 and not is_sparse(known):
            checks = _backtest(
                known, choice, test_from, key=seed, horizon=min(max(horizon, 1), 4), n_origins=40, n_fits=1
            )
        title = "Simulated example" if source.file == "example" else source.stem.replace("_", " ")
        reporting.report(result, out, key=seed, horizon=horizon, title=f"Forecast report: {title}", backtest=checks)
    wrote("the report", out)
    emit(as_json, data_record(result.data) | result_record(result) | {"report": str(out)}, out)
