"""One objective compiled for a batch of problems of the same shape."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from dhp_jax.recursions.compiling import compiled

FEW_COORDINATES = 64  # With more, Hessian products are taken one after another to bound memory.
PRODUCTS_AT_ONCE = 24


class Batch:
    """Problems stacked along a first axis. Arrays that are the same object in all of them are stored once."""

    cheap_hessian = False  # Whether a subclass forms the Hessian at the cost of a few gradients.

    def __init__(self, problems: Sequence[Any], devices: Sequence[Any] = ()) -> None:
        columns = list(zip(*map(jax.tree.leaves, problems), strict=True))
        shared = [all(leaf is column[0] for leaf in column) for column in columns]
        leaves = [column[0] if same else np.stack(column) for column, same in zip(columns, shared, strict=True)]
        self.size, self.structure = len(problems), jax.tree.structure(problems[0])
        self._place(leaves, shared, devices)

    @classmethod
    def of_stacked(cls, problem: Any, stacked: Sequence[np.ndarray], devices: Sequence[Any] = ()) -> "Batch":
        """From one problem in which the arrays `stacked`, and no others, already have a first axis over problems."""
        self = object.__new__(cls)
        leaves, self.structure = jax.tree.flatten(problem)
        self.size = len(stacked[0])
        shared = [not any(leaf is each for each in stacked) for leaf in leaves]
        self._place(
            [leaf if same or self.size > 1 else leaf[0] for leaf, same in zip(leaves, shared, strict=True)],
            shared,
            devices,
        )
        return self

    def _place(self, leaves: list[Any], shared: list[bool], devices: Sequence[Any]) -> None:
        self.axes, places = tuple(None if same else 0 for same in shared) if self.size > 1 else None, None
        if len(devices) > 1 and self.size > 1:
            mesh = Mesh(np.array(devices), "problem")
            places = [NamedSharding(mesh, PartitionSpec() if same else PartitionSpec("problem")) for same in shared]
        self.leaves = jax.device_put(leaves, places)

    def call(self, function: Callable[..., Any], *rows: Any, options: tuple[Any, ...] = ()) -> Any:
        """function(*options, *row, problem) for each problem, as NumPy arrays with a first axis over problems."""
        return jax.device_get(_mapped(function, options, self.structure, self.axes, self.size, rows, self.leaves))

    def value(self, objective: Callable[..., Array], positions: Any) -> np.ndarray:
        """By way of the gradient, so that no further program is compiled."""
        return self.value_and_gradient(objective, positions)[0]

    def value_and_gradient(self, objective: Callable[..., Array], positions: Any) -> tuple[np.ndarray, np.ndarray]:
        return self.call(_value_and_gradient, positions, options=(objective,))

    def hessian(self, objective: Callable[..., Array], positions: np.ndarray) -> np.ndarray:
        return self.hessian_products(objective, positions, np.eye(positions.shape[1]))

    def hessian_products(self, objective: Callable[..., Array], positions: Any, vectors: np.ndarray) -> np.ndarray:
        vectors = np.broadcast_to(vectors, (self.size, *vectors.shape[-2:]))
        count, few = vectors.shape[1], vectors.shape[2] <= FEW_COORDINATES
        step = count if few else PRODUCTS_AT_ONCE  # Calls of one size share one compiled program.
        padded = np.pad(vectors, [(0, 0), (0, -count % step), (0, 0)])
        chunks = (padded[:, first : first + step] for first in range(0, count, step))
        products = [self.call(_hessian_products, positions, chunk, options=(objective,)) for chunk in chunks]
        return np.concatenate(products, axis=1, dtype=float)[:, :count]


@compiled(0, 1, 2, 3, 4)
def _mapped(
    function: Any, options: tuple[Any, ...], structure: Any, axes: Any, size: int, rows: Any, leaves: list[Array]
) -> Any:
    def one(row: Any, leaves: list[Array]) -> Any:
        return function(*options, *row, jax.tree.unflatten(structure, leaves))

    if axes is None:  # vmap over one problem would change how XLA compiles the scans, and slow them.
        return jax.tree.map(lambda result: result[None], one(jax.tree.map(lambda row: row[0], rows), leaves))
    return jax.vmap(one, (0, list(axes)), axis_size=size)(rows, leaves)


def _value_and_gradient(objective: Any, position: Array, problem: Any) -> tuple[Array, Array]:
    return jax.value_and_grad(objective)(position, problem)


def _hessian_products(objective: Any, position: Array, vectors: Array, problem: Any) -> Array:
    def gradient(position: Array) -> Array:
        return jax.grad(objective)(position, problem)

    if len(position) <= FEW_COORDINATES:
        return jax.vmap(lambda vector: jax.jvp(gradient, (position,), (vector,))[1])(vectors)
    return jax.lax.map(jax.linearize(gradient, position)[1], vectors)


def stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def unstack(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf[index]), tree)


def unstack_all(tree: Any) -> list[Any]:
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, [leaf[row, ...] for leaf in leaves]) for row in range(len(leaves[0]))]


def shape_of(tree: Any) -> Any:
    """Equal for trees that can be stacked."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(np.shape, leaves))
