"""Where each count falls in its one-step predictive distribution."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dhp_jax.assessment.held_out import pointwise_and_prediction
from dhp_jax.data.counts import Counts
from dhp_jax.inference.objective import unstack
from dhp_jax.messages import InputError
from dhp_jax.models.grid import prepare_grid
from dhp_jax.prediction.members import Members
from dhp_jax.recursions.devices import put

COVERAGES = (0.5, 0.8, 0.95)
_LARGEST_RESIDUAL, _CLEAR, _MOST_CORRELATION = 4.0, 3.0, 0.95  # The first two are in standard deviations.


def _one_step_ahead(members: Members, data: Counts, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are scored, and for every cell its count, its mean, and the chances of less and of no more."""
    grid, rows = put(prepare_grid(members.member(0), data)), slice(first, data.n_bins)
    counts, sums = np.asarray(grid.counts)[rows], np.zeros((3, data.n_bins - first, data.n_series))
    for model, weight in members.each():
        prediction = unstack(pointwise_and_prediction(model, grid)[1], rows)
        mean, cdf = prediction.mean, prediction.family(model.observation).tame().cdf
        sums += weight * np.array(
            [mean, np.where(counts > 0, cdf(np.maximum(counts - 1, 0), mean), 0.0), cdf(counts, mean)]
        )
    return np.asarray(grid.weights)[rows] != 0, np.concatenate([counts[None], sums])


def _residuals(below: np.ndarray, at_most: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    inside = 0.5 if rng is None else rng.uniform(size=below.shape)
    return special.ndtri((below + inside * (at_most - below)).clip(1e-15, 1 - 1e-15))


def residual_table(members: Members, data: Counts, first: int, rng: np.random.Generator | None) -> pd.DataFrame:
    """`below` is the predicted chance of a smaller count, and `at_most` that of one no larger."""
    scored, cells = _one_step_ahead(members, data, first)
    (bins, series), (counts, expected, below, at_most) = np.nonzero(scored), cells[:, scored]
    columns = {
        "time": data.timeline.labels(first + bins),
        "series": pd.Categorical.from_codes(series, list(data.series)),
        "count": counts.astype(np.int64),
        "expected": expected,
        "below": below,
        "at_most": at_most,
        "residual": _residuals(below, at_most, rng),
    }
    return pd.DataFrame(columns)


def shock_correlation(model: Any, data: Counts) -> float | None:
    """How the series' errors beyond the Poisson's go together within a bin, if they clearly do.

    Two residuals covary by that correlation times their loadings: the roots of the shares of variance beyond the
    Poisson's. The estimate is the least-squares slope over all pairs.
    """
    scored, (_, mean, below, at_most) = _one_step_ahead(Members.single(model), data, 0)
    variance = np.maximum(model.observation.usual_variance(mean), 1e-30)
    loadings = np.where(scored, 1 - mean / variance, 0).clip(min=0) ** 0.5
    residuals = _residuals(below, at_most, np.random.default_rng(0)).clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    products, weight = ((each.sum(1) ** 2 - (each**2).sum(1)).sum() / 2 for each in (loadings * residuals, loadings**2))
    return min(float(products / weight), _MOST_CORRELATION) if products > _CLEAR * weight**0.5 > 0 else None


def transform_below(below: np.ndarray, at_most: np.ndarray, level: float) -> np.ndarray:
    """The non-randomised probability integral transform of Czado, Gneiting and Held (2009), at one level."""
    return ((level - below) / np.maximum(at_most - below, 1e-300)).clip(0, 1) if level < 1 else np.ones(np.shape(below))


def covered(below: np.ndarray, at_most: np.ndarray, coverage: float) -> np.ndarray:
    """How much of each count's step lies in the central interval. Its mean is `coverage` under a true model."""
    if not 0 <= coverage <= 1:
        raise InputError(f"An interval's coverage must lie from 0 to 1, as 0.95 does, and not be {coverage}.")
    return transform_below(below, at_most, (1 + coverage) / 2) - transform_below(below, at_most, (1 - coverage) / 2)


def pit_histogram(table: pd.DataFrame, bins: int = 10) -> np.ndarray:
    steps = table["below"].to_numpy(), table["at_most"].to_numpy()
    return np.diff([transform_below(*steps, level).mean() for level in np.linspace(0, 1, bins + 1)])


def autocorrelation(table: pd.DataFrame, max_lag: int) -> np.ndarray:
    """Of the residuals at lags 1 and up, pooled over the series."""
    values = table.pivot_table("residual", "time", "series", observed=True).to_numpy()
    values = np.nan_to_num(values - np.nanmean(values, axis=0))
    lags = range(1, min(max_lag, len(values) - 1) + 1)
    return np.array([np.sum(values[lag:] * values[:-lag]) for lag in lags]) / max(np.sum(values**2), 1e-300)
