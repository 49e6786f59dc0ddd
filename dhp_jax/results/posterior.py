"""A posterior, which does all that a point fit does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from dhp_jax.data.counts import Counts
from dhp_jax.inference.draws import LEAST_ESS, MOST_R_HAT, Draws
from dhp_jax.output.archive import saved
from dhp_jax.output.inference_data import count_groups, inference_data
from dhp_jax.output.tables import posterior_table
from dhp_jax.prediction.members import Members
from dhp_jax.recursions.devices import placed
from dhp_jax.recursions.keys import as_key, numpy_generator
from dhp_jax.results.result import Result

_MEMBERS = 200


class Sampled:
    """What posteriors in discrete and in continuous time share."""

    data: Any
    posterior: Draws

    @property
    def model(self) -> Any:
        """At the posterior mean."""
        return self.posterior.mean

    @cached_property
    def members(self) -> Members:
        return self.draws(_MEMBERS)

    @cached_property
    def log_likelihood(self) -> float:
        """At the posterior mean."""
        with placed():
            return float(self.model.log_likelihood(self.data))

    @property
    def samples(self) -> dict[str, np.ndarray]:
        """The draws of each parameter, shaped (chain, draw, ...)."""
        return dict(self.posterior.samples)

    @property
    def diagnostics(self) -> dict[str, float]:
        """For NUTS: the worst R-hat, the least bulk effective sample size and the share of divergences."""
        return self.posterior.worst()

    @property
    def converged(self) -> bool | None:
        """Whether NUTS passed its checks. Approximations have none."""
        worst = self.diagnostics
        return (
            worst["r_hat"] <= MOST_R_HAT and worst["ess_bulk"] >= LEAST_ESS and worst["divergences"] < 0.005
            if worst
            else None
        )

    def draws(self, n_draws: int, *, key: PRNGKeyArray | int = 0) -> Members:
        index = self.posterior.spaced(n_draws, numpy_generator(key).uniform())
        return Members.equal(self.posterior.models(index), len(index))

    def doubts(self) -> list[str]:
        return self.posterior.doubts()

    def facts(self) -> dict[str, Any]:
        (chains, n_draws), worst = self.posterior.shape, self.diagnostics
        if not worst:
            return {"draws": f"{n_draws:,} from the {self.posterior.method} approximation"}
        checks = f"R-hat {worst['r_hat']:.3f}, bulk ESS {worst['ess_bulk']:.0f}, {worst['divergences']:.2%} divergent"
        return {"draws": f"{chains} chains of {n_draws:,} by NUTS", "worst checks": checks}

    def table(self) -> pd.DataFrame:
        """Means, standard deviations, 95% intervals and, for NUTS, R-hat and effective sample sizes."""
        return posterior_table(self.posterior, self.data.series)


@saved
@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Sampled, Result):
    """What `dhp.sample` returns. Scores and forecast means mix 200 of the draws."""

    data: Counts
    posterior: Draws
    notes: tuple[str, ...] = ()

    @property
    def draws_by_default(self) -> bool:
        return True

    def to_arviz(self, *, key: PRNGKeyArray | int = 0) -> Any:
        """An InferenceData under ArviZ 0.x, or a DataTree under 1.x. Predictive draws are one step ahead."""
        return inference_data(self.posterior, self.data.series, count_groups(self.posterior, self.data, as_key(key)))
