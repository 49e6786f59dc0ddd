"""Discrete-time Hawkes processes in JAX: fit, explain and forecast counts that excite themselves."""

import importlib
import os
from typing import Any

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from dhp_jax import continuous, examples, models, parts
from dhp_jax.data.counts import Counts
from dhp_jax.data.events import Events
from dhp_jax.data.reading import read, read_events
from dhp_jax.inference.proximal import proximal_lasso
from dhp_jax.messages import HawkesWarning, InputError, show_progress
from dhp_jax.models import Hawkes
from dhp_jax.output.archive import load
from dhp_jax.results.fit import Fit
from dhp_jax.results.forecast import Forecast
from dhp_jax.results.posterior import Posterior
from dhp_jax.results.state import State
from dhp_jax.workflows.backtesting import backtest
from dhp_jax.workflows.batch.running import fit_many
from dhp_jax.workflows.comparing import compare
from dhp_jax.workflows.fitting import fit
from dhp_jax.workflows.reporting import report
from dhp_jax.workflows.sampling import leave_future_out, sample, sample_prior

__version__ = "0.1.0"

__all__ = [
    "Counts",
    "Events",
    "Fit",
    "Forecast",
    "Hawkes",
    "HawkesWarning",
    "InputError",
    "Posterior",
    "State",
    "backtest",
    "compare",
    "continuous",
    "examples",
    "fit",
    "fit_many",
    "leave_future_out",
    "load",
    "models",
    "parts",
    "proximal_lasso",
    "read",
    "read_events",
    "report",
    "sample",
    "sample_prior",
    "show_progress",
]


def __getattr__(name: str) -> Any:
    if name == "bayes":  # It imports numpyro, which takes a second.
        return importlib.import_module("dhp_jax.bayes")
    raise AttributeError(f"module 'dhp_jax' has no attribute {name!r}")
