"""Background rates, and factors on the whole mean."""

import abc
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dhp_jax.data.counts import Counts
from dhp_jax.data.timeline import Timeline
from dhp_jax.messages import InputError, listed, warn
from dhp_jax.parts.base import Part, Values, constant, parameter, setting
from dhp_jax.parts.constraints import positive, real
from dhp_jax.parts.terms import Harmonics, Term, Trend, column_names, design_matrix
from dhp_jax.recursions.spectral import eigen


class Curve(Part):
    """A function of time for each series, defined in the future too.

    `design` runs once, outside jit, and may read only settings. `rate` runs under jit and holds the parameters.
    """

    @abc.abstractmethod
    def design(self, timeline: Timeline, bins: np.ndarray) -> Any:
        """Arrays with one row for each of these bins."""

    @abc.abstractmethod
    def rate(self, design: Any) -> Float[Array, "bins #series"]:
        """The value at the bins of a design."""

    def rate_of(self, design: Any, series: Array, n_series: int) -> Float[Array, "bins"]:
        """The value of one series at each bin of a design."""
        return jnp.broadcast_to(self.rate(design), (len(series), n_series))[jnp.arange(len(series)), series]

    def summarise(self, timeline: Timeline) -> Any:
        """What `total` needs to know. Override both where the sum over all bins has a cheaper form."""
        return self.design(timeline, np.arange(timeline.n_bins))

    def total(self, summary: Any) -> Float[Array, "#series"]:
        return self.rate(summary).sum(0)

    @property
    def extrapolates(self) -> bool:
        """Whether errors in the parameters matter more the further a forecast reaches."""
        return False


class Constant(Curve):
    """The same rate at all times."""

    level: Values = parameter(positive, axes=["series"], name="baseline")

    def start(self, data: Counts) -> Self:
        level = data.rates() / 2 if self.level is None else self.level
        return self.replace(level=np.full(data.n_series, level.item()) if level.size == 1 else level)

    def design(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        return np.empty((len(bins), 0))

    def rate(self, design: Array) -> Array:
        return jnp.broadcast_to(self.level, (len(design), self.level.size))

    def rate_of(self, design: Array, series: Array, n_series: int) -> Array:
        return jnp.broadcast_to(self.level, n_series)[series]

    def summarise(self, timeline: Timeline) -> np.ndarray:
        return np.asarray(float(timeline.n_bins))

    def total(self, summary: Array) -> Array:
        return jnp.atleast_1d(self.level) * summary


class Regression(Curve):
    """A curve built from `terms`. Coefficients of shape (term,) are shared by the series, and (term, series) not.

    With `shrinkage`, each coefficient has a normal prior of mean 0 and that standard deviation.
    """

    terms: tuple[Term, ...] = setting((), converter=tuple)
    coefficients: Values = parameter(real, axes=["term", "series"])
    shrinkage: Values = constant(positive, axes=["term"])
    own_shrinkage: Values = constant(positive, axes=["term"], saved_if_set=True, kw_only=True)

    def __check_init__(self) -> None:
        names = column_names(self.terms)
        if self.coefficients is not None and self.coefficients.shape[:1] != (len(names),):
            raise InputError(f"coefficients needs one row for each of: {listed(names, 20)}.")
        if self.own_shrinkage is not None and self.shrinkage is None:
            raise InputError("own_shrinkage holds the series near their mean, which needs a prior. Give shrinkage too.")

    def labels(self, axis: str, size: int) -> list[Any]:
        return column_names(self.terms) if axis == "term" else super().labels(axis, size)

    def design(self, timeline: Timeline, bins: np.ndarray) -> Any:
        return design_matrix(self.terms, timeline, bins)

    def predictor(self, columns: Array) -> Array:
        weights = self.coefficients if self.coefficients.ndim == 2 else self.coefficients[:, None]
        return columns[:, :, 0] @ weights if columns.shape[2] == 1 else (columns * weights).sum(1)

    def log_prior(self) -> Array | float:
        if self.shrinkage is None:
            return 0.0
        values = self.coefficients.T
        if not self.is_pooled:
            return -0.5 * jnp.sum((values / self.shrinkage) ** 2)
        mean = values.mean(0)
        return -0.5 * (jnp.sum((mean / self.shrinkage) ** 2) + jnp.sum(((values - mean) / self.own_shrinkage) ** 2))

    @property
    def is_pooled(self) -> bool:
        """Whether the series have coefficients of their own, which are shrunk towards their mean."""
        return self.own_shrinkage is not None and self.coefficients.ndim == 2

    @property
    def extrapolates(self) -> bool:
        return any(term.extrapolates for term in self.terms)

    def start_coefficients(self, data: Counts, shared: bool) -> Self:
        names = column_names(self.terms)
        if self.shrinkage is None and names:
            bins = np.unique(np.linspace(0, data.n_bins - 1, 20_000, dtype=int))
            _warn_if_collinear(design_matrix(self.terms, data.timeline, bins), names)
        shared = shared and self.own_shrinkage is None
        shape = (len(names),) if shared or data.n_series == 1 else (len(names), data.n_series)
        return self.with_defaults(coefficients=np.zeros(shape))


class Linear(Regression):
    """level + coefficients . terms, and 0 where that is negative."""

    level: Values = parameter(real, axes=["series"], name="baseline")

    def start(self, data: Counts) -> Self:
        return self.start_coefficients(data, shared=False).with_defaults(level=data.rates() / 2)

    def rate(self, design: Array) -> Array:
        return jnp.maximum(self.level + self.predictor(design), 0.0)


def sinusoidal(period: float, *, order: int = 1, trend: bool = False) -> Linear:
    """A level with sine and cosine waves added, and optionally a straight line."""
    return Linear((*([Trend()] if trend else []), Harmonics(period, order)))


class LogLinear(Regression):
    """offset x exp(intercept + coefficients . terms).

    The offset is an exposure such as a population: `offset` gives one for each series, and `offset_covariate` names
    one that changes over time. With an offset, the series share one intercept unless given their own.
    """

    intercept: Values = parameter(real, axes=["series"])
    offset: Values = constant(positive, axes=["series"])
    offset_covariate: str | None = setting(None)

    def start(self, data: Counts) -> Self:
        exposure = self._exposure(data.timeline, np.arange(data.n_bins if self.offset_covariate else 1)).mean(0)
        ratios = data.rates() / 2 / exposure / (1.0 if self.offset is None else self.offset)
        pooled = self.offset is not None or self.offset_covariate is not None
        return self.start_coefficients(data, shared=True).with_defaults(
            intercept=np.log(ratios.mean() if pooled else ratios)
        )

    def _exposure(self, timeline: Timeline, bins: np.ndarray) -> np.ndarray:
        if self.offset_covariate is None:
            return np.ones((len(bins), 1))
        values = timeline.covariate(self.offset_covariate, bins)
        if (values <= 0).any():
            raise InputError(f"The offset {self.offset_covariate!r} must be above 0. Give the exposure, not its log.")
        return values if values.ndim == 2 else values[:, None]

    def design(self, timeline: Timeline, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return super().design(timeline, bins), self._exposure(timeline, bins)

    def rate(self, design: tuple[Array, Array]) -> Array:
        columns, exposure = design
        level = jnp.exp(self.intercept) * (1.0 if self.offset is None else self.offset)
        return level * exposure * jnp.exp(self.predictor(columns))


class Modulation(Regression):
    """exp(coefficients . terms), as a factor on the whole mean: baseline and excitation alike.

    With `shrinkage`, each coefficient has a normal prior of that spread. With `own_shrinkage` too, each series has its
    own: `shrinkage` is then for their mean, and this for departures from it.
    """

    def scope(self) -> str:
        return "modulation"

    def start(self, data: Counts) -> Self:
        return self.start_coefficients(data, shared=True)

    def rate(self, design: Array) -> Array:
        return jnp.exp(self.predictor(design))


def _warn_if_collinear(design: np.ndarray, names: list[str]) -> None:
    columns = design.transpose(0, 2, 1).reshape(-1, len(names))
    columns = columns - columns.mean(0)
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-10)
    values, vectors = eigen(columns.T @ columns)
    involved = (np.abs(vectors[:, values < 1e-10]) > 1e-4).any(1)
    if involved.any():
        warn(
            f"The columns {listed(np.array(names)[involved])} are constant or repeat one another, so their separate "
            "effects cannot be estimated. Drop one of them."
        )
