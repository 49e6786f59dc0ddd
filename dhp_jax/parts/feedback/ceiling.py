"""The unknown limit on the size of an outbreak."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.data.counts import Counts
from dhp_jax.parts.base import Values, constant
from dhp_jax.parts.constraints import fraction, non_negative, positive
from dhp_jax.parts.feedback.base import Averages, Feedback, Prediction, started
from dhp_jax.parts.observations import Observation

_POWER = 4  # A running maximum is no linear recursion. A sum of high powers is, and its root lies near the maximum.
_LARGEST_RATIO = 1e9  # Its power fits in float32.
_SPARE = 3.0  # Added to a record, since a few events say little about the size of an outbreak.


class Ceiling(Feedback):
    """Holds the means of each simulated path under a ceiling of its own. It changes no likelihood or one-step score.

    A ceiling is at least `headroom` times the highest count so far, and k times that or more with a chance of 1 / k.
    The highest count starts at `record`, by default that of the data which are fitted. Later ones above it raise it,
    and are forgotten by the share `decay` a bin. No series of a panel is held to less than the panel's mean record.
    """

    headroom: Values = constant(positive, 4.0)
    record: Values = constant(non_negative, axes=["series"])
    decay: Values = constant(fraction, 0.001)

    def start(self, data: Counts) -> Self:
        record = np.zeros(data.n_series)
        np.fmax.at(record, data.entries.series, data.entries.counts)
        return self.with_defaults(record=record)

    def _first(self) -> Values:
        return started(self, "record", "the highest count so far") + _SPARE

    @property
    def n_averages(self) -> int:
        return 1

    def intake(self, count: Array, mean: Array, family: Observation) -> tuple[Averages, Averages]:
        ratio = (count / self._first()).clip(1, _LARGEST_RATIO)
        return jnp.reshape(self.decay, (1, 1)), (ratio**_POWER - 1)[..., None, :]

    def revise(self, prediction: Prediction, averages: Averages) -> Prediction:
        return prediction

    def path_ceiling(self, averages: Averages, foreseen: Array, chance: Array | float) -> Array:
        record = self._first() * (1 + averages[0] / self.decay) ** (1 / _POWER)
        return self.headroom * jnp.maximum(jnp.maximum(record, record.mean()), foreseen) / chance
