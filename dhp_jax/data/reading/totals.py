"""From running totals to counts."""

import numpy as np
import pandas as pd

from dhp_jax.data.grid import show_time
from dhp_jax.messages import listed, warn

_LEAST_YEAR = 10  # A smaller total can halve by a correction.
_FOLLOWING, _BACKLOG = 20, 10  # A first total is doubted at `_BACKLOG` times each of this many rises after it.


def rises(rows: pd.DataFrame, notes: list[str]) -> pd.Series:
    """The counts, from rows of time, series and value in order of time. A series' first total is its first count."""
    restarts = _restarts(rows)
    laps = rows["value"].groupby([rows["series"], restarts.searchsorted(rows["time"], "right")])
    counts = laps.diff().where(laps.cumcount() > 0, rows["value"])
    notes.append("The values are cumulative, so each count is the rise since the row before.")
    if len(restarts):
        notes.append(f"The totals start again each year, at {listed(map(show_time, restarts))}.")
    _check_first_totals(rows, counts)
    return counts


def _restarts(rows: pd.DataFrame) -> pd.Index:
    """The times at which the totals of all series together halve, if that happens once a year."""
    times, before = rows["time"], rows.groupby("series")["value"].shift()
    sums = pd.DataFrame({"now": rows["value"], "before": before}).dropna().groupby(times).sum()
    falls = sums.index[(sums["now"] < sums["before"] / 2) & (sums["before"] >= _LEAST_YEAR)]
    if not isinstance(falls, pd.DatetimeIndex) or falls.empty:
        return falls[:0]
    edges = falls.insert(0, times.iloc[0]).insert(len(falls) + 1, times.iloc[-1])
    days = (edges[1:] - edges[:-1]).days
    # One fall must be at the turn of the year, give or take the days by which numbered weeks miss it.
    earlier = times[times < falls[0]].max()
    new_year = (earlier - pd.Timedelta(days=7)).year < (falls[0] + pd.Timedelta(days=4)).year
    yearly = days.max() < 380 and (days[1:-1].min() > 350 if len(falls) > 1 else new_year)
    return falls if yearly else falls[:0]


def _check_first_totals(rows: pd.DataFrame, counts: pd.Series) -> None:
    place = rows.groupby("series").cumcount()
    following = counts[place.between(1, _FOLLOWING)].groupby(rows["series"]).agg(["max", "count"])
    following = following[following["count"] >= _FOLLOWING / 2]
    largest = rows["series"][place == 0].map(following["max"])
    if len(doubted := largest.index[counts[place == 0] > _BACKLOG * np.maximum(largest, 1)]):
        first = rows.loc[doubted[0]]
        warn(
            f"The first total, {first['value']:,.0f} on line {first['line']:.0f}, is far above the rises after it"
            + f" (so are those of {len(doubted) - 1:,} more series)" * (len(doubted) > 1)
            + ", and is taken as the count of one bin. If counting began earlier, add a row before it with a blank "
            "total, or use data[1:]."
        )


def without_needless_blanks(rows: pd.DataFrame, bins: np.ndarray) -> pd.DataFrame:
    """A blank total need not make its bin unknown, if another row of the bin has one."""
    known = rows["value"].notna()
    return rows[known | ~known.groupby([bins, rows["series"]]).transform("any")].copy()
