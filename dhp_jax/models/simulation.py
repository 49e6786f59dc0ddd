"""Simulation, by whichever construction is cheaper."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from dhp_jax.data.counts import Counts
from dhp_jax.data.entries import Entries
from dhp_jax.data.gaps import before_gap, closing_gap
from dhp_jax.data.limits import check_size
from dhp_jax.data.timeline import Timeline
from dhp_jax.messages import warn
from dhp_jax.models.clusters import simulate_clusters
from dhp_jax.models.course import Course
from dhp_jax.models.event_time import has_cluster_form
from dhp_jax.models.memory import Memory, empty_memory, history_of, remember
from dhp_jax.models.stepping import CEILING, future_of, run
from dhp_jax.parts.masking import for_any_terms
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import placed
from dhp_jax.recursions.keys import numpy_generator, split_key

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes


_empty, _remember = for_any_terms(compiled(1)(empty_memory)), for_any_terms(compiled()(remember))
_run = for_any_terms(compiled(3, effort=1)(run))


@for_any_terms
@compiled(1)
def radius_of(model: "Hawkes", n_series: int) -> Array:
    return model.spectral_radius(n_series)


def warn_if_exploded(largest: float, what: str) -> None:
    if largest >= 0.99 * CEILING:
        warn(f"{what} exploded, and means were held at {CEILING:g}. The model is not stable: lower its gains.")


def _is_rare(model: "Hawkes", timeline: Timeline, n_series: int) -> bool:
    if not has_cluster_form(model) or timeline.n_bins * n_series <= 10_000:
        return False
    bins = np.linspace(0, timeline.n_bins - 1, 997, dtype=int)
    baseline = float(model.baseline.rate(model.baseline.design(timeline, bins)).mean())
    return baseline < 0.5 * (1 - float(radius_of(model, n_series)))


@placed()
def simulate(
    model: "Hawkes", timeline: Timeline, names: Sequence[str], key: PRNGKeyArray, past: Counts | None = None
) -> Counts:
    model.check(size := len(names))
    if len(timeline.lengths) > 1:
        runs = zip(pairwise(timeline.edges.tolist()), split_key(key, len(timeline.lengths)), strict=True)
        return Counts.from_runs([simulate(model, timeline.window(*span), names, run_key) for span, run_key in runs])
    if past is None:
        return _drawn(model, _empty(model, size), Course(timeline), names, key)
    gap = closing_gap(past)
    memory = _remember(model, history_of(model, before_gap(past, gap)))
    return _drawn(model, memory, Course(timeline, past, gap), names, key)


def _drawn(model: "Hawkes", memory: Memory, course: Course, names: Sequence[str], key: PRNGKeyArray) -> Counts:
    size, timeline = len(names), course.ahead
    if _is_rare(model, timeline, size):
        points, flags = simulate_clusters(model, memory, course, size, 1, numpy_generator(key))
        entries = Entries(points.bins, points.series, np.ones(len(points.bins)), flags).summed()
        return Counts.from_entries(entries, timeline, names)
    check_size("cells", timeline.n_bins * size, "Simulating bin by bin", "Ask for fewer bins.")
    steps = jax.device_get(_run(model, memory, future_of(model, course), size, key))
    warn_if_exploded(steps.means.max(), "The simulation")
    if steps.means.max() < 0.99 * CEILING and (radius := float(radius_of(model, size))) > 1 and model.link is None:
        warn(f"The model is explosive (spectral radius {radius:.3g}), so counts tend to grow without bound.")
    cells = np.nonzero(steps.counts)
    marks = {name: values[cells].astype(float) for name, values in steps.marks.items()}
    return Counts.from_entries(Entries(cells[0], cells[1], steps.counts[cells].astype(float), marks), timeline, names)
