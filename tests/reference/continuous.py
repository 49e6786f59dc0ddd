"""The continuous-time model as a sum over all pairs of events."""

import numpy as np
from scipy import integrate


def intensities(times, series, rate, gain, law):
    """The background at each event, and the [child, parent] matrix of what each earlier event adds."""
    lags, pair = times[:, None] - times, (series[None, :], series[:, None])
    return rate(times, series), np.where(lags > 0, gain[pair] * law(*pair).pdf(np.where(lags > 0, lags, 1.0)), 0)


def log_likelihood(times, series, end, rate, gain, law):
    background, added = intensities(times, series, rate, gain, law)
    expected = 0.0
    for target in range(len(gain)):
        expected += integrate.quad(rate, 0, end, args=(target,), limit=2000, epsabs=1e-10, epsrel=1e-12)[0]
        expected += gain[series, target] @ law(series, target).cdf(end - times)
    return np.log(background + added.sum(1)).sum() - expected
