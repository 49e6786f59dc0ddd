"""Background rates in continuous time."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.data.events import Events
from dhp_jax.data.grid import YEAR, seconds_in
from dhp_jax.parts.base import Part, Values, constant, parameter
from dhp_jax.parts.constraints import positive, real
from dhp_jax.recursions.special import relative_exponential

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class Steady(Part):
    """A level for each series. Subclasses multiply all the levels by one function of time."""

    level: Values = parameter(positive, axes=["series"], name="baseline")

    def start(self, data: Events) -> Self:
        level = data.rates() / 2 if self.level is None else self.level
        return self.replace(level=np.full(data.n_series, level.item()) if level.size == 1 else level).placed(data)

    def placed(self, data: Events) -> Self:
        """With whatever the window settles filled in."""
        return self

    def design(self, times: np.ndarray) -> np.ndarray:
        return np.empty((0, len(times)))

    def factor(self, design: Any) -> Any:
        return jnp.ones(design.shape[1])

    def factors(self, times: np.ndarray) -> np.ndarray:
        """The factor at any number of times, without compiling."""
        return np.ones(len(times))

    def exposure(self, start: Any, ends: Any) -> Any:
        """The integral of the factor."""
        return ends - start

    def ceiling(self, start: float, end: float) -> float:
        """At least the factor's largest value."""
        return 1.0


class Seasonal(Steady):
    """level x exp(a (t - origin) / span + b sin(2 pi t / period) + c cos(2 pi t / period)).

    The origin and the span are those of the window that was fitted. Forecasts continue the trend.
    """

    coefficients: Values = parameter(real, (0.0, 0.0, 0.0), axes=["term"])
    period: Values = constant(positive)
    origin: Values = constant(real)
    span: Values = constant(positive)

    def placed(self, data: Events) -> Self:
        year = 365.25 if data.unit is None else YEAR / seconds_in(data.unit)
        return self.with_defaults(period=year, origin=data.start, span=data.length)

    def labels(self, axis: str, size: int) -> list[Any]:
        return ["trend", "sin", "cos"] if axis == "term" else super().labels(axis, size)

    def design(self, times: Any) -> Any:
        angles = 2 * np.pi * (times % self.period) / self.period
        library = np if isinstance(angles, np.ndarray) else jnp
        return library.stack([(times - self.origin) / self.span, library.sin(angles), library.cos(angles)])

    def factor(self, design: Any) -> Array:
        return jnp.exp(jnp.tensordot(self.coefficients, design, 1))

    def factors(self, times: np.ndarray) -> np.ndarray:
        return np.exp(self.coefficients @ self.design(times))

    def exposure(self, start: Any, ends: Any) -> Array:
        """Each period's integral is a fixed multiple of the one before, so the cost ignores their number."""

        def part(length: Any) -> Array:
            times = start + jnp.asarray(length)[..., None] * (1 + _NODES) / 2
            return self.factor(self.design(times)) @ _WEIGHTS * length / 2

        period = jnp.minimum(self.period, 2 * jnp.max(ends - start))
        (whole, rest), growth = jnp.divmod(ends - start, period), self.coefficients[0] * period / self.span
        series = whole * relative_exponential(whole * growth) / relative_exponential(growth)
        return series * part(period) + jnp.exp(whole * growth) * part(rest)

    def ceiling(self, start: float, end: float) -> float:
        trend, *waves = np.asarray(self.coefficients)
        return float(np.exp(np.max(trend * (np.array([start, end]) - self.origin) / self.span) + np.hypot(*waves)))
