"""The event-time recursion of Brisley (2025), (3.3) with the scores (3.13) to (3.15), as compiled loops.

Every channel carries three series x series states. Likelihoods leave out log(count!).
"""

import numba
import numpy as np


@numba.njit
def as_printed(bins, series, counts, rates, inflows, gains, decays, n_bins):
    """Arrays are [channel, source, target], and every pair's state is decayed over every gap."""
    state, first, second = np.zeros(gains.shape), np.zeros(gains.shape), np.zeros(gains.shape)
    by_gain, by_decay, value, since = np.zeros(gains.shape), np.zeros(gains.shape), 0.0, 0
    channels, size, _ = gains.shape
    logs = np.log1p(-decays)
    for event in range(len(bins)):
        gap, own = bins[event] - bins[since], series[event]
        if gap:
            for c in range(channels):
                for source in range(size):
                    arrived = 0.0
                    for earlier in range(since, event):
                        arrived += inflows[c, earlier] * (series[earlier] == source)
                    for target in range(size):
                        at, decay = (c, source, target), decays[c, source, target]
                        kept = np.exp(gap * logs[at])
                        state[at] = kept * (state[at] + arrived / (1 - decay))
                        first[at] = kept * (first[at] + arrived / (1 - decay) ** 2)
                        second[at] = kept * second[at] + decay * gap * first[at]
            since = event
        mean = rates[event]
        for c in range(channels):
            for source in range(size):
                mean += gains[c, source, own] * decays[c, source, own] * state[c, source, own]
        value, left = value + counts[event] * np.log(mean), float(n_bins - 1 - bins[event])
        for c in range(channels):
            for other in range(size):
                at, out = (c, other, own), (c, own, other)
                by_gain[at] += counts[event] / mean * decays[at] * state[at]
                by_decay[at] += counts[event] / mean * gains[at] * (first[at] - second[at])
                kept = np.exp(left * logs[out])
                value -= inflows[c, event] * gains[out] * (1 - kept)
                by_gain[out] -= inflows[c, event] * (1 - kept)
                by_decay[out] -= inflows[c, event] * gains[out] * left * kept / (1 - decays[out])
    return value, by_gain, by_decay


@numba.njit
def specialised(bins, series, counts, rates, gain, decay, n_bins):
    """Rewritten by hand for one shared decay: one power an event, and one state a source."""
    size, keep = len(gain), 1 - decay
    state, slope, waiting = np.zeros(size), np.zeros(size), np.zeros(size)
    by_gain, by_decay, value, now = np.zeros(gain.shape), 0.0, 0.0, 0
    for event in range(len(bins)):
        gap, own = bins[event] - now, series[event]
        if gap:
            kept = keep ** float(gap)
            for source in range(size):
                slope[source] = kept * (
                    slope[source] - (gap * state[source] + (gap - 1) * waiting[source] / keep) / keep
                )
                state[source] = kept * (state[source] + waiting[source] / keep)
                waiting[source] = 0.0
            now = bins[event]
        waiting[own] += counts[event]
        mean = rates[event]
        for source in range(size):
            mean += gain[source, own] * decay * state[source]
        left = float(n_bins - 1 - now)
        value, kept = value + counts[event] * np.log(mean), keep**left
        for other in range(size):
            by_gain[other, own] += counts[event] / mean * decay * state[other]
            by_decay += counts[event] / mean * gain[other, own] * (state[other] + decay * slope[other])
            value -= counts[event] * gain[own, other] * (1 - kept)
            by_gain[own, other] -= counts[event] * (1 - kept)
            by_decay -= counts[event] * gain[own, other] * left * kept / keep
    return value, by_gain, by_decay
