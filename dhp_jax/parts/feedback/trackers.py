"""Feedback that acts in every bin: on the level, growth, the shape of a cycle and the size of errors."""

from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array

from dhp_jax.data.counts import Counts
from dhp_jax.parts.base import Values, constant, parameter, setting
from dhp_jax.parts.constraints import Constraint, fraction, positive, probability
from dhp_jax.parts.feedback.base import (
    Averages,
    Cyclic,
    Feedback,
    Prediction,
    shifted,
    standard_error,
    started,
    weighted_error,
)
from dhp_jax.parts.observations import Observation

MOST_MOMENTUM = 0.95
_USUAL_ERROR = 0.78  # The mean size of a normal error, once `standard_error` has eased it.
_LEAST_RATIO = 0.05  # Events stay possible after any run of zeros. It is no clip, as a corner would stall a fit.


class LevelDrift(Feedback):
    """Follows a slow drift of the background, which a kernel would otherwise take for excitation.

    It scales the mean by (recent counts / recent means)^strength, both with weights of mean / variance. `decay` is the
    weight of the latest bin. The log of a rise is eased towards `limit`.
    """

    strength: Values = parameter(probability, 0.7, name="level_drift")
    decay: Values = constant(fraction, 0.02)
    limit: Values = constant(positive, 0.3)

    @property
    def n_averages(self) -> int:
        return 2

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        return jnp.reshape(self.decay, (1, 1)), jnp.stack(weighted_error(count, mean, family)[1:], axis=-2)

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        # As if one more event had been seen and expected in the latest bin, which steadies small counts.
        shift = jnp.log1p((1 - _LEAST_RATIO) * averages[..., 0, :] / (averages[..., 1, :] + self.decay))
        return shifted(prediction, self.strength * shift, self.limit)


class Momentum(Feedback):
    """Scales the mean by exp(strength x the average relative error), so that growth and decline carry on."""

    strength: Values = parameter(Constraint(f"from 0 to {MOST_MOMENTUM}", 0.0, MOST_MOMENTUM), 0.1, name="momentum")
    decay: Values = constant(fraction, 0.6)

    @property
    def n_averages(self) -> int:
        return 1

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        error = 2 * (count - mean) / (count + mean + 2)  # Near log(count / mean), but bounded and defined at 0.
        return jnp.reshape(self.decay, (1, 1)), error[..., None, :]

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        return prediction._replace(mean=prediction.mean * jnp.exp(self.strength * averages[..., 0, :]))


class Depletion(Feedback):
    """Lowers the mean after many events, as when an epidemic runs short of people to infect.

    It scales the mean by (3 / (2 + recent counts / their usual level))^strength, which is 1 at that level. `decay` is
    the weight of the latest count in the recent ones. The usual level starts at `level`, by default the mean count,
    and follows the counts with the weight `level_decay`.
    """

    strength: Values = parameter(probability, 0.1, name="depletion")
    decay: Values = constant(fraction, 0.12)
    level: Values = constant(positive, axes=["series"])
    level_decay: Values = constant(fraction, 0.005)

    def start(self, data: Counts) -> Self:
        return self.with_defaults(level=data.rates())

    def _first(self) -> Values:
        return started(self, "level", "the usual count")

    @property
    def n_averages(self) -> int:
        return 2

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        return jnp.stack([self.decay, self.level_decay])[:, None], jnp.stack([count, count - self._first()], axis=-2)

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        load = averages[..., 0, :] / (self._first() + averages[..., 1, :] + 1e-3)
        return prediction._replace(mean=prediction.mean * jnp.exp(self.strength * jnp.log(3 / (2 + load))))


class CycleDrift(Cyclic):
    """Scales the mean by (recent counts / recent means)^strength, over the bins a whole number of periods earlier.

    For daily counts and a period of 7, it follows a change in the weekdays on which counts are reported. `decay` is the
    weight of the latest period. With `local_time`, a cycle of bins in a time zone moves when the clocks change.
    """

    period: int = setting(7)
    strength: Values = parameter(probability, 0.3, name="cycle_drift")
    decay: Values = constant(fraction, 0.3)
    local_time: bool = setting(False, kw_only=True, metadata={"saved_if_set": True})

    @property
    def n_averages(self) -> int:
        return 2

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        return jnp.reshape(self.decay, (1, 1)), jnp.stack([count, mean], axis=-2)

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        # As if one more event had been seen and expected in the latest period, which steadies small counts.
        ratio = (averages[..., 0, :] + self.decay) / (averages[..., 1, :] + self.decay)
        return prediction._replace(mean=prediction.mean * jnp.exp(self.strength * jnp.log(ratio)))


class DailyCycleDrift(CycleDrift):
    """A `CycleDrift` over the bins of a day, under a name of its own, so that a model can follow the week too."""

    period: int = setting(24)
    strength: Values = parameter(probability, 0.3, name="daily_cycle_drift")
    decay: Values = constant(fraction, 0.2)
    local_time: bool = setting(True, kw_only=True)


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

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        error = standard_error(count, mean, family.usual_variance(mean))
        return self.decays[:, None], (jnp.sqrt(error**2 + 0.01) / _USUAL_ERROR - 1)[..., None, :]

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        return prediction.widened((1 + (self.weights[:, None] * averages).sum(-2) / (1 + self.weights.sum())) ** 2)
