"""Plots of what a model has learned."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dhp_jax.assessment.bands import Band
from dhp_jax.data.grid import TimeGrid
from dhp_jax.output.figures import BLUE, ink, lag_unit, panels
from dhp_jax.output.lettering import literal


def plot_kernels(curves: Mapping[str, tuple[np.ndarray, Band]], grid: TimeGrid) -> Any:
    """A panel for each named kernel, given with its lags."""
    figure, axes = panels(len(curves), 2, (5.5, 3.0))
    for axis, (name, (lags, band)) in zip(axes, curves.items(), strict=True):
        length, unit = lag_unit(grid, int(lags[-1]))
        axis.axhline(0, color=ink(), linewidth=0.6)
        axis.fill_between(lags * length, band.lower, band.upper, color=BLUE, alpha=0.25, lw=0)
        axis.plot(lags * length, band.estimate, ".-" if len(lags) <= 40 else "-", color=BLUE)
        axis.set(xlabel=f"{unit} since the event", ylabel="extra events a bin")
        axis.set_title(literal(f"{name} (95% band)"), loc="left", fontsize="medium")
    return figure


def plot_gains(matrices: Mapping[str, np.ndarray], series: Sequence[str]) -> Any:
    figure, axes = panels(len(matrices), 2, (5.5, 4.6))
    ticks = np.arange(0, len(series), -(-len(series) // 20))
    labels = [literal(series[int(tick)]) for tick in ticks]
    for axis, (name, matrix) in zip(axes, matrices.items(), strict=True):
        image = axis.imshow(matrix, cmap="Blues", vmin=0, vmax=max(float(matrix.max()), 1e-3))
        axis.set_xticks(ticks, labels, rotation=90, fontsize="small")
        axis.set_yticks(ticks, labels, fontsize="small")
        axis.set(xlabel="target", ylabel="source", title=literal(name))
        figure.colorbar(image, ax=axis, shrink=0.8, label="extra events per event")
    figure.suptitle("Gains (associations, not causes)")
    return figure


def plot_profiles(profiles: Mapping[str, tuple[Sequence[Any], np.ndarray]]) -> Any:
    figure, axes = panels(len(profiles), 3, (3.8, 2.8))
    for axis, (name, (labels, values)) in zip(axes, profiles.items(), strict=True):
        axis.bar(labels, values, color=BLUE)
        axis.axhline(1, color=ink(), linewidth=0.6)
        axis.set(xlabel=name, ylabel="rate relative to average")
    return figure


def plot_levels(years: Sequence[str], levels: np.ndarray, series: Sequence[str]) -> Any:
    shown = np.sort(np.argsort(-levels.sum(0))[:12])
    figure, axes = panels(len(shown), 4, (2.9, 2.1), sharex=True)
    for column, axis in zip(shown, axes, strict=True):
        axis.plot(years, levels[:, column], ".-", color=BLUE)
        axis.set_title(literal(series[column]), loc="left", fontsize="medium")
        axis.set_ylim(0, 1.1 * levels[:, column].max())
        axis.tick_params(axis="x", rotation=90, labelsize="small")
    figure.supylabel("background events a year", fontsize="medium")
    return figure
