"""Shrinking the fine shape of a season, unless it repeats from one cycle to the next.

The evidence takes the bins for independent, so it accepts the ups and downs of a single large epidemic as a season.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy.special import softmax

from dhp_jax.models.grid import Grid
from dhp_jax.parts.base import set_at
from dhp_jax.parts.feedback import Prediction
from dhp_jax.parts.terms import Harmonics
from dhp_jax.recursions.compiling import compiled

SCALES = np.geomspace(1 / 16, 8, 29)  # As factors on the usual prior spreads.
SHARED_PRIOR, OWN_PRIOR = (-0.5 * (np.log(SCALES / centre) / 1.2) ** 2 for centre in (0.35, 0.25))
_MOST_GROUPS = 20  # Further cycles join the groups in turn.

Columns = Float[np.ndarray, "bins term"]
Rows = Float[np.ndarray, "bins"]


def shared_coefficients(columns: Columns, targets: Rows, cycles: Rows) -> Float[np.ndarray, "term"]:
    """The posterior mean of the coefficients that all cycles share, in a regression where each adds some of its own.

    The errors have variance 1. The scales of the shared and the own coefficients are averaged over `SCALES`.
    """
    groups = [cycles % _MOST_GROUPS == group for group in np.unique(cycles % _MOST_GROUPS)]
    information = np.array([columns[rows].T @ columns[rows] for rows in groups])
    pulls = np.array([columns[rows].T @ targets[rows, None] for rows in groups])
    variances = SCALES.reshape(-1, 1, 1, 1) ** 2

    def integrated(information: np.ndarray, pulls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each scale of prior, the log evidence, and the matrix that discounts a pull for those coefficients."""
        widened = np.eye(columns.shape[1]) + variances * information
        discount = np.linalg.inv(widened)
        return ((variances * pulls * (discount @ pulls)).sum((2, 3)) - np.linalg.slogdet(widened)[1]) / 2, discount

    own, discount = integrated(information, pulls)
    left = (discount @ pulls).sum(1)
    shared, discount = integrated((discount @ information).sum(1), left)
    weights = softmax(shared + own.sum(1) + SHARED_PRIOR[:, None] + OWN_PRIOR)
    return np.tensordot(weights, variances * discount @ left, 2)[:, 0]


def repeating_scale(columns: Columns, targets: Rows, cycles: Rows) -> float:
    """The prior scale with which a plain ridge regression comes nearest to the part that the cycles share."""
    information = columns.T @ columns
    precisions = information + np.eye(columns.shape[1]) / SCALES[:, None, None] ** 2
    misses = np.linalg.inv(precisions) @ (targets @ columns) - shared_coefficients(columns, targets, cycles)
    return float(SCALES[(misses @ information * misses).sum(1).argmin()])


@compiled()
def _linearised(model: Any, grid: Grid, direction: Array) -> tuple[Array, Array]:
    """The errors, and the slopes of the means along a direction of the coefficients, in standard deviations.

    Feedback undoes part of any change in the season, so the slopes cannot be read from the design.
    """

    def predict(coefficients: Array) -> Prediction:
        return grid.prediction(set_at(model, ("modulation", "coefficients"), coefficients))

    prediction, slope = jax.jvp(predict, (model.modulation.coefficients,), (direction,))
    errors, scale = grid.standardised(model, prediction)
    return errors, scale * slope.mean


def with_repeating_overtones(model: Any, usual: Any, grid: Grid, n_bins: int) -> Any:
    """A fit to one series, with the prior spreads of the harmonics above the first cut to what the cycles support."""
    modulation, spreads, start = model.modulation, np.array(model.modulation.shrinkage), 0
    directions = np.eye(len(spreads), dtype=modulation.coefficients.dtype)
    for term in modulation.terms:
        if isinstance(term, Harmonics) and term.order > 1:
            span = slice(start + 2, start + 2 * term.order)
            found = np.array([_linearised(model, grid, each) for each in directions[span]], float)[..., :n_bins, 0]
            errors, columns, widths = found[0, 0], found[:, 1].T, usual.modulation.shrinkage[span]
            targets, cycles = errors + columns @ modulation.coefficients[span], np.arange(n_bins)[::-1] // term.period
            spreads[span] = np.minimum(spreads[span], repeating_scale(columns * widths, targets, cycles) * widths)
        start += len(term.names())
    return set_at(model, ("modulation", "shrinkage"), spreads)
