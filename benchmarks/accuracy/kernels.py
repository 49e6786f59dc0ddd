"""Recovery of known kernels and baselines by GP-DHP with default settings, from simulated counts."""

import numpy as np

import dhp_jax as dhp
from benchmarks.measure import verdict
from dhp_jax import parts

SEEDS, BINS, LAGS, GAIN = 5, 6000, 100, 0.6
TERMS = [parts.Trend(), parts.Harmonics(52)]
FULL = parts.Linear(TERMS, [1e-4, 0.4, 0.3], level=1.0)
DELAYED = parts.NegativeBinomialKernel(4.0, 0.5)
EXPERIMENTS = {
    **{f"negative binomial, r = {r}, p = 0.5": (FULL, parts.NegativeBinomialKernel(r, 0.5)) for r in (2, 4, 6)},
    **{f"geometric, decay {decay}": (FULL, parts.Geometric(decay)) for decay in (0.3, 0.6, 0.9)},
    **{f"power law, (2 + lag)^-{power}": (FULL, parts.PowerLaw(power, 2.0)) for power in (2, 3, 4)},
    **{
        f"two peaks at lags 4 and {lag}, width 1.5": (FULL, parts.GaussianMixture([4, lag], 1.5, [0.5, 0.5]))
        for lag in (10, 14, 18)
    },
    "constant baseline": (parts.Constant(1.0), DELAYED),
    "linear baseline": (parts.Linear(TERMS, [3e-4, 0, 0], level=1.0), DELAYED),
    "linear and periodic baseline": (parts.Linear(TERMS, [3e-4, 0.6, 0], level=1.0), DELAYED),
}


def recovery():
    rows = []
    for name, (baseline, kernel) in EXPERIMENTS.items():
        truth, errors, covered = dhp.Hawkes(baseline, parts.Channel(parts.FullGain(GAIN), kernel)), [], []
        for seed in range(SEEDS):
            fit = dhp.fit(truth.simulate(BINS, key=100 * len(rows) + seed), dhp.models.gp())
            assert fit.converged
            rate = baseline.rate(baseline.design(fit.data.timeline, np.arange(BINS)))
            pairs = [(fit.band("kernel"), truth.kernel_values(LAGS)), (fit.band("baseline"), rate)]
            errors.append([np.linalg.norm(band.estimate - true) / np.linalg.norm(true) for band, true in pairs])
            inside = [(band.lower <= true) & (true <= band.upper) for band, true in pairs]
            where = np.cumsum(pairs[0][1]) - pairs[0][1].ravel() < 0.99 * GAIN
            covered.append([inside[0].mean(), inside[0][where].mean(), inside[1].mean()])
        error, cover = np.median(errors, axis=0), np.mean(covered, axis=0)
        rows.append(
            {
                "experiment": name,
                "kernel error": f"{error[0]:.3f} ({verdict(error[0] <= (0.35 if 'peaks' in name else 0.2))})",
                "baseline error": f"{error[1]:.3f}",
                **{label: f"{share:.0%}" for label, share in zip(COVERAGES, cover, strict=True)},
                "shares": cover,
            }
        )
    overall = zip(COVERAGES, np.mean([row.pop("shares") for row in rows], axis=0), strict=True)
    return [
        *rows,
        {"experiment": "all", **{label: f"{share:.1%} ({verdict(0.88 <= share <= 0.99)})" for label, share in overall}},
    ]


COVERAGES = ("kernel covered, all lags", "where 99% of its mass is", "baseline covered")
MEASUREMENTS = [recovery]
