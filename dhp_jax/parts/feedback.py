"""Feedback: revising each prediction in the light of recent errors, with no parameter learned anew."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dhp_jax.data.timeline import Timeline
from dhp_jax.parts.base import Part, Values, constant, parameter
from dhp_jax.parts.constraints import Constraint, fraction, positive, probability
from dhp_jax.parts.observations import Observation

Averages = Float[Array, "*bins average #series"]
_LARGEST_ERROR = 5.0  # In standard deviations. One wild count should not widen the intervals for months.
_USUAL_ERROR = 0.78  # The mean size of a normal error under that limit.


class Prediction(NamedTuple):
    """The mean of each count, and any factor on its variance beyond the Poisson's."""

    mean: Any
    spread: Any = None

    def family(self, observation: Observation) -> Observation:
        return observation if self.spread is None else observation.widened(self.spread)


class Feedback(Part):
    """Keeps running averages for each series, which start at 0, and revises predictions by them.

    After a count is seen, each average moves towards its signal: average += rate x (signal - average).
    """

    @property
    @abc.abstractmethod
    def n_averages(self) -> int:
        """For each series."""

    def design(self, timeline: Timeline, bins: np.ndarray) -> Any:
        """What is known in advance about these bins, with a row for each."""
        return None

    @abc.abstractmethod
    def intake(self, count: Array, mean: Array, family: Observation, design: Any) -> tuple[Averages, Averages]:
        """The rates and the signals, from a count and what was predicted for it before this part's revision."""

    @abc.abstractmethod
    def revise(self, prediction: Prediction, averages: Averages, design: Any) -> Prediction:
        """Given the averages over the earlier bins."""


class Momentum(Feedback):
    """Scales the mean by exp(strength x the average relative error), so that growth and decline carry on."""

    strength: Values = parameter(Constraint("from 0 to 0.95", 0.0, 0.95), 0.1, name="momentum")
    decay: Values = constant(fraction, 0.6)

    @property
    def n_averages(self) -> int:
        return 1

    def intake(self, count: Array, mean: Array, family: Observation, design: None) -> tuple[Averages, Averages]:
        error = 2 * (count - mean) / (count + mean + 2)  # Near log(count / mean), but bounded and defined at 0.
        return jnp.reshape(self.decay, (1, 1)), error[..., None, :]

    def revise(self, prediction: Prediction, averages: Averages, design: None) -> Prediction:
        return prediction._replace(mean=prediction.mean * jnp.exp(self.strength * averages[..., 0, :]))


class WeekdayDrift(Feedback):
    """Scales the mean by (recent counts / recent means on the same weekday)^strength, for daily counts.

    It follows a change in the days on which counts are reported. `decay` is the weight of the latest week.
    """

    strength: Values = parameter(probability, 0.3, name="weekday_drift")
    decay: Values = constant(fraction, 0.3)

    @property
    def n_averages(self) -> int:
        return 14  # Of the counts on each weekday, and then of the means.

    def design(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        return np.eye(7)[timeline.dates(bins, "A weekday effect").day_of_week, :, None]

    def intake(self, count: Array, mean: Array, family: Observation, design: Array) -> tuple[Averages, Averages]:
        signals = jnp.stack([count, mean], axis=-2).repeat(7, axis=-2)
        return self.decay * jnp.concatenate([design, design], axis=-2), signals

    def revise(self, prediction: Prediction, averages: Averages, design: Array) -> Prediction:
        # As if one more event had been seen and expected in the latest week, which steadies small counts.
        counts, means = ((half * design).sum(-2) + self.decay for half in jnp.split(averages, 2, axis=-2))
        return prediction._replace(mean=prediction.mean * (counts / means) ** self.strength)


class Volatility(Feedback):
    """Widens the counts' distribution after large errors, and narrows it after small ones.

    The spread beyond the Poisson's is scaled by a weighted mean of 1, which has weight 1, and of the average size of
    the errors over each time scale, relative to the size expected. It needs a negative binomial family.
    """

    weights: Values = parameter(positive, (0.6, 0.6), axes=["time_scale"], name="volatility")
    decays: Values = constant(fraction, (0.3, 0.04), axes=["time_scale"])

    @property
    def n_averages(self) -> int:
        return len(self.decays)

    def labels(self, axis: str, size: int) -> list[Any]:
        return [f"mean lag {1 / decay:.3g}" for decay in self.decays]

    def intake(self, count: Array, mean: Array, family: Observation, design: None) -> tuple[Averages, Averages]:
        square = (count - mean) ** 2
        limited = square / (family.usual_variance(mean) + square / _LARGEST_ERROR**2 + 1e-9)
        return self.decays[:, None], (jnp.sqrt(limited + 0.01) / _USUAL_ERROR - 1)[..., None, :]

    def revise(self, prediction: Prediction, averages: Averages, design: None) -> Prediction:
        spread = (1 + (self.weights[:, None] * averages).sum(-2) / (1 + self.weights.sum())) ** 2
        return prediction._replace(spread=spread if prediction.spread is None else spread * prediction.spread)
