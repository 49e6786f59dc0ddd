"""The sets that parameters live in, and the coordinates in which they are optimised."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import logit


@dataclass(frozen=True)
class Constraint:
    """An interval of allowed values.

    With `log`, the optimiser works on log(value - lower), so the lower end is never reached and no unit is assumed.
    Otherwise it works on the value itself, and estimates can lie exactly on an end.
    """

    description: str
    lower: float = -np.inf
    upper: float = np.inf
    log: bool = False
    sets_time: bool = False  # Whether it is a decay or a time scale, for which several starts are tried.
    closed: bool = False  # With `log`, whether the lower end may still be given as a fixed value.

    def contains(self, value: np.ndarray) -> np.ndarray:
        return (
            np.isfinite(value)
            & (value > self.lower if self.log and not self.closed else value >= self.lower)
            & (value <= self.upper)
        )

    def bounds(self) -> tuple[float, float]:
        """Of the coordinates. The log of the upper end is pulled in so that derivatives exist there."""
        return (
            (-80.0, min(float(np.log(self.upper - self.lower)) - 1e-9, 80.0)) if self.log else (self.lower, self.upper)
        )

    def n_coordinates(self, part: Any, value: Any) -> int:
        return value.size

    def to_coordinates(self, value: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(value - self.lower, 1e-300)).ravel() if self.log else value.ravel()

    def from_coordinates(self, coordinates: Array) -> Array:
        return self.lower + jnp.exp(coordinates) if self.log else coordinates


@dataclass(frozen=True)
class Odds(Constraint):
    """A fraction that is optimised as its log odds, for a likelihood with a ridge that runs towards 1."""

    def bounds(self) -> tuple[float, float]:
        return -80.0, 15.0

    def to_coordinates(self, value: np.ndarray) -> np.ndarray:
        return logit(value).ravel()

    def from_coordinates(self, coordinates: Array) -> Array:
        return jax.nn.sigmoid(coordinates)


@dataclass(frozen=True)
class Simplex(Constraint):
    """Weights that sum to 1. Each coordinate is the share that one weight takes of what the earlier ones left."""

    def contains(self, value: np.ndarray) -> np.ndarray:
        return (value >= 0) & (abs(value.sum() - 1) < 1e-5)

    def n_coordinates(self, part: Any, value: Any) -> int:
        return value.size - 1

    def to_coordinates(self, value: np.ndarray) -> np.ndarray:
        left = np.cumsum(value[::-1])[::-1]
        return (value / np.maximum(left, 1e-300))[:-1]

    def from_coordinates(self, coordinates: Array) -> Array:
        left = jnp.concatenate([jnp.ones(1), jnp.cumprod(1 - coordinates)])
        return left * jnp.concatenate([coordinates, jnp.ones(1)])


@dataclass(frozen=True)
class Gaussian(Constraint):
    """Real values with a Gaussian prior. Their part maps them to and from standard normal coordinates."""

    def n_coordinates(self, part: Any, value: Any) -> int:
        return part.n_whitened


real = Constraint("a finite number")
positive = Constraint("above 0", lower=0.0, log=True)
scale = Constraint("0 or more", lower=0.0, log=True, closed=True)
non_negative = Constraint("0 or more", lower=0.0)
probability = Constraint("from 0 to 1", lower=0.0, upper=1.0)
fraction = Constraint("above 0 and at most 1", lower=0.0, upper=1.0, log=True, sets_time=True)
odds = Odds(**vars(fraction))
timescale = Constraint("above 0", lower=0.0, log=True, sets_time=True)
simplex = Simplex("non-negative and sum to 1", lower=0.0, upper=1.0)
gaussian = Gaussian("a finite number")
