"""The Hessian of the model with a decay for each pair, at the cost of a few likelihoods in place of one a parameter.

Each gain and decay acts through its own pair only. One derivative along all decays at once therefore gives the
derivative for each, and the targets share no second derivative.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.continuous.rates import Steady
from dhp_jax.inference.estimate import Target
from dhp_jax.inference.objective import Batch
from dhp_jax.recursions.compiling import compiled


def is_separable(model: Any, n_series: int) -> bool:
    return n_series > 1 and type(model.baseline) is Steady and np.ndim(model.values.get("decay", 0)) == 2


def _by_target(position: Array, space: Any, size: int) -> Array:
    """For each target: its baseline, the gains of its sources, then their decays."""
    model = space.unflatten(position)
    level, decay = jnp.broadcast_to(model.baseline.level, size), jnp.broadcast_to(model.kernel.decay, (size, size))
    return jnp.concatenate([level[:, None], model.gain.matrix(size).T, decay.T], axis=1)


def _derivatives(position: Array, target: Target) -> Any:
    """The values, and the unit excitation with its first two derivatives: at each event, and over the window."""
    times, size = target.prepared, target.prepared.n_series
    values = _by_target(position, target.space, size)
    decay, ones = values[:, 1 + size :].T, jnp.ones((size, size))

    def excitation(decay: Array) -> tuple[Array, Array]:
        sums, spent = times.past.by_source(-decay)
        return sums * decay.T[times.series], spent.T

    (plain, first), (_, second) = jax.jvp(lambda each: jax.jvp(excitation, (each,), (ones,)), (decay,), (ones,))
    return values, plain, first, second


@compiled()
def _in_coordinates(position: Array, space: Any, slopes: Array, blocks: Array) -> tuple[Array, Array]:
    def quadratic(moved: Array) -> Array:
        change = _by_target(moved, space, len(slopes)) - _by_target(position, space, len(slopes))
        return jnp.sum(slopes * change) + 0.5 * jnp.einsum("mi,mij,mj->", change, blocks, change)

    return jax.grad(quadratic)(position), jax.hessian(quadratic)(position)


class SeparableBatch(Batch):
    """The negative log-likelihood of a separable model. One pass gives its value, gradient and Hessian."""

    cheap_hessian = True

    def __init__(self, target: Target) -> None:
        super().__init__([target])
        times, self.space = target.prepared, target.space
        series = np.where(np.asarray(times.present) > 0, times.series, -1)
        self.rows = [np.flatnonzero(series == each) for each in range(times.n_series)]
        self.length, self.expansion = float(times.end - times.start), functools.lru_cache(1)(self._expand)

    def value(self, objective: Any, positions: Any) -> np.ndarray:
        return self.call(objective, positions)

    def value_and_gradient(self, objective: Any, positions: Any) -> tuple[np.ndarray, np.ndarray]:
        value, gradient, _ = self.expansion(tuple(positions[0]))
        return value, gradient

    def hessian(self, objective: Any, positions: np.ndarray) -> np.ndarray:
        return self.expansion(tuple(positions[0]))[2]

    @np.errstate(all="ignore")  # A trial step may overflow, and is then turned down.
    def _expand(self, position: tuple[float, ...]) -> tuple[np.ndarray, ...]:
        values, *orders = jax.tree.map(lambda each: each[0], self.call(_derivatives, np.array([position])))
        size, total = len(self.rows), 0.0
        gains, decays = np.arange(1, size + 1), np.arange(size + 1, 2 * size + 1)
        slopes, blocks = np.zeros_like(values), np.zeros((*values.shape, values.shape[1]))
        for target, rows in enumerate(self.rows):
            at_events, gain = [order[0].take(rows, 0) for order in orders], values[target, gains]
            inverse = 1 / (values[target, 0] + at_events[0] @ gain)
            total += np.log(inverse).sum() + values[target, 0] * self.length + orders[0][1][target] @ gain
            plain, first, second = (
                order[1][target] - inverse @ own for order, own in zip(orders, at_events, strict=True)
            )
            scores = np.hstack([np.ones((len(rows), 1)), at_events[0], at_events[1] * gain]) * inverse[:, None]
            slopes[target], blocks[target] = np.r_[self.length - inverse.sum(), plain, gain * first], scores.T @ scores
            blocks[target, gains, decays] += first
            blocks[target, decays, gains] += first
            blocks[target, decays, decays] += gain * second
        found = total, *_in_coordinates(np.array(position), self.space, slopes, blocks)
        return tuple(np.array([each], dtype=float) for each in found)
