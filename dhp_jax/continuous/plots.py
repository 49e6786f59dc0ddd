"""Plots of continuous-time fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dhp_jax.data.events import Events
from dhp_jax.output.figures import BLUE, ink, panels
from dhp_jax.output.lettering import literal
from dhp_jax.output.series_plots import plot_intensity
from dhp_jax.prediction.members import Members


def plot_counts(events: Events, rescaled: np.ndarray) -> Any:
    """Counts in equal bins, with the integral of the intensity over each."""
    size = int(np.clip(len(events) / events.n_series / 8, 10, 200))
    data, edges = events.latest(events.length / size, size), np.linspace(events.start, events.end, size + 1)
    own = (events.columns == column for column in range(events.n_series))
    expected = [
        np.diff(np.interp(edges, np.r_[events.start, events.times[rows]], np.r_[0, rescaled[rows]])) for rows in own
    ]
    return plot_intensity(data, np.transpose(expected)[-data.n_bins :], None, "expected, given earlier events")


def plot_kernel(model: Any, draws: Members, events: Events) -> Any:
    """The effect of one event on all series, averaged over the sources."""
    pairs, shares = np.indices((events.n_series,) * 2), events.rates()[:, None] / events.rates().sum()
    law = model.kernel.law(*pairs)
    low, high = np.median(law.ppf(0.01)), min(np.median(law.ppf(0.98)), events.length)
    heavy = high > 30 * np.median(law.ppf(0.5))
    lags = np.geomspace(max(low, high * 1e-7), high, 200) if heavy else np.linspace(max(low, high / 200), high, 200)

    def curve(model: Any) -> np.ndarray:
        return (shares * model.gains(events.n_series) * model.kernel.law(*pairs).pdf(lags[:, None, None])).sum((1, 2))

    figure, (axis,) = panels(1, size=(5.5, 3.2))
    axis.fill_between(
        lags,
        *np.quantile([curve(each) for each, _ in draws.each()], [0.025, 0.975], axis=0),
        color=BLUE,
        alpha=0.25,
        lw=0,
    )
    axis.plot(lags, curve(model), color=BLUE)
    axis.set(
        xlabel=f"time since the event{f' (units of {events.unit})' if events.unit else ''}",
        ylabel="extra events per unit time",
    )
    axis.set(xscale="log" if heavy else "linear", yscale="log" if heavy else "linear")
    axis.set_title(literal("Effect of one event (95% band)"), loc="left", fontsize="medium")
    return figure


def plot_qq(residuals: Mapping[str, np.ndarray]) -> Any:
    figure, axes = panels(len(residuals), 4, (3.0, 2.9))
    for axis, (name, gaps) in zip(axes, residuals.items(), strict=True):
        ranks = len(gaps) - np.unique(np.geomspace(1, len(gaps), 400).astype(int))
        expected = -np.log1p(-(ranks + 0.5) / len(gaps))
        axis.axline((0, 0), slope=1, color=ink(), linewidth=0.7)
        axis.plot(expected, np.sort(gaps)[ranks], ".", color=BLUE, markersize=3)
        axis.set(xlabel="exponential quantile", ylabel="rescaled gap")
        axis.set_title(literal(name), loc="left", fontsize="medium")
    return figure
