"""Scores of sampled forecasts, the naive forecasts to set them against, and a test of the difference."""

import numpy as np
from scipy import special

from dhp_jax.assessment.calibration import COVERAGES, covered
from dhp_jax.prediction.quantiles import HUB_LEVELS

_REFERENCE_SAMPLES = 500


def interval_score(quantiles: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The weighted interval score of the quantiles at `HUB_LEVELS`, along the first axis."""
    levels, misses = np.reshape(HUB_LEVELS, (-1, *[1] * observed.ndim)), observed - quantiles
    return 2 * np.maximum(levels * misses, (levels - 1) * misses).mean(0)


def sample_scores(samples: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """From samples along the first axis: the ranked probability score, the weighted interval score and coverage."""
    ordered, size, spare = np.sort(samples, axis=0), len(samples), [1] * observed.ndim
    spread = ((2 * np.arange(size) + 1 - size).reshape(-1, *spare) * ordered).sum(0) / size**2
    quantiles = ordered[np.ceil(np.multiply(HUB_LEVELS, size) - 1e-9).astype(int) - 1]
    steps = (ordered < observed).mean(0), (ordered <= observed).mean(0)
    return {
        "rps": np.abs(ordered - observed).mean(0) - spread,
        "wis": interval_score(quantiles, observed),
        **{f"coverage_{level:.0%}"[:-1]: covered(*steps, level) for level in COVERAGES},
    }


def naive_samples(history: np.ndarray, horizon: int, period: int = 1) -> np.ndarray:
    """The latest count a whole number of periods back, plus or minus each past change over that distance."""
    samples, latest = [], history[-20_000:]
    for ahead in range(1, horizon + 1):
        back = min(-(-ahead // period) * period, len(latest) - 1)
        changes = np.sort(np.abs(latest[back:] - latest[:-back]), axis=0)
        sizes = changes[((np.arange(_REFERENCE_SAMPLES) + 0.5) / _REFERENCE_SAMPLES * len(changes)).astype(int)]
        samples.append(latest[min(ahead - back - 1, -1)] + np.concatenate([-sizes, sizes]))
    return np.stack(samples, axis=1).clip(min=0).round()


def diebold_mariano(differences: np.ndarray, overlap: int) -> tuple[float, float]:
    """The statistic and its two-sided p-value, with the small-sample correction of Harvey and others (1997).

    `overlap` is the number of consecutive origins whose forecasts cover common bins.
    """
    size, centred = len(differences), differences - differences.mean()
    if size <= overlap + 1 or not centred.any():
        return np.nan, np.nan
    covariances = np.array([centred[lag:] @ centred[: size - lag] / size for lag in range(overlap)])
    variance = max(2 * covariances.sum() - covariances[0], covariances[0] / overlap)
    statistic = differences.mean() * np.sqrt((size + 1 - 2 * overlap + overlap * (overlap - 1) / size) / variance)
    return float(statistic), float(2 * special.stdtr(size - 1, -abs(statistic)))
