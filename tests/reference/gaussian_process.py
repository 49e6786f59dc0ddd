"""GP-DHP with dense matrices, after chapter 5 of Brisley (2025)."""

import numpy as np
from scipy import linalg


def baseline_covariance(n_bins, period, level_scale, periodic_scale, periodic_length, trend_scale):
    t = np.arange(1.0, n_bins + 1)
    seasonal = np.exp(-2 * np.sin(np.pi * (t[:, None] - t) / period) ** 2 / periodic_length**2)
    return level_scale**2 + periodic_scale**2 * seasonal + trend_scale**2 * np.outer(t, t)


def kernel_covariance(max_lag, kernel_scale, kernel_length, attenuation, jitter=1e-4):
    lag = np.arange(1.0, max_lag + 1)
    amplitude = kernel_scale * np.exp(-attenuation * lag / 2)
    warp = (1 - np.exp(-attenuation * lag)) / (attenuation * kernel_length) if attenuation else lag / kernel_length
    return np.outer(amplitude, amplitude) * np.exp(-0.5 * (warp[:, None] - warp) ** 2) + jitter**2 * np.eye(max_lag)


def lag_matrix(counts, max_lag):
    return linalg.toeplitz(np.r_[0, counts[:-1]], np.zeros(max_lag))


def collapsed_mode(counts, covariance, barriers=None):
    """The dual vector a of the mode K a, by damped Newton steps on the T x T system.

    An empty bin scores -max(latent, 0) = max over u >= max(latent, 0) of -u, which an interior-point barrier of
    falling weight makes smooth.
    """

    def terms(latent, weight):
        root, positive = np.sqrt(latent**2 + 4 * weight**2), np.where(counts > 0, latent, 1)
        if positive.min() <= 0:
            return -np.inf, None, None
        bound = weight + (latent + root) / 2
        value = np.where(
            counts > 0, counts * np.log(positive) - latent, weight * np.log(weight * (root + 2 * weight)) - bound
        )
        score = np.where(counts > 0, counts / positive - 1, -0.5 - latent / (2 * (root + 2 * weight)))
        return value.sum(), score, np.where(counts > 0, counts / positive**2, weight / (root * (root + 2 * weight)))

    size = len(counts)
    dual = linalg.solve(covariance + 1e-3 * np.eye(size), np.full(size, counts.mean()), assume_a="pos")
    latent = covariance @ dual
    for weight in 10.0 ** -np.arange(1, 11) if barriers is None else barriers:
        for _ in range(100):
            value, score, curvature = terms(latent, weight)
            root, residual = np.sqrt(curvature), score - dual
            factor = linalg.cho_factor(np.eye(size) + root[:, None] * covariance * root, check_finite=False)
            step = residual - root * linalg.cho_solve(factor, root * (covariance @ residual))
            change, length = covariance @ step, 1.0
            while (
                terms(latent + length * change, weight)[0] - (dual + length * step) @ (latent + length * change) / 2
                < value - dual @ latent / 2 - 1e-9
            ):
                length /= 2
            dual, latent = dual + length * step, latent + length * change
            if residual @ change < 1e-10:
                break
    return dual


def laplace(counts, baseline_prior, kernel_prior):
    """The modes of the baseline and the kernel, their joint covariance, and the log evidence less log(counts!)."""
    lags = lag_matrix(counts, len(kernel_prior))
    covariance = baseline_prior + lags @ kernel_prior @ lags.T
    dual = collapsed_mode(counts, covariance)
    latent = covariance @ dual
    root = np.sqrt(counts) / np.where(counts > 0, latent, 1)
    system = np.eye(len(counts)) + root[:, None] * covariance * root
    cross = np.vstack([baseline_prior, kernel_prior @ lags.T])
    joint = linalg.block_diag(baseline_prior, kernel_prior) - (cross * root) @ np.linalg.solve(system, (cross * root).T)
    fit = counts @ np.log(np.where(counts > 0, latent, 1)) - np.maximum(latent, 0).sum()
    return (
        baseline_prior @ dual,
        kernel_prior @ lags.T @ dual,
        joint,
        fit - dual @ latent / 2 - np.linalg.slogdet(system)[1] / 2,
    )
