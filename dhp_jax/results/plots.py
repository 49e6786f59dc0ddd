"""The plots of a result, by name."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.assessment.bands import Band, band_of, revised_background, whole_grid
from dhp_jax.data.grid import YEAR
from dhp_jax.messages import InputError, choose
from dhp_jax.models.memory import reach
from dhp_jax.output.figures import finish
from dhp_jax.output.model_plots import plot_gains, plot_kernels, plot_levels, plot_profiles
from dhp_jax.output.series_plots import plot_attribution, plot_decomposition, plot_intensity
from dhp_jax.parts.calendar import PROFILES, Calendar
from dhp_jax.recursions.devices import placed

if TYPE_CHECKING:
    from dhp_jax.results.result import Result

Series = Sequence[str] | None


def _band(result: "Result", quantity: Callable[[Any, Any], Array], given: Any) -> Band:
    return band_of(quantity, result.members, lambda n: result.draws(min(n, 400)), given)


def _own_and_others(model: Any, given: tuple[dict[str, Array], Array]) -> Array:
    """For each kind of event, its effect on its own series and on all others, averaged over the sources."""
    lags, sources = given
    curves = []
    for mark in sorted(lags):
        channels = [channel for channel in model.channels if (channel.mark or "") == mark]
        effects: Any = sum(channel.at_lags(len(lags[mark]), len(sources)) for channel in channels)
        own = jnp.diagonal(effects, axis1=1, axis2=2)
        curves.append(jnp.stack([own @ sources, (effects.sum(2) - own) @ sources], axis=1))
    return jnp.concatenate(curves)


def _kernel(result: "Result", series: Series) -> Any:
    data, lengths = result.data, dict[str, int]()
    for channel in result.model.channels:
        lengths[channel.mark or ""] = max(reach(channel, data), lengths.get(channel.mark or "", 0))
    if not lengths:
        raise InputError("This model has no excitation, and so no kernel. Plot its intensity instead.")
    chosen = np.isin(data.series, data.select(*series).series if series else data.series) * data.rates()
    given = {mark: np.empty((length, 0)) for mark, length in lengths.items()}, chosen / chosen.sum()
    band = _band(result, _own_and_others, given)
    curves, start = dict[str, Any](), 0
    for mark, length in sorted(lengths.items()):
        for column, where in enumerate(["on its own series", "on all other series"][: data.n_series]):
            size = np.abs(band.estimate[start : start + length, column])
            if size.any() or not curves:
                shown = min(length, max(10, 1 + int(1.3 * np.searchsorted(size.cumsum(), 0.95 * size.sum()))))
                name = f"{'Added effect' if mark else 'Effect'} of one {mark} event {where * (data.n_series > 1)}"
                curve = Band(*(values[start : start + shown, column] for values in band))
                curves[" ".join(name.split())] = np.arange(1, shown + 1), curve
        start += length
    return plot_kernels(curves, data.timeline.grid)


def _decomposition(result: "Result", series: Series) -> Any:
    background = _band(result, revised_background, whole_grid(result.model, result.data))
    return plot_decomposition(result.data, background, result.intensity(), series)


@placed()
def _gains(result: "Result", series: Series) -> Any:
    model, size = result.model, result.data.n_series
    matrices = {
        f"{mark or 'all'} events" + f", {regime}" * (len(model.regimes) > 1): np.asarray(
            sum(channel.offspring(size, regime) for channel in model.channels if channel.mark == mark)
        )
        for mark in dict.fromkeys(channel.mark for channel in model.channels)
        for regime in model.regimes
    }
    return plot_gains(matrices or {"all events": np.zeros((size, size))}, result.data.series)


def _calendar(result: "Result") -> Calendar:
    if not isinstance(result.model.baseline, Calendar):
        raise InputError("Levels and profiles belong to a calendar baseline. Plot the decomposition instead.")
    return result.model.baseline


def _levels(result: "Result", series: Series) -> Any:
    baseline = _calendar(result)
    yearly = np.asarray(baseline.levels) * YEAR / (result.data.timeline.grid.seconds or YEAR)
    return plot_levels(baseline.labels("year", len(yearly)), yearly, result.data.series)


def _profiles(result: "Result", series: Series) -> Any:
    return plot_profiles({name: (labels, getattr(_calendar(result), name)) for name, labels in PROFILES.items()})


def _attribution(result: "Result", series: Series) -> Any:
    table = result.attribution()
    return plot_attribution(table[table["series"].isin(result.data.select(*series).series)] if series else table)


PLOTS: dict[str, Callable[["Result", Series], Any]] = {
    "intensity": lambda result, series: plot_intensity(result.data, result.intensity(), series),
    "decomposition": _decomposition,
    "kernel": _kernel,
    "gains": _gains,
    "attribution": _attribution,
    "calibration": lambda result, series: result.calibration(key=0).plot(),
    "levels": _levels,
    "profiles": _profiles,
}


def plot(result: "Result", kind: str, series: Series, path: Any) -> Any:
    choose("plot", kind, PLOTS)
    return finish(PLOTS[kind](result, [series] if isinstance(series, str) else series), path)
