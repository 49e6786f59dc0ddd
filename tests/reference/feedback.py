"""Feedback on one series, a bin at a time."""

import numpy as np


def revised(counts, means, size, momentum, drift, period, weights):
    """The mean and the negative binomial size of each count, with default decays. A NaN count teaches nothing."""
    error, seen, expected, sizes, found = 0.0, np.zeros(period), np.zeros(period), np.zeros(2), []
    for now, (count, plain) in enumerate(zip(counts, means, strict=True)):
        day, carried = now % period, plain * np.exp(momentum * error)
        mean = carried * ((seen[day] + 0.3) / (expected[day] + 0.3)) ** drift
        found.append((mean, size / ((1 + np.dot(weights, 1 + sizes)) / (1 + sum(weights))) ** 2))
        if not np.isnan(count):
            error = 0.4 * error + 0.6 * (count - plain) / ((count + plain) / 2 + 1)
            seen[day], expected[day] = 0.7 * seen[day] + 0.3 * count, 0.7 * expected[day] + 0.3 * carried
            square = (count - mean) ** 2 / (mean + mean**2 / size)
            sizes += np.array([0.3, 0.04]) * (np.sqrt(square / (1 + square / 25) + 0.01) / 0.78 - 1 - sizes)
    return np.transpose(found)
