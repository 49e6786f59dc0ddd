"""Feedback: revising each prediction in the light of recent errors, with no parameter learned anew."""

import abc
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from dhp_jax.data.counts import Counts
from dhp_jax.messages import InputError, require_whole
from dhp_jax.parts.base import Part, Values, constant, parameter, setting
from dhp_jax.parts.constraints import Constraint, fraction, positive, probability
from dhp_jax.parts.observations import Observation

Averages = Float[Array, "*bins average #series"]
MOST_MOMENTUM = 0.95
_LARGEST_ERROR = 5.0  # In standard deviations. One wild count should not widen the intervals for months.
_USUAL_ERROR = 0.78  # The mean size of a normal error under that limit.
_LARGEST_ROOT_ERROR = 3.0
_LEAST_LEVEL = 0.1  # Events stay possible after any run of zeros.
_LEAST_RATIO = 0.05  # Likewise. The ratio is drawn towards 1 and not clipped, as a corner would stall a fit.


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


def _standard_error(count: Array, mean: Array, variance: Array) -> Array:
    """The error in standard deviations, eased towards its limit."""
    error = count - mean
    return error / jnp.sqrt(variance + (error / _LARGEST_ERROR) ** 2 + 1e-9)


def _beyond_chance(average: Array, decay: Values, threshold: Values) -> Array:
    """From 0 to 1, for a running average of standardised errors. It is a half at `threshold` standard deviations."""
    evidence = (average**2 * (2 - decay) / decay) ** 2
    return evidence / (evidence + threshold**4)


def _weighted_error(count: Array, mean: Array, family: Observation) -> tuple[Array, Array, Array]:
    """The standardised error, and then the error and the mean with a weight of mean / variance."""
    variance = family.usual_variance(mean) + 1e-9
    error, precision = _standard_error(count, mean, variance), mean / jnp.sqrt(variance)
    return error, error * precision, precision**2


def _shifted(prediction: Prediction, shift: Array, limit: Values) -> Prediction:
    """By exp(shift). A rise is eased towards `limit`, because in a simulated path each rise feeds the next."""
    eased = jnp.minimum(shift, 0) + limit * jnp.tanh(jnp.maximum(shift, 0) / limit)
    return prediction._replace(mean=prediction.mean * jnp.exp(eased))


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
        return jnp.reshape(self.decay, (1, 1)), jnp.stack(_weighted_error(count, mean, family)[1:], axis=-2)

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        # As if one more event had been seen and expected in the latest bin, which steadies small counts.
        shift = jnp.log1p((1 - _LEAST_RATIO) * averages[..., 0, :] / (averages[..., 1, :] + self.decay))
        return _shifted(prediction, self.strength * shift, self.limit)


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
        error = _standard_error(count, mean, variance)
        relative = error * jnp.sqrt(variance + 1e-9) / (mean + 0.5)
        return jnp.reshape(self.decay, (1, 1)), jnp.stack([error, relative], axis=-2)

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        gate = _beyond_chance(averages[..., 0, :], self.decay, self.threshold)
        shift = self.strength * gate * jnp.log1p(jnp.maximum(averages[..., 1, :], -0.9))
        return _shifted(prediction, shift, self.limit)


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
        return jnp.reshape(self.decay, (1, 1)), jnp.stack(_weighted_error(count, mean, family), axis=-2)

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


class CycleBreak(LevelBreak):
    """A `LevelBreak` over the bins a whole number of periods apart, as when reports stop or resume on one weekday.

    By default it begins to act after two periods.
    """

    strength: Values = parameter(probability, 1.0, name="cycle_break")
    decay: Values = constant(fraction, 0.35)
    threshold: Values = constant(positive, 1.5)
    level_decay: Values = constant(fraction, 0.6)
    seasonal: bool = setting(True, kw_only=True)
    period: int = setting(7, kw_only=True)

    def __check_init__(self) -> None:
        require_whole("period", self.period)

    @property
    def cycle(self) -> int:
        return self.period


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
        if self.level is None:
            raise InputError("Depletion has no value for level, the usual count. Give one, or fit the model.")
        return self.level

    @property
    def n_averages(self) -> int:
        return 2

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        return jnp.stack([self.decay, self.level_decay])[:, None], jnp.stack([count, count - self._first()], axis=-2)

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        load = averages[..., 0, :] / (self._first() + averages[..., 1, :] + 1e-3)
        return prediction._replace(mean=prediction.mean * jnp.exp(self.strength * jnp.log(3 / (2 + load))))


class CycleDrift(Feedback):
    """Scales the mean by (recent counts / recent means)^strength, over the bins a whole number of periods earlier.

    For daily counts and a period of 7, it follows a change in the weekdays on which counts are reported. `decay` is the
    weight of the latest period. With `local_time`, a cycle of bins in a time zone moves when the clocks change.
    """

    period: int = setting(7)
    strength: Values = parameter(probability, 0.3, name="cycle_drift")
    decay: Values = constant(fraction, 0.3)
    local_time: bool = setting(False, kw_only=True, metadata={"saved_if_set": True})

    def __check_init__(self) -> None:
        require_whole("period", self.period)

    @property
    def n_averages(self) -> int:
        return 2

    @property
    def cycle(self) -> int:
        return self.period

    @property
    def follows_clock(self) -> bool:
        return self.local_time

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
        error = _standard_error(count, mean, family.usual_variance(mean))
        return self.decays[:, None], (jnp.sqrt(error**2 + 0.01) / _USUAL_ERROR - 1)[..., None, :]

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        spread = (1 + (self.weights[:, None] * averages).sum(-2) / (1 + self.weights.sum())) ** 2
        return prediction._replace(spread=spread if prediction.spread is None else spread * prediction.spread)
