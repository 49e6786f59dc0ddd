"""The first weeks of an epidemic, forecast as they would have been at the time."""

import warnings

import numpy as np
import pandas as pd

import dhp_jax as dhp
from benchmarks.measure import data_file, mean_coverage

PLACES, FIRST_DAYS, ORIGINS, HORIZON = 12, 14, 6, 7


def first_waves():
    """Those with the most deaths, each from its first."""
    path = data_file("as_published/time_series_covid19_deaths_global_2020-04.csv")
    data = dhp.read(path, cumulative=True, negatives="clip")
    places = [data.select(data.series[index]) for index in np.argsort(-data.totals())[:PLACES]]
    return [place[int(place.entries.bins[0]) :] for place in places]


def backtest(data, model):
    options = {"test_from": data.timeline.show(FIRST_DAYS), "n_origins": ORIGINS, "n_fits": ORIGINS}
    return dhp.backtest(data, model, key=0, horizon=HORIZON, **options)


def as_they_grew():
    warnings.simplefilter("ignore", dhp.HawkesWarning)  # Many of these fits are at their limit, or explosive.
    rows, waves = [], first_waves()
    for name, model in {"default": None, "geometric": dhp.models.geometric(family="nbinom")}.items():
        found = [backtest(data, model) for data in waves]
        for horizon in (1, HORIZON):
            ratios = pd.Series([each.tests()["relative_wis"]["naive", horizon] for each in found])
            rows.append(
                {
                    "model": name,
                    "days ahead": horizon,
                    "WIS / naive": f"{ratios.median():.2f} ({ratios.min():.2f} to {ratios.max():.2f})",
                    "beats naive": f"{(ratios < 1).sum()} of {PLACES}",
                    **mean_coverage(pd.DataFrame([each.table().loc["model", horizon] for each in found])),
                }
            )
    return rows


MEASUREMENTS = [as_they_grew]
