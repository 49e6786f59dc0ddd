"""Labelled tables of parameters, and the text of summaries."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from dhp_jax.assessment.bands import Z95
from dhp_jax.data.counts import Counts
from dhp_jax.inference.draws import Draws
from dhp_jax.inference.estimate import Estimate
from dhp_jax.inference.space import Space
from dhp_jax.parts.base import SERIES_AXES, Parameter, Part, get_at
from dhp_jax.parts.constraints import Gaussian
from dhp_jax.parts.masking import for_any_terms
from dhp_jax.recursions.compiling import compiled


class Summary(str):
    """Text that a notebook or a prompt shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def entry_names(entry: Parameter, series: Sequence[str]) -> list[str]:
    """A name for each entry of a parameter, such as "gain[north -> south]"."""
    axes = {
        axis: labels for axis, labels in entry.axis_labels(series).items() if len(labels) > 1 or axis not in SERIES_AXES
    }
    names = []
    for labels in itertools.product(*axes.values()):
        inside = "".join(
            (" -> " if axis == "target" else ", ") + str(label) for axis, label in zip(axes, labels, strict=True)
        )
        names.append(f"{entry.name}[{inside.removeprefix(', ').lstrip()}]" if axes else entry.name)
    return names


def tabulated(model: Part) -> list[Parameter]:
    """The parameters that read well as numbers. The values of a Gaussian process are shown as curves."""
    return [entry for entry in model.parameters().values() if not isinstance(entry.constraint, Gaussian)]


def _natural(position: Array, space: Space, paths: tuple[Any, ...]) -> Array:
    model = space.unflatten(position)
    return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(get_at(model, path)) for path in paths)])


_jacobian = for_any_terms(compiled(2, effort=1, light=True)(jax.jacfwd(_natural)))


def _ends(entry: Parameter, estimate: Estimate) -> np.ndarray:
    """The least and the greatest that each of a parameter's values may be, as two rows."""
    allowed = np.outer([entry.constraint.lower, entry.constraint.upper], np.ones(entry.value.size))
    return (estimate.ranges or {}).get(entry.name, allowed).reshape(allowed.shape)


def parameter_table(estimate: Estimate, series: Sequence[str]) -> pd.DataFrame:
    """Estimates with standard errors and 95% intervals, by the delta method. `note` says why any has none."""
    entries, space = tabulated(estimate.model), estimate.space
    sizes = [entry.value.size for entry in entries]
    values = np.concatenate([np.zeros(0), *(np.ravel(entry.value) for entry in entries)])
    log = np.repeat([entry.constraint.log for entry in entries], sizes)
    lower, upper = np.hstack([np.zeros((2, 0)), *(_ends(entry, estimate) for entry in entries)])
    errors, notes = np.full(len(values), np.nan), np.full(len(values), "", dtype=object)
    if estimate.covariance is not None and space.size:
        jacobian = np.asarray(_jacobian(estimate.position, space, tuple(entry.path for entry in entries)))
        errors = np.sqrt(((jacobian @ estimate.covariance) * jacobian).sum(1).clip(min=0))
        moves = jacobian != 0
        notes[errors == 0] = "at boundary"
        notes[(moves & estimate.unidentified).any(1)] = "not identified"
        notes[~moves.any(1)] = "fixed"
        notes[(values <= lower) & (notes == "")] = "at boundary"
    notes[np.repeat([entry.fixed for entry in entries], sizes).astype(bool)] = "fixed"
    notes[np.repeat([entry.name in estimate.held for entry in entries], sizes).astype(bool)] = "learned"
    errors = np.where(notes == "", errors, np.nan)
    with np.errstate(all="ignore"):
        spread = np.exp(Z95 * errors / values)
        low = np.where(log, values / spread, values - Z95 * errors).clip(lower, upper)
        high = np.where(log, values * spread, values + Z95 * errors).clip(lower, upper)
    names = pd.Index([name for entry in entries for name in entry_names(entry, series)], name="parameter")
    return pd.DataFrame(
        {"estimate": values, "std_error": errors, "lower": low, "upper": high, "note": notes}, index=names
    )


def show_table(table: pd.DataFrame, most: int = 50) -> str:
    """As text. Of each parameter in a long table, only the largest entries that are not zero are kept."""
    kept = np.ones(len(table), bool)
    if len(table) > most:
        sizes = table.iloc[:, 0].abs().groupby(table.index.str.split("[").str[0])
        kept = ((sizes.rank(method="first", ascending=False) <= 8) & (table.iloc[:, 0] != 0)) | (
            sizes.transform(len) <= 8
        )
    left = f"\n({(~kept).sum()} smaller entries are left out; table() and --json have them all)" * (not kept.all())
    return show_frame(table[kept], ".4g", 200) + left


def summary_text(title: str, facts: Mapping[str, Any], table: pd.DataFrame, notes: Sequence[str]) -> Summary:
    width = max(map(len, facts))
    lines = [title, "", *(f"{name:<{width}}  {value}" for name, value in facts.items()), "", show_table(table)]
    if any("->" in name for name in table.index):
        notes = [*notes, "Pairs read source -> target. Gains are associations, not evidence of cause."]
    return Summary("\n".join([*lines, *([""] if notes else []), *notes]))


def counts_table(data: Counts) -> pd.DataFrame:
    """In a layout that `dhp.read` takes: a column for each series or, with marks, a row for each event."""
    if not data.marks:
        return data.to_frame().reset_index(allow_duplicates=True)
    entries = data.entries
    sizes = np.nan_to_num(entries.counts).astype(int)
    rows = np.repeat(np.arange(len(sizes)), sizes)
    rank = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
    flags = {name: (rank < values[rows]) * 1 for name, values in entries.marks.items()}
    names = np.array(data.series, dtype=object)[entries.series[rows]]
    return pd.DataFrame({"time": data.timeline.labels(entries.bins[rows]), "series": names, **flags})


def show_frame(frame: pd.DataFrame, style: str = ".2f", most: int = 80, index: bool = True) -> str:
    text = frame.to_string(
        float_format=lambda value: format(value, style), na_rep="", max_rows=most, index=index, index_names=False
    )
    return "\n".join(line.rstrip() for line in text.splitlines())


def posterior_table(draws: Draws, series: Sequence[str]) -> pd.DataFrame:
    rows = []
    for entry in tabulated(draws.template):
        values = draws.samples.get(entry.name, entry.value[None, None]).reshape(-1, entry.value.size)
        low, high = np.quantile(values, [0.025, 0.975], axis=0)
        columns = {"estimate": values.mean(0), "std_error": values.std(0), "lower": low, "upper": high}
        columns |= dict(zip(["r_hat", "ess_bulk"], map(np.ravel, draws.diagnostics.get(entry.name, ())), strict=False))
        rows.append(pd.DataFrame(columns, index=entry_names(entry, series)))
    return pd.concat(rows).rename_axis("parameter")
