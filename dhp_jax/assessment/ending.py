"""Whether the data end on counts that would mislead a forecast, such as those of a period that is not yet over."""

from dhp_jax.assessment.calibration import residual_table
from dhp_jax.data.counts import Counts
from dhp_jax.data.gaps import closing_gap, unreported
from dhp_jax.data.grid import show_time
from dhp_jax.messages import counted, listed, rounded
from dhp_jax.models.evaluation import is_sparse
from dhp_jax.prediction.members import Members

_CHANCE, _FACTOR = 0.01, 2.0  # The chance is that of a false alarm in each direction, over all the series.


def ending_doubts(members: Members, data: Counts) -> list[str]:
    """Warnings about the last counts that a forecast takes as known."""
    gap = closing_gap(data)
    return _ended_series(data, gap) + _unusual_counts(members, data, gap)


def _ended_series(data: Counts, gap: int) -> list[str]:
    pairs = zip(data.series, unreported(data), strict=True)
    ended = [f"{name} ({counted(behind, 'period')})" for name, behind in pairs if behind > gap]
    said = (
        f"The latest counts are missing in {listed(ended, 3)}. The forecast fills in so long a gap and takes that as "
        "real, so its ranges there may be too narrow. Leave out those periods, or a series that has ended."
    )
    return [said] * bool(ended)


def _unusual_counts(members: Members, data: Counts, gap: int) -> list[str]:
    """The series' last counts that are both improbable and under half, or over twice, what was expected."""
    if is_sparse(data):
        return []
    last = residual_table(members, data, data.n_bins - 1 - gap, None).drop_duplicates("series", keep="last")
    chance = _CHANCE / data.n_series
    low = (last["at_most"] < chance) & (last["count"] < last["expected"] / _FACTOR)
    high = (1 - last["below"] < chance) & (last["count"] > last["expected"] * _FACTOR)
    causes = {"low": (low, "the period is incomplete"), "high": (high, "it holds a backlog or an error")}
    found = []
    for side, (chosen, cause) in causes.items():
        for when, rows in last[chosen].groupby("time"):
            counts = [
                f"{count:,} against {rounded(expected)} expected" + f" in {series}" * (data.n_series > 1)
                for series, count, expected in rows[["series", "count", "expected"]].to_numpy()
            ]
            found.append(
                f"The last period, {show_time(when)}, is unusually {side}: {listed(counts, 3)}. "
                f"The forecast takes that as real. If {cause}, leave it out."
            )
    return found
