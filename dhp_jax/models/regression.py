"""Log-linear regressions in NumPy. They need no compiling, and so suit quick looks at the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dhp_jax.data.counts import Counts
from dhp_jax.parts.observations import size_start
from dhp_jax.parts.terms import Term, design_matrix

_STEPS, _ROUNDS = 12, 3
_DECAYS = (1.0, 0.3, 0.05)  # Of the running means of past counts, which stand in for a kernel.
_WIDE = 3.0  # The spread of a prior that leaves a coefficient free, yet finite where all its counts are 0.
_LARGEST_ERROR = 3.0  # standard deviations
_RUNS = (4, 16)  # The lengths, in bins, over which errors may go together.
ENDING_NATS = 5.0  # A pattern has ended if the latest counts are this much likelier without it.

Rows = Float[np.ndarray, "row"]
Columns = Float[np.ndarray, "row column"]
ByColumn = Float[np.ndarray, "column"]


def _mean(columns: Columns, coefficients: ByColumn, exposure: Rows | float) -> Rows:
    return exposure * np.exp((columns @ coefficients).clip(-20, 40))


def regression(
    counts: Rows, columns: Columns, spreads: ByColumn, size: float, exposure: Rows | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of a log-linear negative binomial mean under normal priors, and their covariance."""
    mean = (counts + exposure * counts.mean() / np.mean(exposure)) / 2 + 1e-3
    for _ in range(_STEPS):
        weighted = columns.T * (mean / (1 + mean / size))
        covariance = np.linalg.inv(weighted @ columns + np.diag(spreads**-2.0))
        coefficients = covariance @ (weighted @ (np.log(mean / exposure) + counts / mean - 1))
        mean = _mean(columns, coefficients, exposure)
    return coefficients, covariance


def _error_of_sum(values: Float[np.ndarray, "bin column"]) -> ByColumn:
    """It is at least their norm, so that a few outliers make no clear sum, and more where they come in runs."""
    sums = np.cumsum(values - values.mean(0), axis=0)
    in_runs = [((sums[width:] - sums[:-width]) ** 2).sum(0) / width for width in _RUNS]
    return np.sqrt(np.max([(values**2).sum(0), *in_runs], axis=0) + 1e-18)


class Fitted(NamedTuple):
    coefficients: ByColumn
    covariance: np.ndarray
    errors: Rows  # In standard deviations.
    roots: Rows  # Of the rows' weights.
    mean: Rows
    size: float


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Of the known counts on some terms and on the logs of recent counts. A panel's series share the coefficients."""

    data: Counts
    terms: Sequence[Term]
    own_spread: float = 0.0  # The prior spread of each series' own coefficients around the shared ones.

    @cached_property
    def _cells(self) -> tuple[np.ndarray, ...]:
        """The bin and the series of each row."""
        return np.nonzero(~np.isnan(self.data.dense()))

    def _columns(self, terms: Sequence[Term]) -> Columns:
        """Centred within each series, or a covariate that differs between them would stand in for their levels."""
        design = design_matrix(tuple(terms), self.data.timeline, np.arange(self.data.n_bins))
        return (design - design.mean(0))[self._cells[0], :, self._cells[1] % design.shape[2]]

    @cached_property
    def _design(self) -> Columns:
        """The terms come first."""
        past = pd.DataFrame(self.data.dense()).shift(1)
        logs = [(past.ewm(alpha=decay, ignore_na=True).mean() + 0.5).pipe(np.log) for decay in _DECAYS]
        recent = [(each - each.mean()).fillna(0.0).to_numpy()[self._cells] for each in logs]
        return np.column_stack([self._columns(self.terms), *recent, np.ones(len(self._cells[0]))])

    def _with_departures(self, counts: Rows, shared: Rows, size: float) -> Rows:
        if self.data.n_series == 1 or not self.own_spread:
            return shared
        mean, spreads = shared.copy(), np.full(self._design.shape[1], self.own_spread)
        for rows in pd.Series(counts).groupby(self._cells[1]).indices.values():
            own, _ = regression(counts[rows], self._design[rows], spreads, size, shared[rows])
            mean[rows] = _mean(self._design[rows], own, shared[rows])
        return mean

    @cached_property
    def fitted(self) -> Fitted:
        """In rounds, each of which takes the negative binomial's size from the errors of the last."""
        counts, size = self.data.dense()[self._cells], size_start(self.data)
        levels = np.exp(pd.Series(np.log(counts + 0.5)).groupby(self._cells[1]).transform("mean").to_numpy())
        spreads = np.full(self._design.shape[1], _WIDE)
        for _ in range(_ROUNDS):
            coefficients, covariance = regression(counts, self._design, spreads, size, levels)
            mean = self._with_departures(counts, _mean(self._design, coefficients, levels), size)
            weights = mean / (1 + mean / size)
            errors = ((counts / mean - 1) * np.sqrt(weights)).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
            size = 1 / np.clip((weights * (errors**2 - weights / mean)).sum() / (weights**2).sum(), 1e-6, 10)
        return Fitted(coefficients, covariance, errors, np.sqrt(weights), mean, size)

    def _pulls(self, columns: Columns) -> Float[np.ndarray, "bin column"]:
        """The products of columns with the errors, summed in each bin, as a panel's series share their shocks."""
        return np.add.reduceat(columns * self.fitted.errors[:, None], np.unique(self._cells[0], return_index=True)[1])

    def scores(self, candidates: Sequence[Term]) -> tuple[ByColumn, ByColumn]:
        """The score statistic for adding each of their columns, in the regression's standard errors and robust ones."""
        roots = self.fitted.roots[:, None]
        known, columns = roots * self._design, roots * self._columns(candidates)
        columns -= known @ (self.fitted.covariance @ (known.T @ columns))
        pulls = self._pulls(columns)
        totals = np.abs(pulls.sum(0))
        return totals / np.sqrt((columns**2).sum(0) + _WIDE**-2), totals / _error_of_sum(pulls)

    def gains(self, shifts: Float[np.ndarray, "bin"]) -> Float[np.ndarray, "bin"]:
        """In each bin's log-likelihood, from adding these to the log of its means."""
        counts, shift = self.data.dense()[self._cells], shifts[self._cells[0]]
        mean, size = self.fitted.mean, self.fitted.size
        changes = counts * shift - (counts + size) * np.log1p(np.expm1(shift) * mean / (size + mean))
        return np.bincount(self._cells[0], changes, len(shifts))

    def zero_chances(self) -> Float[np.ndarray, "bin series"]:
        """NaN where the count is missing."""
        chances = np.full((self.data.n_bins, self.data.n_series), np.nan)
        chances[self._cells] = np.exp(-self.fitted.size * np.log1p(self.fitted.mean / self.fitted.size))
        return chances

    def standard_errors(self) -> ByColumn:
        """The greater of the regression's own and the robust ones."""
        pulls = self._pulls(self.fitted.roots[:, None] * self._design) @ self.fitted.covariance
        return np.maximum(np.sqrt(np.diag(self.fitted.covariance)), _error_of_sum(pulls))
