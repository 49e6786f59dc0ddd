"""Commands that judge models on held-out counts."""

from pathlib import Path
from typing import Annotated, Any

from dhp_jax.cli.choices import Choice
from dhp_jax.cli.options import Json, Seed, Source, TestFrom, option
from dhp_jax.cli.printing import data_record, emit, wrote
from dhp_jax.messages import show_progress
from dhp_jax.models.named import usual_rivals
from dhp_jax.output.files import write_csv
from dhp_jax.workflows import comparing

TableOut = Annotated[Path | None, option("Write the table here, as CSV.")]


def compare(
    source: Source,
    choice: Choice,
    test_from: TestFrom = None,
    check: Annotated[int, option("Set the best model's score among this many simulated test windows.")] = 0,
    out: TableOut = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Score several models (--model a,b) on held-out counts. The default models suit the data."""
    source.check_outputs(out)
    with show_progress():
        data = source.counts()
        train = data[: comparing.held_out_start(data, test_from)]
        names = choice.model.split(",") if choice.model else usual_rivals(train)
        models = {name: choice.build(train, name) for name in names}
        result = comparing.compare(data, models, test_from=test_from, **choice.fitting)
        record: dict[str, Any] = data_record(data) | {"models": result.table(), "by_series": result.by_series()}
        verdict: Any = ""
        if check:
            verdict = result.fits[result.best].score_check(result.test, key=seed, n_simulations=check)
            record["check"] = {"observed": verdict.observed, "simulated": verdict.simulated, "p_value": verdict.p_value}
    if out is not None:
        write_csv(result.table().reset_index(), out)
        wrote("the table", out)
    emit(as_json, record, result, verdict)
