"""Channels: what excites what, how strongly and for how long."""

from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dhp_jax.data.counts import Counts
from dhp_jax.data.timeline import Timeline
from dhp_jax.messages import InputError
from dhp_jax.parts.base import Part, Values, constant, parameter, setting
from dhp_jax.parts.constraints import non_negative, positive, probability
from dhp_jax.parts.gains import FullGain, Gain
from dhp_jax.parts.kernels import Geometric, Kernel

EACH_MARK = "*"


def _as_spans(hours: Mapping[str, tuple[float, float]]) -> tuple[tuple[str, float, float], ...]:
    return tuple((name, float(first), float(last)) for name, (first, last) in hours.items())


class Regimes(Part):
    """A factor on the gain that depends on the hour at which the source event happened.

    `hours` maps each name to its first hour and the hour at which it ends, as in {"night": (23, 7)}.
    All other hours are the "day", whose factor is 1. With `shrinkage`, each factor has a normal prior of that
    standard deviation around 1, which stops it from growing to evade a penalty on the gains.
    """

    hours: Any = setting(converter=_as_spans)
    factors: Values = parameter(non_negative, axes=["regime"], name="regime_factor")
    shrinkage: Values = constant(positive)

    def __check_init__(self) -> None:
        for name, first, last in self.hours:
            if not (0 <= first <= 24 and 0 <= last <= 24) or first % 24 == last % 24:
                raise InputError(f"The hours of {name!r} must be two different hours from 0 to 24, as in (23, 7).")

    @property
    def names(self) -> list[str]:
        return ["day", *(span[0] for span in self.hours)]

    def labels(self, axis: str, size: int) -> list[Any]:
        return self.names[1:]

    def start(self, data: Counts) -> Self:
        return self.with_defaults(factors=np.ones(len(self.hours)))

    def design(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        dates = timeline.dates(bins, "A day and night regime")
        hour, regime = np.asarray(dates.hour + dates.minute / 60), np.zeros(len(bins), dtype=np.int32)
        for index, (_, first, last) in enumerate(self.hours, start=1):
            regime[(hour - first) % 24 < (last - first) % 24] = index
        return regime

    def log_prior(self) -> Array | float:
        return 0.0 if self.shrinkage is None else -0.5 * jnp.sum(((self.factors - 1) / self.shrinkage) ** 2)

    def all_factors(self) -> Float[Array, "regime"]:
        return jnp.concatenate([jnp.ones(1), jnp.atleast_1d(self.factors)])


class Marking(Part):
    """Each event carries the mark `name` with this probability, independently of the others."""

    name: str = setting()
    probability: Values = parameter(probability, axes=["series"])

    def start(self, data: Counts) -> Self:
        return self.with_defaults(probability=data.totals(self.name) / np.maximum(data.totals(), 1))


class Channel(Part):
    """Excitation by all events or, with a `marking`, by the marked ones: gain x kernel x regime factor."""

    gain: Gain = eqx.field(default_factory=FullGain)
    kernel: Kernel = eqx.field(default_factory=Geometric)
    regimes: Regimes | None = None
    marking: Marking | None = None
    name: str = setting("")

    def __check_init__(self) -> None:
        if not isinstance(self.gain, Gain) or not isinstance(self.kernel, Kernel):
            raise InputError("A channel takes a gain and then a kernel, as in Channel(FullGain(), Geometric()).")

    @property
    def mark(self) -> str | None:
        return None if self.marking is None else self.marking.name

    def scope(self) -> str:
        return self.name or self.mark or ""

    def start(self, data: Counts) -> Self:
        parts = {field: getattr(self, field) for field in ("gain", "kernel", "regimes", "marking")}
        return self.replace(**{field: part.start(data) for field, part in parts.items() if part is not None})

    def regime_design(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray | None:
        return None if self.regimes is None else self.regimes.design(timeline, bins)

    def factor(self, regime: Array | None) -> Float[Array, "#bins"]:
        return jnp.ones(1) if self.regimes is None else self.regimes.all_factors()[regime]

    def share(self, n_series: int) -> Float[Array, "source"]:
        """The probability that an event feeds this channel."""
        return jnp.broadcast_to(1.0 if self.marking is None else self.marking.probability, n_series)

    def at_lags(self, max_lag: int, n_series: int) -> Float[Array, "lag source target"]:
        return self.gain.matrix(n_series) * self.kernel.at_lags(max_lag, n_series)

    def offspring(self, n_series: int, regime: str = "day") -> Float[Array, "source target"]:
        """The expected number of events added by one event that feeds this channel in a regime."""
        names = [] if self.regimes is None else self.regimes.names
        factor = self.factor(jnp.array([names.index(regime) if regime in names else 0]))
        return factor * self.gain.matrix(n_series) * self.kernel.mass(n_series)
