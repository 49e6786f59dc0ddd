"""The default model's branching ratio on simulated series, against the true one."""

import numpy as np

import dhp_jax as dhp
from dhp_jax.results.fit import UNEXCITED


def row(n_series, season, trend, truth):
    modulation = dhp.parts.Modulation([dhp.parts.Harmonics(52.18, 1)], [season, 0.0])
    baseline, gain = np.full(n_series, 5 * (1 - truth)), truth * np.eye(n_series)
    if trend:
        baseline = dhp.parts.LogLinear([dhp.parts.Trend()], [trend / 230], intercept=np.log(baseline) - trend / 2)
    model = dhp.models.geometric(baseline, gain, 0.6, modulation=modulation)
    # The first bins, which rise from an empty history, are left out.
    fits = [dhp.fit(model.simulate(280, key=seed, start="2015-01-05", step="1W")[50:]) for seed in range(10)]
    ratios = [each.spectral_radius for each in fits]
    return {
        "series": n_series,
        "season": season or "none",
        "trend": trend or "none",
        "truth": truth,
        "median": f"{np.median(ratios):.2f}",
        "range": f"{min(ratios):.2f} to {max(ratios):.2f}",
        "said to show no excitation": f"{sum(UNEXCITED in each.notes for each in fits)} of {len(fits)}",
    }


def recovery():
    designs = [(1, 0.0, 0), (1, 0.0, -1), (3, 0.0, 0), (12, 0.0, 0), (12, 0.3, 0), (12, 0.0, -1), (30, 0.0, 0)]
    return [row(*design, truth) for design in designs for truth in (0, 0.4, 0.8)]


MEASUREMENTS = [recovery]
