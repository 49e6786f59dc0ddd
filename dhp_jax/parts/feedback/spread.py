"""A guard against a change in how widely the counts scatter."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from dhp_jax.parts.base import Values, constant, parameter
from dhp_jax.parts.constraints import fraction, positive, probability
from dhp_jax.parts.feedback.base import Averages, Feedback, Prediction
from dhp_jax.parts.observations import Observation

_FACTORS = (0.25, 1.0, 3.0, 12.0, 60.0)
_PRIOR_ODDS = (0.08, 1.0, 0.2, 0.04, 0.01)
_LEAST_MEAN = 1e-9


class SpreadShift(Feedback):
    """Widens or narrows the counts' distribution once another spread has fitted far better, and otherwise hardly acts.

    It scales the variance beyond the Poisson's by a geometric mean of 0.25, 1, 3, 12 and 60, to the power `strength`.
    Their weights are prior odds times the likelihood of the recent counts, whose log is forgotten by the share `decay`
    a bin. No count tells against a factor by much more than `most_evidence` nats. It needs a negative binomial family.
    """

    strength: Values = parameter(probability, 1.0, name="spread_shift")
    decay: Values = constant(fraction, 0.08)
    most_evidence: Values = constant(positive, 4.0)

    @property
    def n_averages(self) -> int:
        return len(_FACTORS)

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        def fit_of(factor: Array) -> Array:
            return family.tame().widened(factor).log_weight(count, mean + _LEAST_MEAN)

        shares = jax.nn.softmax(jax.vmap(fit_of, out_axes=-2)(jnp.array(_FACTORS)), axis=-2)
        return jnp.reshape(self.decay, (1, 1)), jnp.log(shares + jnp.exp(-self.most_evidence))

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        log_factors, log_odds = jnp.log(jnp.array([_FACTORS, _PRIOR_ODDS]))[..., None]
        weights = jax.nn.softmax(averages / self.decay + log_odds, axis=-2)
        return prediction.widened(jnp.exp(self.strength * (weights * log_factors).sum(-2)))
