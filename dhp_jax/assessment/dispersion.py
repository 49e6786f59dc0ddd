"""Whether counts are more spread out than a Poisson model allows."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, chdtri, gammaln, xlogy

from dhp_jax.data.counts import Counts
from dhp_jax.messages import rounded
from dhp_jax.models.evaluation import is_sparse
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.parts.links import MEAN_FLOOR
from dhp_jax.parts.observations import Poisson
from dhp_jax.recursions.devices import placed

_USUAL_DEVIANCE = 1.16  # The most that a Poisson count is expected to add, which it does at a mean of about 1.3.
_NOTABLE, _CHANCE = 1.5, 0.001


def _by_deviance(model: Hawkes, data: Counts, freedom: float) -> str | None:
    counts = data.entries.counts[data.entries.counts > 0]
    deviance = 2 * ((xlogy(counts, counts) - counts - gammaln(counts + 1)).sum() - float(model.log_likelihood(data)))
    if not deviance > max(_NOTABLE * freedom, _USUAL_DEVIANCE * chdtri(freedom, _CHANCE)):
        return None
    return f"The deviance is {rounded(deviance / freedom)} times what Poisson counts would give"


def _by_likelihood(model: Hawkes, data: Counts) -> str | None:
    """For mostly-zero counts, whose deviance is small whatever their spread: a negative binomial at the same means."""
    known = ~np.isnan(counts := data.dense())
    if (counts[known] == 0).mean() <= 0.5:
        return None
    counts, means = counts[known], np.asarray(model.intensity(data), float)[known].clip(min=MEAN_FLOOR)
    events = counts[counts > 0]

    def loss(log_size: float) -> float:
        """Against the Poisson, in nats."""
        size = np.exp(log_size)
        rising = gammaln(events) - betaln(size, events) - events * log_size
        return ((counts + size) * np.log1p(means / size) - means).sum() - rising.sum()

    best = minimize_scalar(loss, bounds=(-8, 12))
    variance_ratio = 1 + (means**2).sum() / means.sum() / np.exp(best.x)
    if not (-2 * best.fun > chdtri(1, _CHANCE) and variance_ratio > _NOTABLE):
        return None
    return f"Negative binomial counts fit {-best.fun:,.0f} nats better than Poisson ones at the same means"


def dispersion_doubts(model: Hawkes, data: Counts, n_parameters: float) -> list[str]:
    freedom = data.n_bins * data.n_series - data.n_missing - n_parameters
    if type(model.observation) is not Poisson or freedom < 1 or is_sparse(data):
        return []
    with placed():
        evidence = _by_deviance(model, data, freedom) or _by_likelihood(model, data)
    if not evidence:
        return []
    warm = ", or presample='warm' if events began before the first bin" * (model.presample == "empty")
    return [
        f"{evidence}, so intervals and standard errors are likely too narrow. "
        f"Try family='nbinom' (--family nbinom){warm}."
    ]
