"""One objective compiled for a batch of problems of the same shape."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from dhp_jax.parts.masking import masked
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import placed, size_of

FEW_COORDINATES = 64  # With more, Hessian products are taken one after another to bound memory.
PRODUCTS_AT_ONCE = 24
_NUDGE = 1e-5  # The step of a difference, relative to the coordinate.


def works_in_turn(devices: Sequence[Any]) -> bool:
    """On one CPU device, problems go one after another: each stays in the cache, and finished ones are passed over."""
    return len(devices) == 1 and devices[0].platform == "cpu"


class Batch:
    """Problems stacked along a first axis. Arrays that are the same object in all of them are stored once."""

    cheap_hessian = False  # Whether a subclass forms the Hessian at the cost of a few gradients.
    dear_hessian = False  # Whether it takes dozens of separate calls.

    def __init__(self, problems: Sequence[Any], devices: Sequence[Any] = ()) -> None:
        columns = list(zip(*map(jax.tree.leaves, problems), strict=True))
        shared = [all(leaf is column[0] for leaf in column) for column in columns]
        leaves = [column[0] if same else np.stack(column) for column, same in zip(columns, shared, strict=True)]
        self.size = len(problems)
        self._place(problems[0], leaves, shared, devices)

    @classmethod
    def of_stacked(cls, problem: Any, stacked: Sequence[np.ndarray], devices: Sequence[Any] = ()) -> "Batch":
        """From one problem in which the arrays `stacked`, and no others, already have a first axis over problems."""
        self = object.__new__(cls)
        leaves, self.size = jax.tree.leaves(problem), len(stacked[0])
        shared = [not any(leaf is each for each in stacked) for leaf in leaves]
        self._place(
            problem,
            [leaf if same or self.size > 1 else leaf[0] for leaf, same in zip(leaves, shared, strict=True)],
            shared,
            devices,
        )
        return self

    def _place(self, problem: Any, leaves: list[Any], shared: list[bool], devices: Sequence[Any]) -> None:
        shown, self._restored = masked(problem)
        self.structure = jax.tree.structure(shown)
        self.axes, places = tuple(None if same else 0 for same in shared) if self.size > 1 else None, None
        if len(devices) > 1 and self.size > 1:
            mesh = Mesh(np.array(devices), "problem")
            places = [NamedSharding(mesh, PartitionSpec() if same else PartitionSpec("problem")) for same in shared]
        self.n_values = size_of(leaves)
        with placed(self.n_values):
            self.leaves = jax.device_put(leaves, places)
        self.wanted = np.ones(self.size, bool) if works_in_turn(devices) and self.size > 1 else None

    def call(self, function: Callable[..., Any], *rows: Any, options: tuple[Any, ...] = (), light: bool = False) -> Any:
        """function(*options, *row, problem) for each problem, as NumPy arrays with a first axis over problems.

        `light` is as for `compiled`.
        """
        layout, program = (self.structure, self.axes, self.size), _lightly_mapped if light else _mapped
        with placed(self.n_values):
            return self._restored(jax.device_get(program(function, options, layout, self.wanted, rows, self.leaves)))

    def among(self, wanted: np.ndarray) -> "Batch":
        """The same batch, free to return anything for the problems that are not wanted."""
        fewer = copy.copy(self)
        fewer.wanted = None if self.wanted is None else wanted
        return fewer

    def value(self, objective: Callable[..., Array], positions: Any) -> np.ndarray:
        """By way of the gradient, so that no further program is compiled."""
        return self.value_and_gradient(objective, positions)[0]

    def value_and_gradient(self, objective: Callable[..., Array], positions: Any) -> tuple[np.ndarray, np.ndarray]:
        return self.call(_value_and_gradient, positions, options=(objective,))

    def hessian(self, objective: Callable[..., Array], positions: np.ndarray) -> np.ndarray:
        if positions.shape[1] <= FEW_COORDINATES:
            return self.call(_hessian, positions, options=(objective,)).astype(float)
        return self.hessian_products(objective, positions, np.eye(positions.shape[1]))

    def hessian_products(self, objective: Callable[..., Array], positions: Any, vectors: np.ndarray) -> np.ndarray:
        vectors = np.broadcast_to(vectors, (self.size, *vectors.shape[-2:]))
        count, step = vectors.shape[1], PRODUCTS_AT_ONCE  # Calls of one size share one compiled program.
        padded = np.pad(vectors, [(0, 0), (0, -count % step), (0, 0)])
        chunks = (padded[:, first : first + step] for first in range(0, count, step))
        products = [self.call(_hessian_products, positions, chunk, options=(objective,)) for chunk in chunks]
        return np.concatenate(products, axis=1, dtype=float)[:, :count]


def magnitude(positions: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(positions), 0.01)


def _has_moved(positions: np.ndarray, before: np.ndarray, hessians: np.ndarray) -> bool:
    """By over a thousandth of a standard error, or of any coordinate."""
    move = positions - before
    distances = np.abs(np.einsum("pi,pij,pj->p", move, hessians, move)) ** 0.5
    return not np.max([distances.max(), (np.abs(move) / magnitude(before)).max()]) < 1e-3


class DifferencedBatch(Batch):
    """Curvature from differences of the gradient, for coordinates of about unit size, in float64.

    It is good to about four digits, and spares compiling the Hessian, which takes most of the time of a small fit.
    """

    dear_hessian = True

    def __init__(self, problems: Sequence[Any], devices: Sequence[Any] = ()) -> None:
        super().__init__(problems, devices)
        self._last: list[np.ndarray] = []  # Positions and their Hessians. The copies from `among` share the list.

    @property
    def latest_hessian(self) -> np.ndarray | None:
        return self._last[1] if self._last else None

    def hessian(self, objective: Callable[..., Array], positions: np.ndarray) -> np.ndarray:
        """The last one again where the positions have all but stayed, as after the final step of a search."""
        if not self._last or _has_moved(positions, *self._last):
            self._last[:] = positions.copy(), self._assembled(objective, positions)
        return self._last[1]

    def _assembled(self, objective: Callable[..., Array], positions: np.ndarray) -> np.ndarray:
        products = self.hessian_products(objective, positions, np.eye(positions.shape[1]))
        return (products + products.transpose(0, 2, 1)) / 2

    def hessian_products(self, objective: Callable[..., Array], positions: Any, vectors: np.ndarray) -> np.ndarray:
        vectors = np.broadcast_to(vectors, (self.size, *vectors.shape[-2:])).transpose(1, 0, 2)
        steps = _NUDGE / (np.abs(vectors) / magnitude(positions)).max(2, keepdims=True)
        here = self.value_and_gradient(objective, positions)[1]
        there = [self.value_and_gradient(objective, positions + move)[1] for move in steps * vectors]
        return ((np.array(there) - here) / steps).transpose(1, 0, 2)


def _each(function: Any, options: tuple[Any, ...], layout: Any, wanted: Any, rows: Any, leaves: list[Array]) -> Any:
    structure, axes, size = layout

    def one(row: Any, leaves: list[Array]) -> Any:
        return function(*options, *row, jax.tree.unflatten(structure, leaves))

    if axes is None:  # vmap over one problem would change how XLA compiles the scans, and slow them.
        return jax.tree.map(lambda result: result[None], one(jax.tree.map(lambda row: row[0], rows), leaves))
    if wanted is None:
        return jax.vmap(one, (0, list(axes)), axis_size=size)(rows, leaves)

    @jax.jit  # So that it is traced once.
    def at(index: Array) -> Any:
        own = [leaf if axis is None else leaf[index] for leaf, axis in zip(leaves, axes, strict=True)]
        return one(jax.tree.map(lambda row: row[index], rows), own)

    def keep(turn: Array, found: Any) -> Any:
        return jax.tree.map(lambda kept, new: kept.at[order[turn]].set(new), found, at(order[turn]))

    order = jnp.argsort(~wanted)
    blank = jax.tree.map(lambda each: jnp.zeros((size, *each.shape), each.dtype), jax.eval_shape(at, order[0]))
    return jax.lax.fori_loop(0, wanted.sum(), keep, blank)


_mapped, _lightly_mapped = (compiled(0, 1, 2, light=light)(_each) for light in (False, True))


def _value_and_gradient(objective: Any, position: Array, problem: Any) -> tuple[Array, Array]:
    return jax.value_and_grad(objective)(position, problem)


def _hessian(objective: Any, position: Array, problem: Any) -> Array:
    return jax.hessian(objective)(position, problem)


def _hessian_products(objective: Any, position: Array, vectors: Array, problem: Any) -> Array:
    return jax.lax.map(jax.linearize(lambda each: jax.grad(objective)(each, problem), position)[1], vectors)


def stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def unstack(tree: Any, index: Any) -> Any:
    """As NumPy arrays. Indexing on the device would compile a program for each shape."""
    return jax.tree.map(lambda leaf: np.asarray(np.asarray(leaf)[index]), tree)


def unstack_all(tree: Any) -> list[Any]:
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, [leaf[row, ...] for leaf in leaves]) for row in range(len(leaves[0]))]


def shape_of(tree: Any) -> Any:
    """Equal for trees that can be stacked."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(np.shape, leaves))
