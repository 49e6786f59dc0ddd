"""Rhythms that few series have, such as a fortnight or the first of the month. The counts must show them clearly."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import DAY, YEAR
from dhp_jax.models.regression import ENDING_NATS, Autoregression
from dhp_jax.models.screening import latest_known
from dhp_jax.parts.terms import Harmonics, MonthlyDays, Term, design_matrix

_DATED_CYCLES = (14 * DAY, 28 * DAY, YEAR / 12, 2 * YEAR)  # In seconds.
_UNDATED_CYCLES = (7.0, 24.0, 168.0, 365.25)  # In bins.
_DAYS = (*range(1, 31), -1)
_LEAST_CYCLES, _MOST_RHYTHMS = 4, 6
_FALSE_ALARM = 1e-4  # The chance of one for each test.
_COLUMN_COST = 4.0  # Rivals are ranked by their chi-squared statistics, less this for each column.
_NATS_A_BIN = 3.0  # At most, so that one odd bin ends no rhythm.
_LEAST_NEW = 0.1  # The variance that a wave must keep beside the model's terms. A whole one has 0.5.


def _candidates(data: Counts, most_harmonics: int) -> list[Term]:
    step = data.timeline.grid.seconds
    if step is None:
        periods, days = list(_UNDATED_CYCLES), False
    else:
        periods, days = [cycle / step for cycle in _DATED_CYCLES if step >= DAY], DAY <= step < 8 * DAY
    seen = [period for period in periods if 2 <= period <= data.n_bins / _LEAST_CYCLES]
    cycles = [Harmonics(period, min(int(period // 2), most_harmonics)) for period in seen]
    return [*cycles, *(MonthlyDays((day,)) for day in _DAYS if days)]


def _unexplained(data: Counts, terms: Sequence[Term], candidates: Sequence[Term]) -> np.ndarray:
    """The candidates' columns, less what a level and the terms can make of them."""
    bins = np.arange(data.n_bins)
    known, new = (design_matrix(tuple(each), data.timeline, bins).mean(2) for each in (terms, candidates))
    known = np.column_stack([np.ones(len(bins)), known])
    return new - known @ np.linalg.lstsq(known, new, rcond=None)[0]


def _tests(data: Counts, terms: Sequence[Term], candidates: Sequence[Term]) -> list[list[np.ndarray]]:
    """For each candidate, the sets of columns that are tested: its first two, and all.

    Waves that the terms already hold are left out, as the second of a fortnight is the first of a week. A cycle
    whose first wave they hold is not tested.
    """
    left = _unexplained(data, terms, candidates).var(0)
    edges = np.cumsum([len(each.names()) for each in candidates])[:-1]
    tests = []
    for term, columns in zip(candidates, np.split(np.arange(len(left)), edges), strict=True):
        kept = columns[left[columns] > _LEAST_NEW] if isinstance(term, Harmonics) else columns
        tests.append([kept[:2], kept] if len(kept) and kept[0] <= columns[0] + 1 else [])
    return tests


def _clarity(data: Counts, terms: Sequence[Term], candidates: Sequence[Term]) -> np.ndarray:
    """How much each would add to the terms, or 0 where that could be chance."""
    plain, robust = Autoregression(data, terms).scores(candidates)
    least, clarity = np.minimum(plain, robust) ** 2, np.zeros(len(candidates))
    for index, tests in enumerate(_tests(data, terms, candidates)):
        passed = [columns for columns in tests if chdtrc(len(columns), least[columns].sum()) < _FALSE_ALARM]
        clarity[index] = max([0.0, *((plain[columns] ** 2 - _COLUMN_COST).sum() for columns in passed)])
    return clarity


def further_rhythms(data: Counts, terms: Sequence[Term], most_harmonics: int) -> list[Term]:
    """Those that clearly explain more than the terms do, the clearest first."""
    data, found = latest_known(data), list[Term]()
    candidates = _candidates(data, most_harmonics)
    while candidates and len(found) < _MOST_RHYTHMS:
        if not (clarity := _clarity(data, [*terms, *found], candidates)).any():
            break
        found.append(candidates.pop(int(clarity.argmax())))
    return found


def _has_ended(data: Counts, terms: Sequence[Term], rhythm: Term) -> bool:
    """Whether the counts since some bin are far better explained without it, as when a habit of reporting changes."""
    model = Autoregression(data, [rhythm, *terms])
    effect = _unexplained(data, terms, [rhythm]) @ model.fitted.coefficients[: len(rhythm.names())]
    return bool(model.gains(-effect).clip(-_NATS_A_BIN, _NATS_A_BIN)[::-1].cumsum().max() > ENDING_NATS)


def still_clear(data: Counts, terms: Sequence[Term], rhythms: Sequence[Term]) -> list[Term]:
    """Without those that have ended, or that the terms and the other rhythms have made needless."""

    def is_clear(rhythm: Term) -> bool:
        latest, known = latest_known(data), [*terms, *(each for each in rhythms if each is not rhythm)]
        return bool(_clarity(latest, known, [rhythm]).any()) and not _has_ended(latest, known, rhythm)

    return [*filter(is_clear, rhythms)]
