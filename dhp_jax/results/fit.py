"""A point estimate, with the normal approximation around it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from dhp_jax.data.counts import Counts
from dhp_jax.inference.estimate import Estimate
from dhp_jax.messages import listed, warn
from dhp_jax.models.automatic import Auto
from dhp_jax.output.archive import saved
from dhp_jax.output.tables import parameter_table
from dhp_jax.prediction.members import Members
from dhp_jax.recursions.keys import as_key
from dhp_jax.results.result import Result

_DRAWN_VALUES = 20_000_000  # Fewer draws are taken of a model so large that they would exceed this.
# Saved fits hold this text, and the report knows them by it, so it cannot be reworded.
UNEXCITED = (
    "The counts show no clear sign that events lead to others: a model in which none do fits about as well. "
    "Any knock-on effect that is shown is mostly an allowance for later drift, and the true one may be zero."
)
_AT_LIMIT = (
    "The default model lets an event lead to about one other at most, and these counts press against that limit. So "
    "the branching ratio may be higher than shown, and forecasts will run low if growth goes on. To estimate the "
    "ratio, fit the geometric model with its decay fixed at 1 over the usual delay between linked events: for a delay "
    "of 5 bins, --model geometric --fix decay=0.2."
)
_TRENDING = (
    "The counts follow a trend, which the default model carries forward only in part, and which holds its branching "
    "ratio at the limit. To continue the trend, fit --model geometric --trend --family nbinom, with --period for any "
    "season."
)
_UNLEARNED = "so nothing is learned about what they excite."
_ENDLESS = (
    "The fitted memory is as long as the data, which cannot be told from a trend. So the gains, their intervals and "
    "the branching ratio mean little. Fix the decay at 1 over the usual delay between linked events, or give the "
    "baseline a trend."
)


def _just_begun(data: Counts) -> list[str]:
    entries = data.entries
    alone = (entries.bins == data.n_bins - 1) & (entries.counts == data.totals()[entries.series])
    names = [data.series[each] for each in entries.series[alone]]
    return [f"The series {listed(names)} had no events before the last bin, {_UNLEARNED}"] * bool(names)


class Estimated:
    """The figures of an optimum, for fits in discrete and in continuous time."""

    data: Any
    estimate: Estimate
    n_observations: int

    @property
    def model(self) -> Any:
        return self.estimate.model

    @property
    def members(self) -> Members:
        return Members.single(self.model)

    def draws(self, n_draws: int, *, key: PRNGKeyArray | int = 0) -> Members:
        room = _DRAWN_VALUES // sum(np.size(leaf) for leaf in jax.tree.leaves(self.model))
        n_draws = min(n_draws, max(room, 20))
        return Members.equal(self.estimate.draw(as_key(key), n_draws), n_draws)

    def doubts(self) -> list[str]:
        empty = [name for name, total in zip(self.data.series, self.data.totals(), strict=True) if not total]
        said = [f"There are no events in the series {listed(empty)}, {_UNLEARNED}"]
        return self.estimate.doubts() + said * bool(empty)

    @property
    def log_likelihood(self) -> float:
        """Of the data that were fitted, without priors or penalties."""
        return self.estimate.log_likelihood

    @property
    def converged(self) -> bool:
        """Whether the gradient and the curvature promise no further gain."""
        return self.estimate.converged

    @property
    def n_parameters(self) -> float:
        """The free parameters. Under a Gaussian-process prior, the effective number."""
        return self.estimate.n_parameters

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(max(self.n_observations, 1)) * self.n_parameters - 2 * self.log_likelihood

    def table(self) -> pd.DataFrame:
        """Estimates, standard errors and 95% intervals. `note` says why a parameter has no standard error."""
        return parameter_table(self.estimate, self.data.series)

    def facts(self) -> dict[str, Any]:
        return {
            "log-likelihood": f"{self.log_likelihood:.3f}",
            "AIC, BIC": f"{self.aic:.1f}, {self.bic:.1f} ({self.n_parameters:.4g} parameters)",
            "converged": "yes" if self.converged else "NO",
        }


@saved
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimated, Result):
    """What `dhp.fit` returns. `selection` holds, by column, the table of any candidates that it chose among."""

    data: Counts
    estimate: Estimate
    n_observations: int
    notes: tuple[str, ...] = ()
    selection: Mapping[str, Any] = field(default_factory=dict)

    def doubts(self) -> list[str]:
        limit = [_TRENDING if UNEXCITED in self.notes else _AT_LIMIT] * self.at_limit
        endless = [_ENDLESS] * self.estimate.memory_spans(self.data.n_bins)
        return super().doubts() + limit + endless + _just_begun(self.data)

    @property
    def at_limit(self) -> bool:
        return self.estimate.at_limit

    @property
    def draws_by_default(self) -> bool:
        model = self.model
        flexible = model.has_gaussian_process or (model.name == Auto.name and not model.sparse)
        return (flexible or model.baseline.extrapolates) and self.estimate.can_draw


def announced(result: Any) -> Any:
    for message in result.doubts():
        warn(message)
    return result
