"""The continuous-time Hawkes model."""

from typing import Any, Self

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from dhp_jax.continuous.kernels import KERNELS, Exponential, Lag
from dhp_jax.continuous.likelihood import prepare_times
from dhp_jax.continuous.rates import Seasonal, Steady
from dhp_jax.continuous.simulation import by_clusters, by_thinning
from dhp_jax.data.events import Events, as_events
from dhp_jax.data.inputs import default_names
from dhp_jax.messages import InputError, choose
from dhp_jax.models.hawkes import log_likelihood_of
from dhp_jax.parts.base import Part, setting
from dhp_jax.parts.gains import FullGain, Gain
from dhp_jax.recursions.devices import placed
from dhp_jax.recursions.keys import numpy_generator
from dhp_jax.recursions.spectral import spectral_radius

BASELINES = ("constant", "sinusoidal")


class Process(Part):
    """intensity(t) = baseline(t) + the sum over earlier events of gain[source, target] x kernel(lag)."""

    baseline: Steady
    gain: Gain
    kernel: Lag
    name: str = setting("continuous")

    def start(self, data: Events) -> Self:
        return self.replace(
            baseline=self.baseline.start(data), gain=self.gain.start(data), kernel=self.kernel.start(data)
        )

    @property
    def marks(self) -> list[str]:
        return []

    @placed()
    def gains(self, n_series: int) -> np.ndarray:
        return np.asarray(self.gain.matrix(n_series))

    def spectral_radius(self, n_series: int | None = None) -> Float[Array, ""]:
        return spectral_radius(self.gain.matrix(n_series or self.n_series))

    def log_likelihood(self, times: Any, **window: Any) -> Float[Array, ""]:
        """`window` is as for `Events.of`: end, start, series."""
        events = as_events(times, **window)
        model = self.replace(baseline=self.baseline.placed(events))
        return log_likelihood_of(model, prepare_times(model, events))

    def simulate(self, end: float, *, key: PRNGKeyArray | int, start: float = 0.0, method: str = "clusters") -> Events:
        """Draw events from an empty history, by "clusters" or by "thinning"."""
        choose("method", method, ["clusters", "thinning"])
        if not start < end < np.inf:
            raise InputError(f"The window must end after it starts, but runs from {start} to {end}.")
        size, rng = self.n_series, numpy_generator(key)
        self.check(size)
        blank = Events(np.empty(0), np.empty(0, int), tuple(default_names(size)), float(start), float(end))
        model = self.replace(baseline=self.baseline.placed(blank))
        found = (
            by_thinning(model, start, end, size, rng)
            if method == "thinning"
            else by_clusters(model, start, end, size, 1, rng)
        )
        order = np.argsort(found.times)
        return Events(found.times[order], found.series[order], blank.series, blank.start, blank.end)


def model(
    kernel: str | Lag = "exponential",
    baseline: str | Steady = "constant",
    gain: Any = None,
    *,
    period: float | None = None,
    per_pair: bool = False,
) -> Process:
    """A continuous-time model, from names or from parts with values.

    Args:
        kernel: "exponential", "gamma", "weibull" or "lomax".
        baseline: "constant", or "sinusoidal" for a log-linear trend and season.
        gain: a [source, target] matrix, or a gain part.
        period: of the season, in the unit of the times. The default is 365.25, or a year for dated events.
        per_pair: give each pair of series its own exponential decay.
    """
    if not isinstance(kernel, Lag):
        choose("kernel", kernel, KERNELS)
        kernel = Exponential(per_pair=per_pair) if kernel == "exponential" else KERNELS[kernel]()
    if not isinstance(baseline, Steady):
        choose("baseline", baseline, BASELINES)
        baseline = Steady() if baseline == "constant" else Seasonal(period=period)
    name = f"{type(kernel).__name__.lower()}, {BASELINES[isinstance(baseline, Seasonal)]}"
    return Process(baseline, gain if isinstance(gain, Gain) else FullGain(gain), kernel, name)
