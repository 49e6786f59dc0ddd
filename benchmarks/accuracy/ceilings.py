"""Forecasts of outbreaks far ahead, with the default model's ceiling and without."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd

import dhp_jax as dhp
from benchmarks.accuracy.outbreaks import FIRST_DAYS, first_waves
from benchmarks.measure import data_file
from dhp_jax.parts import Ceiling

SERIES, ORIGINS, HORIZON = 8, 20, 12
FAR = slice(5, HORIZON)
SPANS = {"1 to 4": slice(1, 4), "5 to 12": FAR}


def singly(name):
    """Series spread over the busier half of a panel, each with the first bin of its test window."""
    data = dhp.read(data_file(f"counts/{name}.csv"))
    busier = np.argsort(-data.totals())[: data.n_series // 2]
    return [(data.select(data.series[each[0]]), data.n_bins // 2) for each in np.array_split(busier, SERIES)]


def backtest(data, first):
    options = {"test_from": data.timeline.show(first), "n_origins": ORIGINS, "n_fits": 2}
    return dhp.backtest(data, key=0, horizon=HORIZON, **options).table().loc["model"]


def averages(scores, bins):
    """Of each series' scores over these horizons."""
    return scores.loc[:, bins, :].groupby(level=0).mean()


def row(name, cases):
    held = pd.concat([backtest(*each) for each in cases], keys=range(len(cases)))
    with mock.patch("dhp_jax.workflows.guarding.Ceiling", lambda: Ceiling(headroom=1e12)):
        free = pd.concat([backtest(*each) for each in cases], keys=range(len(cases)))
    found = {"series": f"{name} ({len(cases)})"}
    for span, bins in SPANS.items():
        ratios = averages(held, bins)["wis"] / averages(free, bins)["wis"]
        found[f"WIS, {span} ahead"] = f"{ratios.median():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
    own, other = (100 * averages(each, FAR)["coverage_95"].mean() for each in (held, free))
    return found | {"95% coverage": f"{own:.0f} ({other:.0f})"}


def far_ahead():
    warnings.simplefilter("ignore", dhp.HawkesWarning)  # Many of these fits are at their limit.
    waves = [(data, FIRST_DAYS) for data in first_waves() if data.n_bins >= FIRST_DAYS + HORIZON]
    panels = ("measles_17_districts", "flu_140_districts", "influenza_16_states")
    return [*(row(name, singly(name)) for name in panels), row("first waves of COVID-19", waves)]


MEASUREMENTS = [far_ahead]
