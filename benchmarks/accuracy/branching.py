"""The default model's branching ratio on simulated series, against the true one."""

import numpy as np

import dhp_jax as dhp
from dhp_jax.workflows.averaging import UNEXCITED


def row(n_series, truth):
    model = dhp.models.geometric(np.full(n_series, 5 * (1 - truth)), truth * np.eye(n_series), 0.6)
    # The first bins, which rise from an empty history, are left out.
    fits = [dhp.fit(model.simulate(280, key=seed, start="2015-01-05", step="1W")[50:]) for seed in range(10)]
    ratios = [each.spectral_radius for each in fits]
    return {
        "series": n_series,
        "truth": truth,
        "median": f"{np.median(ratios):.2f}",
        "range": f"{min(ratios):.2f} to {max(ratios):.2f}",
        "said to show no excitation": f"{sum(UNEXCITED in each.notes for each in fits)} of {len(fits)}",
    }


def recovery():
    return [row(n_series, truth) for n_series in (1, 3, 12, 30) for truth in (0, 0.4, 0.8)]


MEASUREMENTS = [recovery]
