"""Results as text for people, or as JSON for programs."""

import json
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import show_time


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain((value if value.index.names == [None] else value.reset_index()).to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, pd.Timestamp):
        return show_time(value)
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def emit(as_json: bool, record: dict[str, Any], *texts: object) -> None:
    print(json.dumps(_plain(record), allow_nan=False) if as_json else "\n\n".join(filter(None, map(str, texts))))


def wrote(what: str, path: Any) -> None:
    print(f"Wrote {what} to {path}", file=sys.stderr)


def data_record(data: Counts) -> dict[str, Any]:
    return {
        "n_bins": data.n_bins,
        "n_series": data.n_series,
        "total_count": data.total_count,
        "n_missing": data.n_missing,
        "start": data.timeline.show(0),
        "end": data.timeline.show(data.n_bins - 1),
        "step": data.timeline.grid.describe(),
        "series_names": data.series,
        "marks": data.marks,
        "covariates": list(data.timeline.covariates),
        "reading": data.notes,
    }


def result_record(result: Any, more_doubts: Sequence[str] = ()) -> dict[str, Any]:
    figures = ("log_likelihood", "converged", "spectral_radius", "n_parameters", "aic", "bic", "diagnostics")
    record = {"model": result.model.name, **{name: getattr(result, name) for name in figures if hasattr(result, name)}}
    return record | {"parameters": result.table(), "notes": result.notes, "warnings": [*result.doubts(), *more_doubts]}
