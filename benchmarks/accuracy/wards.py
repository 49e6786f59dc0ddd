"""Recovery of the simulated hospital."""

import numpy as np

import dhp_jax as dhp

SEEDS, BETWEEN = 5, ~np.eye(12, dtype=bool)


def figures(model, truth):
    found = {"Spectral radius": model.spectral_radius()}
    for prefix, kind in (("", "All events"), ("alarm.", "Alarms")):
        gain, true = (each.values[f"{prefix}gain"] for each in (model, truth))
        edges, real = gain[BETWEEN] > 0, true[BETWEEN] > 0
        found |= {
            f"{kind}: relative error of the gains": np.linalg.norm(gain - true) / np.linalg.norm(true),
            f"{kind}: edges": edges.sum(),
            f"{kind}: precision of the edges": (edges & real).sum() / edges.sum() if edges.any() else np.nan,
            f"{kind}: recall of the edges": (edges & real).sum() / real.sum(),
            f"{kind}: memory on the same ward, in days": 1 / (288 * model.values[f"{prefix}self_decay"]),
            f"{kind}: memory on other wards, in days": 1 / (288 * model.values[f"{prefix}cross_decay"]),
        }
    return found


def recovery():
    truth, runs = dhp.examples.hospital_model(), []
    for seed in range(SEEDS):
        fit = dhp.fit(dhp.examples.hospital(key=seed), dhp.models.incident())
        assert fit.converged
        runs.append(figures(fit.model, truth))
    rows = []
    for name, true in figures(truth, truth).items():
        low, middle, high = np.nanquantile([float(run[name]) for run in runs], [0, 0.5, 1])
        rows.append(
            {"measure": name, "truth": f"{true:.3g}", "median": f"{middle:.3g}", "range": f"{low:.3g} to {high:.3g}"}
        )
    return rows


MEASUREMENTS = [recovery]
