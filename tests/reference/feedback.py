"""Feedback a bin at a time."""

import numpy as np
from scipy import special, stats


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


def drifted(counts, means, size, strength, decay):
    """The mean of each count under a slow drift of level, from the weighted sums over all earlier bins."""
    variances = means + means**2 / size
    errors = (counts - means) / np.sqrt(1 + (counts - means) ** 2 / variances / 25)
    lags = np.subtract.outer(np.arange(len(counts)), np.arange(len(counts))) - 1
    weights = np.where(lags >= 0, (1 - decay) ** lags, 0) * means / variances
    ratios = (weights @ (means + errors) + 1) / (weights @ means + 1)
    factors = (0.05 + 0.95 * ratios) ** strength
    return means * np.where(factors > 1, np.exp(0.3 * np.tanh(np.log(factors) / 0.3)), factors)


def level_shifted(counts, means, size, strength):
    """The mean of each count under the guard against shifts of level, with its default constants."""
    lean, bias, found = 0.0, 0.0, []
    for count, mean in zip(counts, means, strict=True):
        z = lean / np.sqrt(0.04 / 1.96)
        shift = strength * z**4 / (z**4 + 2.25**4) * np.log(max(1 + bias, 0.1))
        found.append(mean * np.exp(0.3 * np.tanh(shift / 0.3) if shift > 0 else shift))
        deviation = np.sqrt(mean + mean**2 / size)
        error = (count - mean) / deviation
        error /= np.hypot(1, error / 5)
        lean, bias = 0.96 * lean + 0.04 * error, 0.96 * bias + 0.04 * error * deviation / (mean + 0.5)
    return np.array(found)


def shifted_together(counts, means, size, strength):
    """The means of a panel under the guard against shared shifts, with its default constants."""
    leans, excess, expected, found = np.zeros(counts.shape[1]), 0.0, 0.0, []
    for count, mean in zip(counts, means, strict=True):
        z = leans.mean() / max(np.std(leans, ddof=1), np.sqrt(0.3 / 1.7)) * np.sqrt(len(leans))
        found.append(mean * max(1 + excess / (expected + 0.3), 0.1) ** (strength * z**4 / (z**4 + 2.25**4)))
        variance = mean + mean**2 / size
        error = (count - mean) / np.sqrt(1 + (count - mean) ** 2 / variance / 25)
        leans = 0.7 * leans + 0.3 * error / np.sqrt(variance)
        excess = 0.7 * excess + 0.3 * np.sum(error * mean / variance)
        expected = 0.7 * expected + 0.3 * np.sum(mean * mean / variance)
    return np.array(found)


def root_error(count, mean, size):
    return (np.sqrt(4 * count + 1.5) - np.sqrt(4 * mean + 1.5)) / np.sqrt(1 + mean / size)


def onset_followed(counts, means, size, strength):
    """The mean of each count under the guard for outbreaks, with its default constants."""
    lean, level, found = 0.0, 0.0, []
    for count, mean in zip(counts, means, strict=True):
        way = np.interp(lean, [0.7, 1.7], [0, 1])
        share = strength * (3 * way**2 - 2 * way**3)
        found.append(mean ** (1 - share) * max(mean, level + 0.1) ** share)
        lean, level = 0.75 * lean + 0.75 * np.tanh(root_error(count, mean, size) / 3), 0.2 * level + 0.8 * count
    return np.array(found)


def level_broken(counts, means, size, strength):
    """The mean of each count under the guard against sudden breaks, with its default constants."""
    lean, level, found = 0.0, 0.0, []
    for count, mean in zip(counts, means, strict=True):
        way = np.interp(abs(lean), [1.3, 2.3], [0, 1])
        target = (max if lean > 0 else min)(mean, level + 0.1)
        found.append(mean + strength * (3 * way**2 - 2 * way**3) * (target - mean))
        error = root_error(count, mean, size)
        lean, level = 0.8 * lean + 0.6 * np.tanh(error / 3), 0.6 * level + 0.4 * count
    return np.array(found)


def weekday_broken(counts, means, size, strength):
    """The mean of each count under the guard against breaks on one weekday, with its default constants."""
    found = np.empty(len(counts))
    for day in range(7):
        lean, level, expected = 0.0, 0.0, 0.0
        for now in range(day, len(counts), 7):
            count, mean, way = counts[now], means[now], np.interp(abs(lean), [1.5, 2.5], [0, 1])
            levels = (level + 0.1) * np.array([1, (mean + 0.1) / (expected + 0.1)])
            target = max(mean, levels.min()) if lean > 0 else min(mean, levels.max())
            found[now] = mean + strength * (3 * way**2 - 2 * way**3) * (target - mean)
            lean = 0.65 * lean + 1.05 * np.tanh(root_error(count, mean, size) / 3)
            level, expected = 0.4 * level + 0.6 * count, 0.4 * expected + 0.6 * mean
    return found


def sizes_shifted(counts, mean, size):
    """The negative binomial size under the guard on the spread, before each count and after the last."""
    factors, evidence, sizes = np.array([0.25, 1, 3, 12, 60]), np.zeros(5), []
    for count in [*counts, np.nan]:
        weights = special.softmax(evidence + np.log([0.08, 1, 0.2, 0.04, 0.01]))
        sizes.append(size / np.prod(factors**weights))
        if not np.isnan(count):
            logs = stats.nbinom.logpmf(count, size / factors, size / (size + mean * factors))
            evidence = 0.92 * evidence + np.logaddexp(logs - special.logsumexp(logs), -4)
    return np.array(sizes)


def depleted(counts, means, strength, level):
    """The mean of each count under depletion, with its default constants."""
    recent, found = 0.0, []
    for count, mean in zip(counts, means, strict=True):
        found.append(mean * (3 / (2 + recent / (level + 0.001))) ** strength)
        recent, level = 0.88 * recent + 0.12 * count, 0.995 * level + 0.005 * count
    return np.array(found)


def centre(mean, probability, ratio, pull):
    """The mean of a Poisson count with surging outliers, whose excess is eased towards `pull` standard deviations."""
    usual = mean / (1 - probability + probability * ratio)
    return usual + probability / np.hypot(1 / ((ratio - 1) * usual), 1 / (pull * np.sqrt(usual)))


def with_missed_reports(counts, means, size, catch_up, again, later):
    """For each count: the chance that its report is missed, and otherwise its mean and its negative binomial size."""
    just_missed, share, backlog, doubt, found = 0.0, 0.0, 0.0, 0.0, []
    for count, mean in zip(counts, means, strict=True):
        arrives = (1 - again * just_missed) * (1 - later * share)
        found.append((1 - arrives, mean + catch_up * backlog, 1 / (1 / size + doubt)))
        if count > 0:
            just_missed, share, backlog, doubt = 0.0, 0.96 * share, 0.0, 0.0
        elif count == 0:
            missed = 1 / (1 + 1000 * (size / (size + mean)) ** size)
            just_missed += missed * (1 - just_missed)
            share += 0.04 * missed * (1 - share)
            backlog, doubt = 0.5 * backlog + missed * mean, 0.1 * missed
    return np.transpose(found)
