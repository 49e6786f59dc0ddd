"""Pooling normal approximations and drawing from them, within what the bounds and the data allow."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from dhp_jax.inference.space import Slot, Space
from dhp_jax.parts.baselines import Constant, LogLinear
from dhp_jax.parts.observations import Surging
from dhp_jax.recursions.spectral import eigen

_SWEEPS, _SWEPT_VALUES = 100, 10**9
_WIDEST = 2.0  # A greater error on the log scale says that the approximation has failed, not that anything goes.
_LEAST_RATE = 1e-3  # As a share of the estimate.


def _is_added_rate(slot: Slot, model: Any) -> bool:
    """Whether the slot is the log of a steady baseline, to which excitation is added."""
    baseline = model.baseline
    steady = isinstance(baseline, Constant) or (isinstance(baseline, LogLinear) and not baseline.terms)
    return steady and slot.path[0] == "baseline" and bool(model.channels)


def _is_surge_rate(slot: Slot, model: Any) -> bool:
    """Whether the slot is the log of the share of outliers that add to the mean."""
    return slot.name == "outlier_probability" and isinstance(model.observation, Surging)


def pooled(positions: np.ndarray, covariances: np.ndarray | None, space: Space) -> tuple[np.ndarray, np.ndarray | None]:
    """The mean of several estimates, and a covariance that adds their disagreement to their own.

    A steady baseline is pooled as a rate. The estimates lie along one valley, which is straight only on that scale, so
    a mean of logs would fall below it, and a mean of their covariances would point across it.
    """
    rates = space.each(lambda slot: _is_added_rate(slot, space.template)).astype(bool)
    position = np.where(rates, logsumexp(positions, axis=0, b=1 / len(positions)), positions.mean(0))
    agreed = (positions == positions[0]).all(0)  # Rounding must not move an estimate off a bound that all lie on.
    position = np.where(agreed, positions[0], position).astype(positions.dtype)
    if covariances is None:
        return position, None
    ratios = np.exp((positions - position) * rates)
    changes = np.where(rates, ratios - 1, positions - position)
    own = np.einsum("ei,eij,ej->ij", ratios, covariances, ratios)
    return position, (own + changes.T @ changes) / len(positions)


def _standard_gamma(normal: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Standardised gamma variates with this coefficient of variation, by Wilson and Hilferty's cube."""
    return (np.maximum(1 - spread**2 / 9 + normal * spread / 3, 0) ** 3 - 1) / spread


def _skewed(changes: np.ndarray, root: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """With the relative change in each rate made gamma given those before it. Means and covariances are kept.

    `root` is a square root of the covariance of `changes`.
    """
    rows = root[rates] @ root.T
    factor = np.linalg.cholesky(rows[:, rates] * (1 + 1e-10 * np.eye(len(rows))))
    normal = solve_triangular(factor, changes[:, rates].T, lower=True)
    gamma = normal.copy()
    for index, spread in enumerate(np.diag(factor)):
        mean = 1 + factor[index, :index] @ gamma[:index]
        gamma[index] = _standard_gamma(normal[index], spread / np.maximum(mean, spread / _WIDEST))
    return changes + (gamma - normal).T @ solve_triangular(factor, rows, lower=True)


def projected(points: np.ndarray, covariance: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The nearest points within bounds, in the metric of a covariance, by Hildreth's sweeps over the bounds.

    Clipping alone would raise one coordinate without lowering those that trade off against it, and so inflate sums
    that the data pin down, such as a kernel's total mass.
    """
    points, pushes, variances = points.copy(), np.zeros_like(points), np.diag(covariance)
    for _ in range(max(min(_SWEEPS, _SWEPT_VALUES // max(points.size * len(covariance), 1)), 3)):
        pressed = ((points < lower) | (points > upper) | (pushes != 0)).any(0) & (variances > 0)
        if not pressed.any():
            break
        for index in np.flatnonzero(pressed):
            released = points[:, index] - pushes[:, index] * variances[index]
            push = (released.clip(lower[index], upper[index]) - released) / variances[index]
            rows = np.flatnonzero(push != pushes[:, index])
            points[rows] += np.outer((push - pushes[:, index])[rows], covariance[index])
            pushes[:, index] = push
    return points.clip(lower, upper)


class SumLimit(NamedTuple):
    """An upper limit on the sum of the `chosen` coordinates."""

    chosen: np.ndarray
    most: float


def _within(
    points: np.ndarray, covariance: np.ndarray, lower: np.ndarray, upper: np.ndarray, limit: SumLimit | None
) -> np.ndarray:
    """`projected`, with any limited sum as one more coordinate."""
    if limit is None:
        return projected(points, covariance, lower, upper)
    shared = covariance @ limit.chosen
    wider = np.block([[covariance, shared[:, None]], [shared, shared @ limit.chosen]])
    with_sum = np.c_[points, points @ limit.chosen]
    return projected(with_sum, wider, np.r_[lower, -np.inf], np.r_[upper, limit.most])[:, :-1]


def drawn_positions(
    position: np.ndarray, covariance: np.ndarray, space: Space, noise: np.ndarray, limit: SumLimit | None = None
) -> np.ndarray:
    """A position for each row of standard normal `noise`.

    The data fix the sum of a baseline and its excitation far better than either. That valley is straight in the rate
    and bent in its log, so such a rate is drawn as itself. Drawn as a log, it would leave the valley, always upwards.
    The same holds for the share of surges, which trades off against both.
    """
    covariance = covariance.astype(np.float64)
    spread = np.sqrt(np.diag(covariance))
    scale = np.where(space.each(lambda slot: slot.constraint.log), np.minimum(spread, _WIDEST), spread)
    divisor = np.where(spread > 0, spread, 1.0)
    values, vectors = eigen(covariance / np.outer(divisor, divisor))
    root = scale[:, None] * (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
    added = space.each(lambda slot: _is_added_rate(slot, space.template) or _is_surge_rate(slot, space.template))
    rates = np.flatnonzero(added * spread)
    changes = _skewed(noise @ root.T, root, rates) if len(rates) else noise @ root.T
    lower, upper = space.bounds()
    lower[rates] = position[rates] + np.maximum(np.exp(lower[rates] - position[rates]), _LEAST_RATE) - 1
    upper[rates] = position[rates] + np.expm1(upper[rates] - position[rates])
    drawn = _within(position + changes, covariance, lower, upper, limit)
    drawn[:, rates] = position[rates] + np.log1p(drawn[:, rates] - position[rates])
    return drawn
