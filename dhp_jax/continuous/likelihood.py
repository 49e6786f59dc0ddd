"""The log-likelihood of exact event times."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dhp_jax.continuous.kernels import Exponential
from dhp_jax.data.events import Events
from dhp_jax.data.limits import check_size
from dhp_jax.messages import InputError
from dhp_jax.recursions.events import EventList, PairDecay, SharedDecay
from dhp_jax.recursions.padding import bucket, pad
from dhp_jax.recursions.panels import Panels
from dhp_jax.recursions.special import count_log


class Times(eqx.Module):
    present: Any  # 0 in the padding
    series: Any
    design: Any
    start: Any
    end: Any
    past: SharedDecay | PairDecay | Panels
    n_series: int = eqx.field(static=True)

    def excitation(self, model: Any, weights: Any) -> tuple[Float[Array, "rows"], Float[Array, "series"]]:
        """At each event, and integrated over the window, under [source, target] gains `weights`."""
        kernel = model.kernel
        if isinstance(self.past, Panels):
            return weights[0, 0] * self.past.sums(kernel.density), weights[0] * self.past.at_end(kernel.cdf)
        at_events, spent = self.past.excite(-kernel.decay, jnp.ones(1), weights * kernel.decay)
        return at_events, (spent * weights).sum(0)

    def background(self, model: Any) -> Float[Array, "rows"]:
        return jnp.broadcast_to(model.baseline.level, self.n_series)[self.series] * model.baseline.factor(self.design)

    def by_series(self, model: Any) -> Float[Array, "series"]:
        at_events, total = self.excitation(model, model.gain.matrix(self.n_series))
        logs = count_log(self.present, self.background(model) + at_events)
        observed = logs.sum() if self.n_series == 1 else jnp.zeros(self.n_series).at[self.series].add(logs)
        return observed - total - model.baseline.level * model.baseline.exposure(self.start, self.end)

    def error_bound(self, model: Any) -> Array:
        """On the log-likelihood, from interpolating the kernel."""
        if not isinstance(self.past, Panels):
            return jnp.zeros(())
        gain = model.gain.matrix(1)
        errors, rate = (
            gain[0, 0] * self.past.errors(model.kernel.density)[0],
            self.background(model) + self.excitation(model, gain)[0],
        )
        return (
            self.present @ (errors / jnp.maximum(rate - errors, self.background(model)))
            + gain[0, 0] * self.past.errors(model.kernel.cdf)[1]
        )


def panels_of(events: Events, refinement: int = 0) -> Panels:
    """Each refinement halves the panels."""
    rows, terms = bucket(len(events) + 1), 14 if len(events) <= 20_000 else 9
    check_size(
        "cells",
        rows * terms * 6 * 2**refinement,
        "A non-exponential kernel",
        "Use the exponential one, or bin the events.",
    )
    return Panels(events.times - events.start, events.length, rows, 2.0 ** (0.5**refinement), terms)


def prepare_times(model: Any, events: Events, panels: Panels | None = None) -> Times:
    events.refuse_ties()
    model.check(events.n_series)
    rows, size = bucket(len(events) + 1), len(events)
    past: SharedDecay | PairDecay | Panels
    if isinstance(model.kernel, Exponential):
        listed = EventList(
            events.times,
            events.columns,
            np.ones(size),
            np.zeros(size, int),
            np.array([events.end]),
            events.n_series,
            0.0,
            rows,
        )
        past = PairDecay(listed) if model.kernel.decay.ndim else SharedDecay(listed)
    elif events.n_series > 1:
        raise InputError(f"With {events.n_series} series the kernel must be exponential. Keep one series, or use that.")
    else:
        past = panels_of(events) if panels is None else panels
    design = model.baseline.design(np.pad(events.times, (0, rows - size), constant_values=events.start))
    window = np.asarray(events.start), np.asarray(events.end)
    return Times(pad(np.ones(size), rows), pad(events.columns, rows), design, *window, past, events.n_series)
