"""Newton steps within bounds, and what the Hessian says about an optimum. All act on batches, in NumPy."""

import numpy as np

from dhp_jax.recursions.spectral import eigen

_WORTH_SPLITTING = 100


def unit_scale(curvature: np.ndarray) -> np.ndarray:
    """The step along each coordinate that has unit curvature, or 1 where there is none."""
    size = np.abs(np.nan_to_num(curvature, posinf=0.0, neginf=0.0))
    return np.where(size > 1e-60, size, 1.0) ** -0.5


def _restricted(matrix: np.ndarray, free: np.ndarray) -> np.ndarray:
    return np.where(free[:, :, None] & free[:, None, :], matrix, np.eye(matrix.shape[1]))


def _scaled(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scale = unit_scale(np.diagonal(hessian, axis1=1, axis2=2))
    return scale, np.nan_to_num(hessian, posinf=0.0, neginf=0.0) * scale[:, :, None] * scale[:, None, :]


def newton_step(
    slope: np.ndarray, hessian: np.ndarray, below: np.ndarray, above: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A step between `below` and `above` that lowers the quadratic model, and by how much it does so.

    Negative curvature is mirrored, so the step always descends. It heads for the minimum, stops at the first bound
    in its way, holds that coordinate there and goes on with the others.
    """
    if slope.shape[1] >= _WORTH_SPLITTING:
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components((hessian != 0).any(0), directed=False)
        if count > 1:  # Groups of coordinates that share no second derivative are cheaper apart.
            step, decrease = np.zeros_like(slope), np.zeros(len(slope))
            for group in (labels == label for label in range(count)):
                block = hessian[:, group][:, :, group]
                step[:, group], part = newton_step(slope[:, group], block, below[:, group], above[:, group])
                decrease += part
            return step, decrease
    scale, matrix = _scaled(hessian)
    slope, below, above = np.nan_to_num(slope) * scale, below / scale, above / scale
    free = ~((below >= 0) & (slope >= 0) | (above <= 0) & (slope <= 0))
    values, vectors = eigen(_restricted(matrix, free))
    matrix = (vectors * np.maximum(np.abs(values), 1e-10)[:, None, :]) @ vectors.transpose(0, 2, 1)
    step, rows = np.zeros_like(slope), np.arange(len(slope))
    while len(rows):
        residual = (slope[rows] + (matrix[rows] @ step[rows, :, None])[:, :, 0]) * free[rows]
        move = -np.linalg.solve(_restricted(matrix[rows], free[rows]), residual[:, :, None])[:, :, 0]
        room = np.where(move < 0, below[rows], above[rows]) - step[rows]
        allowed = np.divide(room, move, out=np.full_like(move, np.inf), where=move != 0).clip(min=0)
        taken = allowed.min(1, keepdims=True).clip(max=1)
        step[rows] += taken * move
        free[rows] &= allowed > taken
        rows = rows[taken[:, 0] < 1]
    decrease = -(step * (slope + 0.5 * (matrix @ step[:, :, None])[:, :, 0])).sum(1)
    return step * scale * np.where(free, 1, 1 + 1e-9), decrease  # Overshooting lets clipping land on a bound exactly.


class Secants:
    """Corrects a guess at the Hessians from the slopes along a search, by the symmetric rank-one update."""

    def __init__(self, guess: np.ndarray) -> None:
        self._hessian, self._last = guess, list[np.ndarray]()

    def at(self, position: np.ndarray, slope: np.ndarray) -> np.ndarray:
        if self._last:
            move, change = position - self._last[0], slope - self._last[1]
            miss = change - np.einsum("pij,pj->pi", self._hessian, move)
            along = (miss * move).sum(1)
            # A miss that is nearly at right angles to the move would give a huge correction.
            along = np.where(np.abs(along) > 1e-4 * np.abs((change * move).sum(1)), along, np.inf)
            self._hessian = self._hessian + np.einsum("pi,pj,p->pij", miss, miss, 1 / along)
        self._last = [position, slope]
        return self._hessian


def invert(hessian: np.ndarray, free: np.ndarray, flat_below: float = 1e-9) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the free coordinates, and which of them lie along a direction with no curvature."""
    scale, matrix = _scaled(hessian)
    values, vectors = eigen(_restricted(matrix, free))
    flat = values < flat_below
    covariance = (vectors / np.where(flat, np.inf, values)[:, None, :]) @ vectors.transpose(0, 2, 1)
    scale = scale * free
    unidentified = ((vectors**2 * flat[:, None, :]).sum(2) > 1e-4) & free
    return covariance * scale[:, :, None] * scale[:, None, :], unidentified
