"""The discrete model as plain sums, and its hand-derived scores. Equation numbers are those of Brisley (2025)."""

import numpy as np
from scipy import stats


def geometric_kernel(gain, decay, n_lags):
    lags = np.arange(n_lags)[:, None, None]
    return np.asarray(gain) * decay * (1 - np.asarray(decay)) ** lags


def excitation(counts, kernel):
    """The double sum over pairs of bins. The kernel is (lag, source, target)."""
    total = np.zeros(counts.shape)
    for now in range(len(counts)):
        for then in range(max(now - len(kernel), 0), now):
            total[now] += counts[then] @ kernel[now - then - 1]
    return total


def geometric_mean(counts, baseline, gain, decay):
    return baseline + excitation(counts, geometric_kernel(gain, decay, len(counts)))


def poisson_log_likelihood(counts, mean):
    return stats.poisson.logpmf(counts, mean).sum()


def direct_scores(counts, baseline, gain, decay):
    """(3.7) to (3.9): sums over pairs of events, less the derivatives of the kernel's cumulative mass."""
    size, keep = len(counts), 1 - decay
    ratio = counts / geometric_mean(counts, baseline, gain, decay)
    by_gain, by_decay = np.zeros_like(gain), np.zeros_like(gain)
    for then in range(size):
        source, left = counts[then][:, None], size - 1 - then
        for now in range(then + 1, size):
            lag = now - then
            by_gain += source * ratio[now] * decay * keep ** (lag - 1)
            by_decay += source * ratio[now] * gain * keep ** (lag - 2.0) * (1 - decay * lag)
        by_gain -= source * (1 - keep**left)
        by_decay -= source * gain * left * keep ** (left - 1.0)
    return ratio.sum(0) - size, by_gain, by_decay


def recursive_scores(counts, baseline, gain, decay):
    """(3.13) to (3.15): the same scores from three states carried between the bins that hold events."""
    size, keep = len(counts), 1 - decay
    state, first, second, by_gain, by_decay = (np.zeros_like(gain) for _ in range(5))
    by_baseline, before = np.full(len(baseline), -float(size)), None
    for now in np.flatnonzero(counts.sum(1)):
        if before is not None:
            gap, source = now - before, counts[before][:, None]
            state = keep**gap * state + source * keep ** (gap - 1)
            first = keep**gap * first + source * keep ** (gap - 2.0)
            second = keep**gap * second + decay * gap * first
        ratio = counts[now] / (baseline + (gain * decay * state).sum(0))
        source, left = counts[now][:, None], size - 1 - now
        by_baseline += ratio
        by_gain += ratio * decay * state - source * (1 - keep**left)
        by_decay += gain * (ratio * (first - second) - source * left * keep ** (left - 1.0))
        before = now
    return by_baseline, by_gain, by_decay


def mean_forecast(counts, baseline, gain, decay, horizon):
    """Each future count is replaced by its mean."""
    for _ in range(horizon):
        extended = np.vstack([counts, np.zeros(counts.shape[1])])
        counts = np.vstack([counts, geometric_mean(extended, baseline, gain, decay)[-1]])
    return counts[-horizon:]
