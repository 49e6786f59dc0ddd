"""The interface of feedback, and the measures of error that its parts share."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from dhp_jax.messages import InputError, require_whole
from dhp_jax.parts.base import Part, Values
from dhp_jax.parts.observations import Observation

Averages = Float[Array, "*bins average #series"]
_LARGEST_ERROR = 5.0  # In standard deviations. One wild count should not widen the intervals for months.


class Prediction(NamedTuple):
    """The mean of each count, and any factor on its variance beyond the Poisson's."""

    mean: Any
    spread: Any = None

    def family(self, observation: Observation) -> Observation:
        return observation if self.spread is None else observation.widened(self.spread)

    def widened(self, factor: Array) -> "Prediction":
        return self._replace(spread=factor if self.spread is None else factor * self.spread)


class Feedback(Part):
    """Keeps running averages for each series, which start at 0, and revises predictions by them.

    After a count is seen, each average moves towards its signal: average += rate x (signal - average).
    """

    @property
    @abc.abstractmethod
    def n_averages(self) -> int:
        """For each series."""

    @property
    def cycle(self) -> int:
        """Bins this far apart share their averages."""
        return 1

    @property
    def follows_clock(self) -> bool:
        """Whether the cycle moves when the clocks change."""
        return False

    @abc.abstractmethod
    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        """The rates and the signals, from a count and what was predicted for it before this part's revision."""

    @abc.abstractmethod
    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        """Given the averages over the earlier bins."""

    def zero_chance(self, averages: Averages) -> Array | None:
        """Any chance that the count is 0 whatever its mean. It applies after all the revisions."""
        return None

    def path_ceiling(self, averages: Averages, foreseen: Array, chance: Array | float) -> Array | None:
        """Any limit on a path's means, from the averages at its start. The unknown true one is higher with `chance`.

        `foreseen` is the size of counts without growth: their background, plus any events that the path is given. It
        is shaped (bins, series), as the limit is.
        """
        return None


class Cyclic(Feedback):
    """Keeps averages for each place in a cycle. A subclass declares `period` and `local_time`."""

    period: eqx.AbstractVar[int]
    local_time: eqx.AbstractVar[bool]

    def __check_init__(self) -> None:
        require_whole("period", self.period)

    @property
    def cycle(self) -> int:
        return self.period

    @property
    def follows_clock(self) -> bool:
        return self.local_time


def started(part: Feedback, field: str, meaning: str) -> Values:
    """A constant that fitting takes from the data, and that a model which was never fitted may lack."""
    if (value := getattr(part, field)) is None:
        raise InputError(f"{type(part).__name__} has no value for {field}, {meaning}. Give one, or fit the model.")
    return value


def standard_error(count: Array, mean: Array, variance: Array) -> Array:
    """The error in standard deviations, eased towards its limit."""
    error = count - mean
    return error / jnp.sqrt(variance + (error / _LARGEST_ERROR) ** 2 + 1e-9)


def weighted_error(count: Array, mean: Array, family: Observation) -> tuple[Array, Array, Array]:
    """The standardised error, and then the error and the mean with a weight of mean / variance."""
    variance = family.usual_variance(mean) + 1e-9
    error, precision = standard_error(count, mean, variance), mean / jnp.sqrt(variance)
    return error, error * precision, precision**2


def shifted(prediction: Prediction, shift: Array, limit: Values) -> Prediction:
    """By exp(shift). A rise is eased towards `limit`, because in a simulated path each rise feeds the next."""
    eased = jnp.minimum(shift, 0) + limit * jnp.tanh(jnp.maximum(shift, 0) / limit)
    return prediction._replace(mean=prediction.mean * jnp.exp(eased))
