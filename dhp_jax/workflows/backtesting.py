"""`dhp.backtest`: forecasts from rolling origins, scored against what happened."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from dhp_jax.assessment.scoring_rules import diebold_mariano, naive_samples, sample_scores
from dhp_jax.data.counts import Counts
from dhp_jax.data.limits import check_size
from dhp_jax.data.seasons import calendar_periods, in_bins, main_period
from dhp_jax.messages import InputError, require_whole, task
from dhp_jax.models.course import Course
from dhp_jax.output.tables import Summary, show_frame
from dhp_jax.prediction.paths import scored_paths
from dhp_jax.recursions.keys import key_for
from dhp_jax.results.checks import Calibration
from dhp_jax.results.state import State
from dhp_jax.workflows.comparing import held_out_start
from dhp_jax.workflows.fitting import checked, fit

MODEL = "model"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """`scores` has a row for each forecaster, origin, horizon and series. Origins are the first bins forecast."""

    scores: pd.DataFrame
    calibration: Calibration  # Of one-step predictions over the whole test window.
    step: int

    def table(self) -> pd.DataFrame:
        """Mean scores. The log score is better when higher, and the others when lower; references have none."""
        return self.scores.drop(columns=["origin", "series"]).groupby(["forecaster", "horizon"], sort=False).mean()

    def tests(self) -> pd.DataFrame:
        """The model's weighted interval score over each reference's, with a Diebold-Mariano test."""
        totals, rows = self.scores.pivot_table("wis", ["horizon", "origin"], "forecaster", "sum"), {}
        for reference in totals.columns.drop(MODEL):
            for horizon, each in totals.groupby("horizon"):
                statistic, chance = diebold_mariano(
                    (each[MODEL] - each[reference]).to_numpy(), -(-horizon // self.step)
                )
                ratio = each[MODEL].sum() / each[reference].sum() if each[reference].any() else np.nan
                rows[reference, horizon] = {"relative_wis": ratio, "statistic": statistic, "p_value": chance}
        return pd.DataFrame(rows).T.rename_axis(["reference", "horizon"])

    def summary(self) -> Summary:
        title = f"Forecasts from {self.scores['origin'].nunique()} origins. Lower is better for rps and wis."
        tables = (show_frame(table.reset_index(), ".3f", index=False) for table in (self.table(), self.tests()))
        return Summary("\n\n".join([title, *tables, self.calibration.summary()]))

    def __repr__(self) -> str:
        return str(self.summary())


def _references(data: Counts, period: float | None) -> dict[str, int]:
    """The season of the seasonal reference is the shortest that the calendar suggests."""
    period = in_bins(period or 0) or min(calendar_periods(data).values(), default=None) or main_period(data)
    return {"naive": 1} | ({"seasonal naive": round(period)} if period and period < data.n_bins - 1 else {})


def backtest(
    data: Any,
    model: Any = None,
    *,
    key: PRNGKeyArray | int,
    horizon: int = 4,
    test_from: Any = None,
    n_origins: int = 100,
    n_fits: int = 3,
    n_paths: int = 1000,
    period: float | None = None,
    **options: Any,
) -> Backtest:
    """Forecast 1 to `horizon` bins ahead from origins spread over the test window (default: the last fifth).

    Each forecast sees only earlier counts, and the known covariates of its own bins. `options` go to `dhp.fit`.

    Args:
        n_origins: the most origins to use.
        n_fits: how many times the model is fitted, at evenly spaced origins.
        period: of the seasonal naive reference, in bins.
    """
    counts, model = checked(data, model)
    for name, value in (("horizon", horizon), ("n_origins", n_origins), ("n_fits", n_fits), ("n_paths", n_paths)):
        require_whole(name, value)
    first = held_out_start(counts, test_from)
    if first + horizon > counts.n_bins or first < counts.timeline.edges[-2] + 2:
        raise InputError(
            f"The test window must hold {horizon} bins and lie inside the last run. "
            "Move test_from, or shorten the horizon."
        )
    check_size("cells", n_paths * horizon * counts.n_series, "These forecasts", "Ask for fewer paths or bins.")
    step = -(-(counts.n_bins - horizon + 1 - first) // n_origins)
    origins = np.arange(first, counts.n_bins - horizon + 1, step)
    values, references = counts.dense(), _references(counts[:first], period)
    filled = values.copy()
    filled[counts.entries.bins, counts.entries.series] = counts.filled()
    stages = np.array_split(origins, min(n_fits, len(origins)))
    scores, residuals = [], []
    with task("Backtesting", len(origins)) as advance:
        for stage, end in zip(stages, [*(later[0] for later in stages[1:]), counts.n_bins], strict=True):
            result = fit(counts[: stage[0]], model, **options)
            residuals.append(result.calibration(counts[stage[0] : end], key=key).residuals)
            state = result.state
            for origin in stage.tolist():
                if origin > stage[0]:
                    new = counts[origin - step : origin]
                    # Filling a missing bin needs all the earlier ones.
                    state = (
                        State.after(counts[:origin], state.members, state.draws) if new.n_missing else state.update(new)
                    )
                advance(1)
                if np.isnan(observed := values[origin : origin + horizon]).all():
                    continue
                paths, log_score = scored_paths(
                    state.draws or state.members,
                    state.draw_memories or state.memories,
                    Course(counts.timeline.window(origin, origin + horizon), state.latest, state.gap),
                    np.nan_to_num(observed),
                    n_paths,
                    key_for(key, origin),
                )
                found = {MODEL: {"log_score": log_score, **sample_scores(paths, observed)}}
                for name, length in references.items():
                    found[name] = sample_scores(naive_samples(filled[:origin], horizon, length), observed)
                ahead, series = np.nonzero(~np.isnan(observed))
                cells = {
                    "origin": counts.timeline.labels([origin])[0],
                    "horizon": ahead + 1,
                    "series": np.array(counts.series)[series],
                }
                for name, columns in found.items():
                    scores.append(
                        pd.DataFrame({"forecaster": name, **cells, **{k: v[ahead, series] for k, v in columns.items()}})
                    )
    if not scores:
        raise InputError("Every count that would be forecast is missing. Move test_from, or leave those bins out.")
    table = pd.concat(scores).sort_values(["forecaster", "horizon"], kind="stable", ignore_index=True)
    return Backtest(table, Calibration(pd.concat(residuals, ignore_index=True)), step)
