"""Feedback on missed reports, which come in runs and are often made up for by the next."""

import jax.numpy as jnp
from jaxtyping import Array

from dhp_jax.parts.base import Values, constant, parameter
from dhp_jax.parts.constraints import Constraint, fraction, positive, probability
from dhp_jax.parts.feedback.base import Averages, Feedback, Prediction
from dhp_jax.parts.observations import Observation

_CHANCE = Constraint("from 0 to 0.9", 0.0, 0.9)
_KEPT = 0.5  # Of a backlog, with each further zero. A long run is more likely a closure.
_LARGEST_SIZE = 1e6


class MissedReports(Feedback):
    """Takes a zero that the mean cannot explain for a missed report, and otherwise hardly acts.

    The next report is then missed too with the chance `again`. If it comes, it holds `catch_up` of the counts that were
    expected meanwhile, and its variance is greater by `doubt` times its squared mean. Later ones are missed with
    `later` times the recent share of missed reports, in which `decay` is the weight of the latest bin. A zero whose
    chance was `unlikely` counts as half a missed report. It needs a negative binomial family.
    """

    catch_up: Values = parameter(probability, 0.7)
    again: Values = parameter(_CHANCE, 0.3, name="missed_again")
    later: Values = parameter(_CHANCE, 0.4, name="missed_later")
    doubt: Values = parameter(positive, 0.1, name="missed_doubt")
    decay: Values = constant(fraction, 0.04)
    unlikely: Values = constant(fraction, 0.001)

    @property
    def n_averages(self) -> int:
        """Whether the last report was missed, the share that were, the backlog, and the size at the last one."""
        return 4

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        mean = mean + 1e-6
        size = 1 / ((family.usual_variance(mean) / mean - 1).clip(min=0) / mean + 1 / _LARGEST_SIZE)
        chance, zero = jnp.exp(-size * jnp.log1p(mean / size)), count == 0
        # A zero that was to be expected says nothing on whether reports arrive.
        telling = jnp.where(zero, self.unlikely / (self.unlikely + chance), 1.0)
        missed, cleared = zero * telling, 1 - _KEPT * zero
        rates = [telling, self.decay * telling, cleared, jnp.ones_like(mean)]
        return jnp.stack(rates, -2), jnp.stack([zero, zero, missed * mean / cleared, missed * size], -2)

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        prediction = prediction.widened(1 + self.doubt * averages[..., 3, :])
        return prediction._replace(mean=prediction.mean + self.catch_up * averages[..., 2, :])

    def zero_chance(self, averages: Averages) -> Array:
        again, later = self.again * averages[..., 0, :], self.later * averages[..., 1, :]
        return again + (1 - again) * later
