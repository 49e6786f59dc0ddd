"""The one-step-ahead log score of later counts, with parameters frozen."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy.special import logsumexp

from dhp_jax.data.counts import Counts
from dhp_jax.messages import require_whole, warn
from dhp_jax.models.evaluation import choose_method, prepare
from dhp_jax.models.grid import Grid, prepare_grid
from dhp_jax.models.revision import Outlook
from dhp_jax.parts.links import MEAN_FLOOR
from dhp_jax.parts.masking import for_any_terms
from dhp_jax.prediction.members import Members
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import put


@dataclass(frozen=True, eq=False)
class Score:
    """Log predictive probabilities, summed within consecutive blocks of bins (rows) for each series (columns)."""

    blocks: pd.DataFrame

    @property
    def total(self) -> float:
        return float(self.blocks.to_numpy().sum())

    @property
    def by_series(self) -> pd.Series:
        return self.blocks.sum()

    @property
    def standard_error(self) -> float:
        """Of the total, treating the blocks as independent."""
        return float(self.blocks.sum(axis=1).std() * np.sqrt(len(self.blocks)))

    def __sub__(self, other: "Score") -> "Score":
        return Score(self.blocks - other.blocks)

    def __float__(self) -> float:
        return self.total

    def __repr__(self) -> str:
        return f"Score({self.total:.2f}, standard error {self.standard_error:.2f})"


@for_any_terms
@compiled()
def by_series(model: Any, prepared: Any) -> Array:
    return prepared.by_series(model)


@for_any_terms
@compiled(light=True)
def pointwise_and_prediction(model: Any, grid: Grid) -> tuple[Array, Outlook]:
    prediction = grid.prediction(model)
    return grid.pointwise(model, prediction), prediction


def log_probabilities(members: Members, data: Counts, first: int = 0) -> np.ndarray:
    """Of each count from bin `first` on, given all before it, under the mixture of the members. Missing bins get 0."""
    model = members.member(0)
    grid, rows = put(prepare_grid(model, data)), slice(first, data.n_bins)
    mixture, floored = np.array(-np.inf), 0.0
    for model, weight in members.each():
        pointwise, (mean, *_) = jax.device_get(pointwise_and_prediction(model, grid))
        mixture = np.logaddexp(mixture, np.log(max(weight, 1e-300)) + pointwise[rows])
        floored += weight * ((mean[rows] < MEAN_FLOOR) & (np.asarray(grid.counts)[rows] > 0))
    if model.link is not None and (hits := int((np.asarray(floored) > 0.999).sum())):
        warn(f"{hits} positive counts had a predicted mean of zero, and were scored at a floor of {MEAN_FLOOR:g}.")
    return mixture


def _edges(data: Counts, first: int, blocks: int) -> np.ndarray:
    require_whole("blocks", blocks)
    return np.unique(np.linspace(first, data.n_bins, blocks + 1).round().astype(int))


def _labelled(table: Any, data: Counts, edges: np.ndarray) -> Score:
    return Score(pd.DataFrame(table, index=data.timeline.labels(edges[:-1]), columns=list(data.series)))


def block_score(pointwise: np.ndarray, data: Counts, first: int, blocks: int) -> Score:
    """From the log-probability of each count from bin `first` on."""
    edges = _edges(data, first, blocks)
    return _labelled([pointwise[low:high].sum(0) for low, high in pairwise(edges - first)], data, edges)


def score(members: Members, data: Counts, first: int, blocks: int = 4) -> Score:
    model = members.member(0)
    if choose_method(model, data) != "events":
        return block_score(log_probabilities(members, data, first), data, first, blocks)
    # Only sums over stretches are cheap here, so members are mixed for a block at a time, not a bin.
    edges = _edges(data, first, blocks)
    stretches = [put(prepare(model, data[: int(edge)], like=data)) for edge in edges]
    sums = np.array([[by_series(model, each) for each in stretches] for model, _ in members.each()])
    return _labelled(logsumexp(np.diff(sums, axis=1), axis=0, b=members.weights[:, None, None]), data, edges)
