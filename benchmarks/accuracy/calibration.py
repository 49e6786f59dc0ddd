"""Backtests of the default model on every real table of counts."""

import numpy as np

import dhp_jax as dhp
from benchmarks.accuracy.records import RECORDS
from benchmarks.measure import data_file, verdict

PANELS = ["measles_17_districts", "influenza_16_states", "covid_deaths_9_countries", "flu_140_districts"]
NAMES = [*(each[0] for each in RECORDS), "cryptosporidiosis_365", *PANELS]
LEVELS = (50, 80, 95)


def row(name, coverage, ratios):
    """`coverage` is (horizon, level), in percent."""
    spans = {
        f"{level}%": f"{each.min():.0f} to {each.max():.0f}" for level, each in zip(LEVELS, coverage.T, strict=True)
    }
    scores = {f"WIS / {reference}": f"{ratio:.2f}" for reference, ratio in ratios.items()}
    checks = {
        "within 5 points": verdict(np.abs(coverage - LEVELS).max() <= 5),
        "beats them": verdict(max(ratios.values()) < 1),
    }
    return {"series": name, **spans, **scores, **checks}


def backtested(name, **options):
    data = dhp.read(data_file(f"counts/{name}.csv"), negatives="missing")
    return data, dhp.backtest(data, key=0, test_from=data.timeline.show(int(0.6 * data.n_bins)), **options)


def backtests():
    rows, coverages, all_ratios = [], [], []
    for name in NAMES:
        _, found = backtested(name, n_origins=200)
        coverages.append(100 * found.table().loc["model"].filter(like="coverage").to_numpy())
        all_ratios.append(found.tests()["relative_wis"].groupby("reference").mean().to_dict())
        rows.append(row(name, coverages[-1], all_ratios[-1]))
        print(rows[-1], flush=True)
    means = {key: np.mean([each[key] for each in all_ratios if key in each]) for key in all_ratios[0]}
    return [*rows, row("all", np.mean(coverages, axis=0), means)]


MEASUREMENTS = [backtests]
