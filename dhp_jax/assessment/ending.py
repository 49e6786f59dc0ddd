"""Whether the data end on counts that would mislead a forecast, such as those of a period that is not yet over."""

from dhp_jax.assessment.calibration import residual_table
from dhp_jax.data.counts import Counts
from dhp_jax.data.gaps import before_gap, closing_gap, unreported
from dhp_jax.messages import counted, listed
from dhp_jax.models.evaluation import is_sparse
from dhp_jax.prediction.members import Members

_CHANCE, _FACTOR = 0.01, 2.0  # The chance is that of a false alarm in each direction, over all the series.


def ending_doubts(members: Members, data: Counts) -> list[str]:
    """Warnings about the last counts that a forecast takes as known."""
    known = before_gap(data, closing_gap(data))
    return _late_series(known) + _unusual_counts(members, known)


def _late_series(data: Counts) -> list[str]:
    late = [
        f"{name} ({counted(gap, 'period')})" for name, gap in zip(data.series, unreported(data), strict=True) if gap
    ]
    said = (
        f"The latest counts are missing in {listed(late, 3)}. The forecast fills them in and takes them as real, so "
        "its ranges there may be too narrow. Leave out those periods, or a series that has ended."
    )
    return [said] * bool(late)


def _unusual_counts(members: Members, data: Counts) -> list[str]:
    """Last counts that are both improbable and under half, or over twice, what was expected."""
    if is_sparse(data):
        return []
    last = residual_table(members, data, data.n_bins - 1, None)
    chance, when = _CHANCE / data.n_series, data.timeline.show(data.n_bins - 1)
    low = (last["at_most"] < chance) & (last["count"] < last["expected"] / _FACTOR)
    high = (1 - last["below"] < chance) & (last["count"] > last["expected"] * _FACTOR)
    causes = {"low": (low, "the period is incomplete"), "high": (high, "it holds a backlog or an error")}
    found = []
    for side, (chosen, cause) in causes.items():
        counts = [
            f"{count:,} against {expected:,.1f} expected" + f" in {series}" * (data.n_series > 1)
            for series, count, expected in last.loc[chosen, ["series", "count", "expected"]].to_numpy()
        ]
        if counts:
            found.append(
                f"The last period, {when}, is unusually {side}: {listed(counts, 3)}. "
                f"The forecast takes that as real. If {cause}, leave it out."
            )
    return found
