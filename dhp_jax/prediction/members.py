"""A weighted set of models of one structure: a single estimate, an average of several, or posterior draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dhp_jax.inference.objective import stack, unstack


@dataclass(frozen=True, eq=False)
class Members:
    models: Any  # One model whose arrays have a first axis over the members.
    weights: np.ndarray

    @classmethod
    def single(cls, model: Any) -> "Members":
        return cls(stack([model]), np.ones(1))

    @classmethod
    def equal(cls, models: Any, size: int) -> "Members":
        return cls(models, np.full(size, 1 / size))

    @property
    def size(self) -> int:
        return len(self.weights)

    def member(self, index: int) -> Any:
        return unstack(self.models, index)

    def each(self) -> Iterator[tuple[Any, float]]:
        return ((self.member(index), float(weight)) for index, weight in enumerate(self.weights))

    def spread(self, slots: int) -> np.ndarray:
        """A member for each slot, in proportion to the weights."""
        return np.searchsorted(np.cumsum(self.weights), (np.arange(slots) + 0.5) / slots).clip(max=self.size - 1)
