"""Posterior draws, and what follows from them, with named dimensions for ArviZ."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from dhp_jax.assessment import attribution, bands
from dhp_jax.data.counts import Counts
from dhp_jax.inference.draws import Draws
from dhp_jax.messages import listed, warn
from dhp_jax.models.memory import longest_reach
from dhp_jax.recursions.devices import placed, put

_MOST_VALUES = 50_000_000  # For one variable: 400 MB.


class Variable(NamedTuple):
    group: str
    name: str
    values: np.ndarray
    axes: dict[str, Any]  # After chain and draw.


@placed()
def over_draws(
    draws: Draws, quantity: Callable[[Any, Any], Any], given: Any, key: PRNGKeyArray | None = None
) -> np.ndarray:
    """A quantity for every draw, shaped (chain, draw, ...). With a key, each model comes with a key of its own."""
    blocks = []
    for chain, index in enumerate(np.arange(draws.size).reshape(draws.shape)):
        models = draws.models(index)
        each = models if key is None else (models, jax.random.split(jax.random.fold_in(key, chain), len(index)))
        blocks.append(np.asarray(bands.each_member(quantity, each, given)))
    return np.stack(blocks)


def pointwise(model: Any, grid: Any) -> Array:
    return grid.pointwise(model)


def _replicate(each: tuple[Any, PRNGKeyArray], grid: Any) -> Array:
    model, key = each
    prediction = grid.prediction(model)
    return prediction.family(model.observation).draw(key, prediction.mean)


def _shares(model: Any, given: tuple[Any, Array]) -> Array:
    cells, counts = given
    return counts @ attribution.probabilities(model, cells) / counts.sum()


def count_groups(draws: Draws, data: Counts, key: PRNGKeyArray) -> list[Variable]:
    model, series, cells = draws.mean, list(data.series), data.n_bins * data.n_series
    lags = longest_reach(model, data)
    shape, kinds = np.empty((lags, data.n_series, 0)), attribution.parent_kinds(model, data.n_series)
    events = attribution.cells_of(model, data), np.nan_to_num(data.entries.counts)
    found = [
        Variable("posterior", "spectral_radius", over_draws(draws, bands.branching_ratio, shape[:1]), {}),
        Variable("posterior", "attribution_share", over_draws(draws, _shares, events), {"parent": kinds}),
    ]
    left_out = []
    if draws.size * lags * data.n_series**2 <= _MOST_VALUES:
        axes = {"lag": np.arange(1, lags + 1), "source": series, "target": series}
        found.append(Variable("posterior", "kernel_values", over_draws(draws, bands.kernel, shape), axes))
    else:
        left_out.append("the kernel's values")
    times = data.times if cells <= _MOST_VALUES else None
    axes = {
        "time": times.tz_convert(None) if isinstance(times, pd.DatetimeIndex) and times.tz else times,
        "series": series,
    }
    found += [Variable("observed_data", "count", data.values, axes)] if times is not None else []
    if draws.size * cells <= _MOST_VALUES:
        grid = put(bands.whole_grid(model, data))
        found += [
            Variable("posterior", "baseline_values", over_draws(draws, bands.background, grid), axes),
            Variable("log_likelihood", "count", over_draws(draws, pointwise, grid), axes),
            Variable("posterior_predictive", "count", over_draws(draws, _replicate, grid, key).astype(np.int64), axes),
        ]
    else:
        left_out += ["the baseline's values", "predictive draws", "the pointwise log-likelihood"]
    if left_out:
        warn(
            f"Left out, as too large for {draws.size:,} draws: {listed(left_out)}. Use band(), score() and forecast()."
        )
    return found


def inference_data(draws: Draws, series: Sequence[str], derived: Sequence[Variable]) -> Any:
    import arviz

    entries = draws.template.parameters()
    variables = [
        Variable("posterior", name, values, entries[name].axis_labels(series)) for name, values in draws.samples.items()
    ]
    variables += [Variable("sample_stats", name, values, {}) for name, values in draws.statistics.items()]
    groups: dict[str, dict[str, Any]] = {}
    coords: dict[str, Any] = {}
    dims: dict[str, list[str]] = {}
    for variable in [*derived, *variables]:
        groups.setdefault(variable.group, {})[variable.name], dims[variable.name] = variable.values, []
        for axis, labels in variable.axes.items():
            clash = axis in coords and not np.array_equal(coords[axis], labels)
            dims[variable.name].append(f"{variable.name}_{axis}" if clash else axis)
            coords[dims[variable.name][-1]] = labels
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)  # type: ignore[arg-type]
    return arviz.from_dict(groups, coords=coords, dims=dims)
