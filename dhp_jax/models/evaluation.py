"""Choosing how a likelihood is evaluated. Every way gives the same answer."""

from typing import TYPE_CHECKING

from dhp_jax.data.counts import Counts
from dhp_jax.messages import InputError, choose
from dhp_jax.models.event_time import EventTimes, has_cluster_form, prepare_events
from dhp_jax.models.grid import Grid, prepare_grid

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes

Prepared = Grid | EventTimes


def allows_event_times(model: "Hawkes", data: Counts) -> bool:
    complete = data.traced is None and not data.n_missing
    return has_cluster_form(model) and complete and model.presample == "empty" and not model.burn_in


def is_sparse(data: Counts) -> bool:
    """Small grids never count as sparse: they are cheap anyway, and one shape then compiles once."""
    cells = data.n_bins * data.n_series
    return cells > 20_000 and len(data.entries.bins) * max(data.n_series, 4) < 0.5 * cells


def choose_method(model: "Hawkes", data: Counts) -> str:
    return "events" if is_sparse(data) and allows_event_times(model, data) else "scan"


def prepare(model: "Hawkes", data: Counts, method: str = "auto", like: Counts | None = None) -> Prepared:
    """Do the work that depends on the data alone, once.

    With `like`, data that are a part of it are padded to its size, and so share its compiled programs.
    """
    choose("method", method, ["auto", "events", "scan", "convolution"])
    like = data if like is None else like
    if (choose_method(model, like) if method == "auto" else method) != "events":
        return prepare_grid(model, data, method, at_least=like.n_bins)
    if not allows_event_times(model, data):
        raise InputError(
            "The event-time likelihood needs Poisson counts with no missing bins, geometric kernels, and no link, "
            "modulation, feedback, warm start or burn-in. Use method='auto'."
        )
    return prepare_events(model, data, at_least=len(like.entries.bins))
