"""Shrinking the fine shape of a season, unless it repeats from one cycle to the next.

The evidence takes the bins for independent, so it accepts the ups and downs of a single large epidemic as a season.
It takes a panel's series for independent too, and so counts an epidemic that they share many times.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy.special import softmax

from dhp_jax.models.grid import Grid
from dhp_jax.models.revision import Outlook
from dhp_jax.parts.base import set_at
from dhp_jax.parts.masking import for_any_terms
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


@for_any_terms
@compiled(light=True)
def _linearised(model: Any, grid: Grid, direction: Array) -> tuple[Array, Array]:
    """The errors, and the slopes of the means along a direction of the coefficients, in standard deviations.

    Feedback undoes part of any change in the season, so the slopes cannot be read from the design.
    """

    def predict(coefficients: Array) -> Outlook:
        return grid.prediction(set_at(model, ("modulation", "coefficients"), coefficients))

    prediction, slope = jax.jvp(predict, (model.modulation.coefficients,), (direction,))
    errors, scale = grid.standardised(model, prediction)
    return errors, scale * slope.mean


def design_effect(model: Any, grid: Grid) -> float:
    """The variance of the sum of the series' errors, over what the likelihood assumes by taking them as independent."""
    if grid.n_series == 1:  # This spares compiling for a model without overtones.
        return 1.0
    errors = np.asarray(_linearised(model, grid, np.zeros_like(model.modulation.coefficients))[0], float)
    return max(float((errors.sum(1) ** 2).sum() / ((errors**2).sum() + 1e-12)), 1.0)


def with_repeating_overtones(model: Any, usual: Any, grid: Grid, n_bins: int) -> Any:
    """A fit, with the prior spreads of the harmonics above the first cut to what the cycles support.

    Where series have coefficients of their own, it is their mean that must repeat.
    """
    modulation, spreads, start = model.modulation, np.array(model.modulation.shrinkage), 0
    values, widths = modulation.coefficients.reshape(len(spreads), -1), usual.modulation.shrinkage
    directions = np.eye(len(spreads), dtype=values.dtype).repeat(values.shape[1], 1)
    directions = directions.reshape(-1, *modulation.coefficients.shape)
    for term in modulation.terms:
        if isinstance(term, Harmonics) and term.order > 1:
            span = slice(start + 2, start + 2 * term.order)
            found = np.array([_linearised(model, grid, each) for each in directions[span]], float)[:, :, :n_bins]
            columns = found[:, 1].reshape(len(found), -1).T
            targets = found[0, 0].ravel() + columns @ values[span].mean(1)
            cycles = (np.arange(n_bins)[::-1] // term.period).repeat(grid.n_series)
            scale = repeating_scale(columns * widths[span], targets, cycles)
            spreads[span] = np.minimum(spreads[span], scale * widths[span])
        start += len(term.names())
    return set_at(model, ("modulation", "shrinkage"), spreads)
