"""The Hessian of the model with a decay for each pair, at the cost of a few likelihoods in place of one a parameter.

Each gain and decay acts through its own pair only. One derivative along all decays at once therefore gives the
derivative for each, and the targets share no second derivative.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.continuous.rates import Steady
from dhp_jax.data.events import Events
from dhp_jax.inference.estimate import Target
from dhp_jax.inference.objective import Batch
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import placed, put, size_of
from dhp_jax.recursions.linear import linear_recursion
from dhp_jax.recursions.padding import bucket


def is_separable(model: Any, n_series: int) -> bool:
    return n_series > 1 and type(model.baseline) is Steady and np.ndim(model.values.get("decay", 0)) == 2


def _by_target(position: Array, space: Any, size: int) -> Array:
    """For each target: its baseline, the gains of its sources, then their decays."""
    model = space.unflatten(position)
    level, decay = jnp.broadcast_to(model.baseline.level, size), jnp.broadcast_to(model.kernel.decay, (size, size))
    return jnp.concatenate([level[:, None], model.gain.matrix(size).T, decay.T], axis=1)


_values = compiled(2)(_by_target)


class _Arrivals(NamedTuple):
    """All events as one target sees them. Its rows are its own events, then the end of the window."""

    gaps: Any
    n_own: Any
    cells: Any  # For each event, its source in the first row after it.
    lags: Any  # The time from each event to that row.


def _arrivals(events: Events, target: int, largest: int) -> _Arrivals:
    """Rows are padded to one of a few lengths, each of which is compiled once."""
    own, most = events.times[events.columns == target], bucket(largest + 1)
    rows = min(max(bucket(len(own) + 1, 1), bucket(most // 8, 1)), most)
    times, row = np.r_[own, np.full(rows - len(own), events.end)], np.searchsorted(own, events.times, side="right")
    cells = (row * events.n_series + events.columns).astype(np.int32)
    return _Arrivals(np.diff(times, prepend=times[0]), len(own), cells, times[row] - events.times)


@compiled()
def _expansion(values: Array, arrivals: _Arrivals, sources: Array, totals: Array, length: Array) -> tuple[Array, ...]:
    """One target's negative log-likelihood, with its gradient and Hessian along that target's `values`."""
    size, rows = len(totals), len(arrivals.gaps)
    level, gain, decay, ones = values[0], values[1 : 1 + size], values[1 + size :], jnp.ones(size)

    def excitation(decay: Array) -> tuple[Array, Array]:
        """For a unit gain from each source: at each row, and over the window."""
        inflow = jnp.zeros(rows * size).at[arrivals.cells].add(jnp.exp(-decay[sources] * arrivals.lags))
        keep, inflow = jnp.exp(-arrivals.gaps[:, None] * decay), inflow.reshape(rows, size)
        sums = keep * linear_recursion(keep, inflow) + inflow
        return sums * decay, totals - sums[-1]

    (plain, first), (_, second) = jax.jvp(lambda each: jax.jvp(excitation, (each,), (ones,)), (decay,), (ones,))
    present = jnp.arange(rows) < arrivals.n_own
    rate = jnp.where(present, level + plain[0] @ gain, 1.0)
    inverse = present / rate
    along_gain, mixed, bend = (spent - inverse @ at_rows for at_rows, spent in (plain, first, second))
    scores = jnp.hstack([jnp.ones((rows, 1)), plain[0], first[0] * gain]) * inverse[:, None]
    pairs = jnp.block([[jnp.zeros((size, size)), jnp.diag(mixed)], [jnp.diag(mixed), jnp.diag(gain * bend)]])
    return (
        level * length + plain[1] @ gain - jnp.log(rate).sum(),
        jnp.hstack([length - inverse.sum(), along_gain, gain * mixed]),
        scores.T @ scores + jnp.pad(pairs, (1, 0)),
    )


@compiled()
def _in_coordinates(position: Array, space: Any, slopes: Array, blocks: Array) -> tuple[Array, Array]:
    def quadratic(moved: Array) -> Array:
        change = _by_target(moved, space, len(slopes)) - _by_target(position, space, len(slopes))
        return jnp.sum(slopes * change) + 0.5 * jnp.einsum("mi,mij,mj->", change, blocks, change)

    return jax.grad(quadratic)(position), jax.hessian(quadratic)(position)


class SeparableBatch(Batch):
    """The negative log-likelihood of a separable model. One pass gives its value, gradient and Hessian."""

    cheap_hessian = True

    def __init__(self, target: Target, events: Events) -> None:
        super().__init__([target])
        totals = np.bincount(events.columns, minlength=events.n_series)
        self.arrivals = put([_arrivals(events, each, int(totals.max())) for each in range(len(totals))], to_fit=True)
        self.shared = put((events.columns.astype(np.int32), totals * 1.0, events.length), to_fit=True)
        self.space, self.expansion = target.space, functools.lru_cache(1)(self._expand)

    def value(self, objective: Any, positions: Any) -> np.ndarray:
        return self.call(objective, positions)

    def value_and_gradient(self, objective: Any, positions: Any) -> tuple[np.ndarray, np.ndarray]:
        value, gradient, _ = self.expansion(tuple(positions[0]))
        return value, gradient

    def hessian(self, objective: Any, positions: np.ndarray) -> np.ndarray:
        return self.expansion(tuple(positions[0]))[2]

    def _expand(self, position: tuple[float, ...]) -> tuple[np.ndarray, ...]:
        values = np.asarray(_values(np.array(position), self.space, len(self.arrivals)))
        with placed(size_of(self.arrivals)):
            parts = [_expansion(*each, *self.shared) for each in zip(values, self.arrivals, strict=True)]
        losses, slopes, blocks = map(np.stack, zip(*parts, strict=True))
        found = losses.sum(), *_in_coordinates(np.array(position), self.space, slopes, blocks)
        return tuple(np.array([each], dtype=float) for each in found)
