"""Feedback that hardly acts until the errors show that the level has changed."""

import jax.numpy as jnp
from jaxtyping import Array

from dhp_jax.parts.base import Values, constant, parameter, setting
from dhp_jax.parts.constraints import fraction, positive, probability
from dhp_jax.parts.feedback.base import Averages, Cyclic, Feedback, Prediction, shifted, standard_error, weighted_error
from dhp_jax.parts.observations import Observation

_LARGEST_ROOT_ERROR = 3.0
_LEAST_LEVEL = 0.1  # Events stay possible after any run of zeros.


def _beyond_chance(average: Array, decay: Values, threshold: Values) -> Array:
    """From 0 to 1, for a running average of standardised errors. It is a half at `threshold` standard deviations."""
    evidence = (average**2 * (2 - decay) / decay) ** 2
    return evidence / (evidence + threshold**4)


class LevelShift(Feedback):
    """Corrects the mean once the errors have leaned one way for longer than chance explains, and otherwise hardly acts.

    It scales the mean by (1 + the average relative error)^(strength x gate). The gate is z^4 / (z^4 + threshold^4),
    where z is the average standardised error over its own standard deviation under the model. The log of a rise
    is eased towards `limit`.
    """

    strength: Values = parameter(probability, 0.75, name="level_shift")
    decay: Values = constant(fraction, 0.04)
    threshold: Values = constant(positive, 2.25)
    limit: Values = constant(positive, 0.3)

    @property
    def n_averages(self) -> int:
        return 2

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        variance = family.usual_variance(mean)
        error = standard_error(count, mean, variance)
        relative = error * jnp.sqrt(variance + 1e-9) / (mean + 0.5)
        return jnp.reshape(self.decay, (1, 1)), jnp.stack([error, relative], axis=-2)

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        gate = _beyond_chance(averages[..., 0, :], self.decay, self.threshold)
        shift = self.strength * gate * jnp.log1p(jnp.maximum(averages[..., 1, :], -0.9))
        return shifted(prediction, shift, self.limit)


class SharedShift(Feedback):
    """Corrects every mean when the series' errors lean one way together, which shows sooner than in any one.

    It scales the means by (recent counts / recent means)^(strength x gate), both summed over the series with weights
    of mean / variance. The gate is that of `LevelShift`, on the sum of the series' standardised errors. That sum is
    discounted where they scatter more than by chance, so that a shift in one series does not move the others.
    """

    strength: Values = parameter(probability, 1.0, name="shared_shift")
    decay: Values = constant(fraction, 0.3)
    threshold: Values = constant(positive, 2.25)

    @property
    def n_averages(self) -> int:
        return 3

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        return jnp.reshape(self.decay, (1, 1)), jnp.stack(weighted_error(count, mean, family), axis=-2)

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        error, excess, expected = (averages[..., row, :].sum(-1, keepdims=True) for row in range(3))
        size = averages.shape[-1]
        scatter = averages[..., 0, :].var(-1, ddof=min(size - 1, 1), keepdims=True) * (2 - self.decay) / self.decay
        gate = _beyond_chance(error / jnp.sqrt(size * jnp.maximum(scatter, 1)), self.decay, self.threshold)
        shift = jnp.log1p(jnp.maximum(excess / (expected + self.decay), -0.9))
        return prediction._replace(mean=prediction.mean * jnp.exp(self.strength * gate * shift))


class LevelBreak(Feedback):
    """Moves the mean to the level of the latest counts while they lie far to one side of it, bin after bin.

    Errors are standardised on the square-root scale and eased towards 3, so that no one count weighs much. The move
    begins when their average passes `threshold`, which by default takes three bins or more, and is complete when it
    is greater by 1. `level_decay` is the weight of the latest count in the level. If `seasonal`, the level is scaled by
    the mean's own change since those counts, wherever that makes the move smaller. Otherwise the least lean would carry
    a day's level into the night, and the errors that follow would confirm it.
    """

    strength: Values = parameter(probability, 1.0, name="level_break")
    decay: Values = constant(fraction, 0.2)
    threshold: Values = constant(positive, 1.3)
    level_decay: Values = constant(fraction, 0.4)
    seasonal: bool = setting(False, kw_only=True, metadata={"saved_if_set": True})

    @property
    def n_averages(self) -> int:
        return 2 + self.seasonal

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        # On the plain scale, even a count of 0 lies within a few standard deviations of an overdispersed mean.
        roots = jnp.sqrt(count + 3 / 8) - jnp.sqrt(mean + 3 / 8)
        error = 2 * roots * jnp.sqrt((mean + 1e-9) / (family.usual_variance(mean) + 1e-9))
        eased = _LARGEST_ROOT_ERROR * jnp.tanh(error / _LARGEST_ROOT_ERROR)
        levels = [count, mean] if self.seasonal else [count]
        rates = jnp.stack([self.decay, *[self.level_decay] * len(levels)])
        return rates[:, None], jnp.stack([eased, *levels], axis=-2)

    def _level(self, mean: Array, averages: Averages) -> Array:
        level = averages[..., 1, :] + _LEAST_LEVEL
        if not self.seasonal:
            return level
        scaled = level * (mean + _LEAST_LEVEL) / (averages[..., 2, :] + _LEAST_LEVEL)
        return jnp.clip(mean, jnp.minimum(level, scaled), jnp.maximum(level, scaled))

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        lean, move = averages[..., 0, :], self._level(prediction.mean, averages) - prediction.mean
        gate = self._gate(jnp.abs(lean)) * (move * lean > 0)  # A mean that has passed that level is not held back.
        return prediction._replace(mean=prediction.mean + self.strength * gate * move)

    def _gate(self, lean: Array) -> Array:
        excess = jnp.clip(lean - self.threshold, 0, 1)
        return excess**2 * (3 - 2 * excess)


class Onset(LevelBreak):
    """A `LevelBreak` for rises alone, quick enough to follow an outbreak from its second or third bin.

    Falls need more evidence, as a closure often lasts a few bins. A partial move is made on the log scale, which keeps
    down the effect of a lone spike.
    """

    strength: Values = parameter(probability, 1.0, name="onset")
    decay: Values = constant(fraction, 0.25)
    threshold: Values = constant(positive, 0.7)
    level_decay: Values = constant(fraction, 0.8)

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        rise = jnp.maximum(self._level(prediction.mean, averages) / (prediction.mean + 1e-9), 1)
        return prediction._replace(mean=prediction.mean * rise ** (self.strength * self._gate(averages[..., 0, :])))


class CycleBreak(LevelBreak, Cyclic):
    """A `LevelBreak` over the bins a whole number of periods apart, as when reports stop or resume on one weekday.

    By default it begins to act after two periods. `local_time` is as in `CycleDrift`.
    """

    strength: Values = parameter(probability, 1.0, name="cycle_break")
    decay: Values = constant(fraction, 0.35)
    threshold: Values = constant(positive, 1.5)
    level_decay: Values = constant(fraction, 0.6)
    seasonal: bool = setting(True, kw_only=True)
    period: int = setting(7, kw_only=True)
    local_time: bool = setting(False, kw_only=True, metadata={"saved_if_set": True})
