"""Whether counts are more spread out than a Poisson model allows."""

from scipy.special import chdtri, gammaln, xlogy

from dhp_jax.data.counts import Counts
from dhp_jax.messages import rounded
from dhp_jax.models.evaluation import is_sparse
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.parts.observations import Poisson

_USUAL_DEVIANCE = 1.16  # The most that a Poisson count is expected to add, which it does at a mean of about 1.3.
_NOTABLE, _CHANCE = 1.5, 0.001


def dispersion_doubts(model: Hawkes, data: Counts, n_parameters: float) -> list[str]:
    """Judged by the deviance, which misses a wide spread in mostly-zero counts."""
    freedom = data.n_bins * data.n_series - data.n_missing - n_parameters
    if type(model.observation) is not Poisson or freedom < 1 or is_sparse(data):
        return []
    counts = data.entries.counts[data.entries.counts > 0]
    deviance = 2 * ((xlogy(counts, counts) - counts - gammaln(counts + 1)).sum() - float(model.log_likelihood(data)))
    if not deviance > max(_NOTABLE * freedom, _USUAL_DEVIANCE * chdtri(freedom, _CHANCE)):
        return []
    warm = ", or presample='warm' if events began before the first bin" * (model.presample == "empty")
    return [
        f"The deviance is {rounded(deviance / freedom)} times what Poisson counts would give, so intervals and "
        f"standard errors are likely too narrow. Try family='nbinom' (--family nbinom){warm}."
    ]
