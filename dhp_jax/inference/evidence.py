"""Learning from the evidence how strongly the terms of a modulation should be shrunk, by MacKay's update."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from dhp_jax.inference.estimate import Estimate
from dhp_jax.parts.base import set_at
from dhp_jax.parts.feedback import CycleDrift
from dhp_jax.parts.terms import Covariate, Harmonics, Term, Weekday, by_column

# A pseudo-observation of this weight and relative variance keeps each learned spread above zero.
_PSEUDO_WEIGHT, _PSEUDO_VARIANCE = 1.0, 0.2
_ROUNDS = 10

ByColumn = Float[np.ndarray, "term"]
Groups = Int[np.ndarray, "term"]


def _groups(terms: tuple[Term, ...]) -> Groups:
    """One for each term, and one for all covariates."""
    return by_column(terms, [0 if isinstance(term, Covariate) else 1 + index for index, term in enumerate(terms)])


def _panel_groups(terms: tuple[Term, ...]) -> Groups:
    """With the overtones of a season apart. Series differ less in its fine shape, and a panel can tell its height."""
    overtone = [isinstance(term, Harmonics) and place > 1 for term in terms for place in range(len(term.names()))]
    return 2 * _groups(terms) + overtone


def _factors(squares: ByColumn, determined: ByColumn, groups: Groups) -> ByColumn:
    """On the usual variances, from squared estimates in those units and how many of them the data determine."""
    summed = np.bincount(groups, squares) + _PSEUDO_WEIGHT * _PSEUDO_VARIANCE
    return (summed / (np.bincount(groups, determined) + _PSEUDO_WEIGHT))[groups]


def departure_factors(
    values: Float[np.ndarray, "term series"], covariances: Float[np.ndarray, "term series series"], groups: Groups
) -> ByColumn:
    """On the prior variance of the series' departures from their mean, from a fit in units of that prior.

    The update is repeated with no further fit, by taking the departures for independent normal estimates.
    """
    centring = np.eye(values.shape[1]) - 1 / values.shape[1]
    free = centring[0, 0]  # Each series' share of the degrees of freedom that the mean leaves.
    determined = (1 - (centring @ covariances @ centring).diagonal(0, 1, 2) / free).clip(0, 1)
    factors = np.ones(len(values))
    for _ in range(_ROUNDS):
        growth = factors[:, None] / (1 + determined * (factors[:, None] - 1))
        factors = _factors(((growth * (values @ centring)) ** 2).sum(1), free * (growth * determined).sum(1), groups)
    return factors


def _own_spreads(model: Any, covariances: np.ndarray, groups: Groups) -> ByColumn:
    """Weekdays are left to the feedback that follows them, where there is one."""
    part, spreads = model.modulation, model.modulation.own_shrinkage
    factors = departure_factors(part.coefficients / spreads[:, None], covariances / spreads[:, None, None] ** 2, groups)
    drifts = any(isinstance(each, CycleDrift) for each in model.feedback)
    held = by_column(part.terms, [drifts and isinstance(term, Weekday) for term in part.terms])
    return spreads * np.sqrt(np.where(held, 1.0, factors))


def reestimated(estimate: Estimate, usual: Any, design_effect: float = 1.0) -> Any:
    """The model with the prior spreads of its modulation moved towards the evidence's optimum.

    Within a group, the spreads keep the proportions that they have in `usual`. The variance of what the series share
    is divided by the `design_effect`, the factor by which the likelihood overrates what the data say of it.
    """
    model, part, widths = estimate.model, estimate.model.modulation, usual.modulation.shrinkage
    if estimate.covariance is None:
        return model
    (span,) = (slot.span for slot in estimate.space.slots if slot.path == ("modulation", "coefficients"))
    values = part.coefficients.reshape(len(widths), -1)
    covariances = np.einsum("tatb->tab", estimate.covariance[span, span].reshape(*values.shape, *values.shape))
    determined = (1 - covariances.mean((1, 2)) / part.shrinkage**2).clip(0, 1)
    groups = (_panel_groups if part.is_pooled else _groups)(part.terms)
    factors = _factors((values.mean(1) / widths) ** 2, determined, groups)
    if part.is_pooled:
        model = set_at(model, ("modulation", "own_shrinkage"), _own_spreads(model, covariances, groups))
    return set_at(model, ("modulation", "shrinkage"), widths * np.sqrt(factors / design_effect))
