"""Plots against time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.assessment.bands import Band
from dhp_jax.data.counts import Counts
from dhp_jax.output.figures import (
    BLUE,
    ORANGE,
    ink,
    legend_below,
    panels,
    per_window,
    round_window,
    series_panels,
    time_axis,
    window_sums,
)
from dhp_jax.output.lettering import literal


def _summed(values: np.ndarray, window: int) -> np.ndarray:
    return values[len(values) % window :].reshape(-1, window, values.shape[1]).sum(1)


def _count_axis(axis: Any, data: Counts, window: int) -> None:
    """It reaches one event at least, or a negligible mean in an empty series would fill the picture."""
    axis.set(ylabel=per_window(data.timeline.grid, window), ylim=(0, max(axis.get_ylim()[1], 1)))


def plot_intensity(
    data: Counts, intensity: np.ndarray, series: Sequence[str] | None, label: str = "expected, one step ahead"
) -> Any:
    window = round_window(data.timeline.grid, data.n_bins, 1200)
    times, counts = window_sums(data, window)
    expected = _summed(intensity, window)
    figure, axes = series_panels(data, series)
    for column, axis in axes:
        x = time_axis(axis, times)
        axis.plot(x, counts[:, column], ".", color=ink(), markersize=3, label="observed")
        axis.plot(x, expected[:, column], color=BLUE, linewidth=1.1, label=label)
        _count_axis(axis, data, window)
    legend_below(figure)
    return figure


def plot_decomposition(data: Counts, background: Band, intensity: np.ndarray, series: Sequence[str] | None) -> Any:
    window = round_window(data.timeline.grid, data.n_bins, 1200)
    times, counts = window_sums(data, window)
    middle, lower, upper, expected = (_summed(values, window) for values in (*background, intensity))
    expected = np.maximum(expected, middle)  # Inhibition can take the mean below the background.
    figure, axes = series_panels(data, series)
    for column, axis in axes:
        x = time_axis(axis, times)
        axis.fill_between(x, 0, middle[:, column], color=BLUE, alpha=0.35, lw=0, label="background")
        axis.fill_between(x, middle[:, column], expected[:, column], color=ORANGE, alpha=0.5, lw=0, label="excitation")
        axis.plot(x, lower[:, column], color=BLUE, linewidth=0.7, label=literal("95% limits of the background"))
        axis.plot(x, upper[:, column], color=BLUE, linewidth=0.7)
        axis.plot(x, counts[:, column], ".", color=ink(), markersize=2.5, label="observed")
        _count_axis(axis, data, window)
    legend_below(figure, 4)
    return figure


def _cut_off_peak(axis: Any, past: np.ndarray, wanted: np.ndarray) -> None:
    """After an outbreak, an axis that reaches its peak would flatten the forecast to a line. A former level is kept."""
    peak, top = np.nanmax(past, initial=0), np.nanmax(wanted, initial=1)
    if peak > 8 * top and (past > 3 * top).mean() < 0.5:
        axis.set_ylim(0, 3 * top)
        axis.set_title(f"peak of {peak:,.0f} not shown", loc="right", fontsize="small", color=ink())


def plot_fan(
    data: Counts, window: int, times: pd.Index, mean: np.ndarray, quantiles: np.ndarray, series: Sequence[str] | None
) -> Any:
    """`quantiles` holds the 2.5, 10, 25, 75, 90 and 97.5% points."""
    past_times, past = window_sums(data[-max(5 * len(times), 60) * window :], window)
    figure, axes = series_panels(data, series)
    for column, axis in axes:
        axis.plot(time_axis(axis, past_times), past[:, column], ".-", color=ink(), lw=0.8, ms=3, label="observed")
        x = time_axis(axis, times)
        for rank, (name, shade) in enumerate([("95%", "#dde9f4"), ("80%", "#b3cee6"), ("50%", "#7fadd4")]):
            limits = quantiles[rank, :, column], quantiles[-1 - rank, :, column]
            axis.fill_between(x, *limits, color=shade, lw=6 * (len(x) == 1), label=literal(name))
        axis.plot(x, mean[:, column], ".-", color=BLUE, markersize=3, label="forecast mean")
        _count_axis(axis, data, window)
        _cut_off_peak(axis, past[:, column], np.r_[past[-1, column], quantiles[-1, :, column], mean[:, column]])
    legend_below(figure, 5)
    return figure


def plot_attribution(shares: pd.DataFrame) -> Any:
    """Expected numbers of events by kind of parent, from a table with a row for each cell that has events."""
    figure, (axis,) = panels(1, size=(9.0, 3.4))
    kinds = shares.columns.drop(["time", "series", "count"])
    periods = pd.cut(shares["time"], min(60, shares["time"].nunique()))
    sums = shares[kinds].mul(shares["count"], axis=0).groupby(periods, observed=False).sum()
    times = time_axis(axis, pd.Index([period.mid for period in sums.index]))
    axis.stackplot(times, sums.to_numpy().T, labels=list(map(literal, kinds)), alpha=0.85)
    axis.set_ylabel("events in each period")
    axis.set_title("Events by likely parent (associations, not causes)", wrap=True)
    legend_below(figure, 5)
    return figure
