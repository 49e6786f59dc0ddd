"""What the default model reads off a quick autoregression: how covariates act, and which effects are very large."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from dhp_jax.data.counts import Counts
from dhp_jax.models.regression import Autoregression, ByColumn
from dhp_jax.models.screening import latest_known
from dhp_jax.parts.terms import Covariate, LogCovariate, SquaredCovariate, Term

_WINDOWS = (
    *((lag,) for lag in range(9)),
    *(tuple(range(first, first + 3)) for first in range(1, 14, 2)),
    *(tuple(range(first, first + 7)) for first in range(1, 22, 4)),
)
_LONGEST_LAG = 1 / 8  # As a share of the data's length.
_FALSE_ALARMS = 0.01  # The chance of one among the many delayed forms, and again among the few others.
_MOST_FORMS = 8
_OWN_SPREAD = 0.5  # Between a panel's series. Held alike, a rise in one and a fall in another would pass for a square.
_UNIT = 3.0  # Of a covariate, in its standard deviations.
_LOG_OFFSET = 0.05  # As a share of the median of the values above 0.


def _values(name: str, data: Counts) -> np.ndarray:
    return data.timeline.covariate(name, np.arange(data.n_bins))


def _is_flag(values: np.ndarray) -> bool:
    return bool(np.isin(values, (0, 1)).all())


def standardised(term: Covariate, data: Counts) -> Covariate:
    """In units that suit one prior for all. A flag keeps its own."""
    if _is_flag(_values(term.name, data)):
        return term
    values = term.columns(data.timeline, np.arange(data.n_bins))
    return term.replace(centre=float(values.mean()), spread=_UNIT * float(values.std()) or 1.0)


def _forms(name: str, data: Counts) -> Iterator[Covariate]:
    """Over a range of under twofold, a log is as good as straight."""
    values = _values(name, data)
    low, high = float(values.min()), float(values.max())
    can_bend = low < high and not _is_flag(values)
    offset = _LOG_OFFSET * float(np.median(values[values > 0])) if can_bend and 0 <= 2 * low < high else None
    for lags in (lags for lags in _WINDOWS if lags[-1] <= data.n_bins * _LONGEST_LAG):
        if any(lags):
            yield Covariate(name, lags=lags)
        if offset:
            yield LogCovariate(name, lags=lags, offset=offset)
        if can_bend:
            yield SquaredCovariate(name, lags=lags, pivot=(low + high) / 2, reach=(high - low) / 2)


def further_forms(data: Counts, terms: Sequence[Term]) -> list[Covariate]:
    """The delayed, log and squared forms of the terms' covariates that clearly explain more than the terms do."""
    if not (names := [term.name for term in terms if isinstance(term, Covariate)]):
        return []
    data, found = latest_known(data), list[Covariate]()
    groups = [forms for name in names if (forms := [standardised(each, data) for each in _forms(name, data)])]
    candidates = [form for forms in groups for form in forms]
    n_like = Counter(any(form.lags) for form in candidates)

    def clarity(model: Autoregression, forms: list[Covariate]) -> ByColumn:
        """Their scores, or 0 where they could be chance."""
        plain, robust = model.scores(forms)
        bars = -ndtri([_FALSE_ALARMS / 2 / n_like[any(form.lags)] for form in forms])
        return np.where(np.minimum(plain, robust) > bars, plain, 0.0)

    while candidates and len(found) < _MOST_FORMS:
        model = Autoregression(data, [*terms, *found], _OWN_SPREAD)
        scores = np.concatenate([clarity(model, forms) for forms in groups])  # By covariate, which bounds the memory.
        if not scores.any():
            break
        found.append(candidates[scores.argmax()])
    for form in found[:-1]:  # A later one may have taken its place.
        others = [each for each in found if each is not form]
        if not clarity(Autoregression(data, [*terms, *others], _OWN_SPREAD), [form]).any():
            found = others
    return found


def large_effects(data: Counts, terms: Sequence[Term], spreads: ByColumn) -> ByColumn:
    """The coefficients that exceed twice these prior spreads by three standard errors, with 0 for the others."""
    model = Autoregression(latest_known(data), terms)
    coefficients, errors = model.fitted.coefficients[: len(spreads)], model.standard_errors()[: len(spreads)]
    return np.where(np.abs(coefficients) - 3 * errors > 2 * spreads, coefficients, 0.0)
