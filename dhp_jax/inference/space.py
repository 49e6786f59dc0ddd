"""The free parameters of a model as one flat vector."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dhp_jax.inference.ranges import Ranges
from dhp_jax.parts.base import Parameter, Part, Path, get_at, set_at
from dhp_jax.parts.constraints import Constraint, Gaussian
from dhp_jax.recursions.compiling import compiled


@compiled()
def _whitened(part: Any) -> Array:
    return part.whiten()


@dataclasses.dataclass(frozen=True)
class Slot:
    """Where one parameter lies in the vector."""

    name: str
    path: Path
    constraint: Constraint
    start: int
    stop: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def whitened(self) -> bool:
        return isinstance(self.constraint, Gaussian)


class Space(eqx.Module):
    """Maps between a model and the coordinates of its free parameters.

    A parameter with a Gaussian-process prior has whitened coordinates, which are standard normal under that prior.
    """

    template: Any
    entries: tuple[Any, ...]  # For each slot, the flat indices of its free entries, or None if all are free.
    slots: tuple[Slot, ...] = eqx.field(static=True)
    ranges: Ranges | None = None

    @classmethod
    def of(
        cls, model: Part, include: Callable[[Parameter], bool] = lambda entry: True, ranges: Ranges | None = None
    ) -> "Space":
        slots, entries, start = [], [], 0
        for entry in model.parameters().values():
            if entry.fixed or not include(entry):
                continue
            mask = entry.part.free_entries(entry.field)
            free = None if mask is None else np.flatnonzero(mask)
            size = entry.constraint.n_coordinates(entry.part, entry.value) if free is None else len(free)
            slots.append(Slot(entry.name, entry.path, entry.constraint, start, start + size))
            entries.append(free)
            start += size
        return cls(model, tuple(entries), tuple(slots), ranges or None)

    @property
    def size(self) -> int:
        return self.slots[-1].stop if self.slots else 0

    def each(self, value: Callable[[Slot], Any]) -> np.ndarray:
        """A vector with one value repeated over each slot."""
        return np.repeat([value(slot) for slot in self.slots], [slot.stop - slot.start for slot in self.slots])

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.each(lambda s: s.constraint.bounds()[0]), self.each(lambda s: s.constraint.bounds()[1])
        for slot, free in zip(self.slots, self.entries, strict=True):
            if self.ranges and slot.name in self.ranges:
                ends = self.ranges[slot.name].reshape(2, -1)[:, slice(None) if free is None else free]
                narrowed = slot.constraint.to_coordinates(ends).reshape(2, -1).clip(*slot.constraint.bounds())
                lower[slot.span], upper[slot.span] = narrowed
        return lower, upper

    def gather(self, arrays: dict[str, np.ndarray]) -> np.ndarray:
        """A vector from arrays shaped like the parameters they are named for, with 0 elsewhere."""
        vector = np.zeros(self.size)
        for slot, free in zip(self.slots, self.entries, strict=True):
            if slot.name in arrays:
                vector[slot.span] = np.ravel(arrays[slot.name])[slice(None) if free is None else free]
        return vector

    def flatten(self, model: Part) -> np.ndarray:
        coordinates = {}
        for slot in self.slots:
            part, value = get_at(model, slot.path[:-1]), np.asarray(get_at(model, slot.path))
            coordinates[slot.name] = _whitened(part) if slot.whitened else slot.constraint.to_coordinates(value)
        return np.clip(self.gather(coordinates), *self.bounds())

    def unflatten(self, position: Float[Array, "size"]) -> Any:
        model = self.template
        # Whitened values come last, because they are built from the hyperparameters.
        for slot, free in sorted(zip(self.slots, self.entries, strict=True), key=lambda pair: pair[0].whitened):
            old = get_at(model, slot.path)
            if slot.whitened:
                values = get_at(model, slot.path[:-1]).colour(position[slot.span])
            else:
                values = slot.constraint.from_coordinates(position[slot.span])
            values = values if free is None else jnp.ravel(old).at[free].set(values)
            model = set_at(model, slot.path, values.reshape(old.shape))
        return model

    def whitened_log_prior(self, position: Float[Array, "size"]) -> Array | float:
        return sum(-0.5 * jnp.sum(position[slot.span] ** 2) for slot in self.slots if slot.whitened)
