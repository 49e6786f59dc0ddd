"""The weight-space solver: Newton steps in whitened coordinates, one block for each target series.

A block holds the baseline's coordinates, then the kernel's as (knot, source).
"""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag, cho_solve
from jaxtyping import Array, Float

from dhp_jax.inference.gp.problem import Problem
from dhp_jax.parts.base import set_at
from dhp_jax.recursions.convolution import convolve

_GATHERED_LAGS = 400  # With more, filtering by FFT beats gathering the lag matrix.
_CHUNK = 4096
STORED_CELLS = 20_000_000


class WeightSpace(eqx.Module):
    @abc.abstractmethod
    def zeros(self) -> Float[Array, "series size"]:
        """The prior mean."""

    @abc.abstractmethod
    def latent(self, point: Array) -> Array:
        """A z, for the whitened features A."""

    @abc.abstractmethod
    def products(self, values: Array, curvature: Array) -> tuple[Array, Array]:
        """A' values, and A' diag(curvature) A."""

    def inner(self, point: Array, other: Array, other_latent: Array) -> Array:
        return jnp.sum(point * other)

    def root(self, values: Array, curvature: Array) -> tuple[Array, Array]:
        """A' values, and the Cholesky factor of the posterior precision."""
        projected, gram = self.products(values, curvature)
        return projected, jnp.linalg.cholesky(gram + jnp.eye(gram.shape[1]))

    def direction(self, point: Array, score: Array, curvature: Array) -> Array:
        projected, root = self.root(score, curvature)
        return solve(root, projected - point)


def solve(root: Array, vectors: Array) -> Array:
    return jax.vmap(lambda root, vector: cho_solve((root, True), vector))(root, vectors)


def _lagged(source: Array, places: Array, max_lag: int) -> Float[Array, "series lag rows"]:
    """Bins are the last axis of all features, which is the layout that products over bins need."""
    return source.T.at[:, places - jnp.arange(1, max_lag + 1)[:, None]].get(
        mode="promise_in_bounds", wrap_negative_indices=False
    )


class Stored(WeightSpace):
    """With the whitened features in memory."""

    features: Float[Array, "series size rows"]

    @classmethod
    def of(cls, model: Any, problem: Problem, with_kernel: bool = False, whitened: bool = True) -> "Stored":
        """`with_kernel` adds a row for each value of the kernel. Unless `whitened`, features are the plain columns."""
        kernel, size = model.channels[0].kernel, problem.grid.n_series
        factor, scales, deviations = kernel.factor(), kernel.pair_scales(), model.baseline.deviations()
        if not whitened:
            factor, scales, deviations = jnp.eye(kernel.max_lag), jnp.ones_like(scales), jnp.ones_like(deviations)
        if kernel.max_lag <= _GATHERED_LAGS:
            filtered = jnp.einsum("dk,sdt->kst", factor, _lagged(problem.source, problem.places, kernel.max_lag))
        else:
            filtered = jax.lax.map(
                lambda column: convolve(problem.source, column[:, None, None])[problem.places].T, factor.T
            )
        baseline = (problem.grid.baseline * deviations).T
        lagged = (filtered * scales.T[:, None, :, None]).reshape(size, -1, len(problem.places))
        features = jnp.concatenate([baseline, lagged], axis=1) * problem.scaling(model).T[:, None]
        if with_kernel:
            own = jax.vmap(lambda scale: jnp.kron(factor.T, jnp.diag(scale)))(scales.T)
            features = jnp.concatenate([features, jnp.pad(own, [(0, 0), (baseline.shape[1], 0), (0, 0)])], axis=2)
        return cls(features)

    def zeros(self) -> Array:
        return jnp.zeros(self.features.shape[:2])

    def latent(self, point: Array) -> Array:
        return jnp.einsum("mk,mkt->mt", point, self.features).T

    def transposed(self, values: Array) -> Array:
        return jnp.einsum("mkt,mt->mk", self.features, values.T)

    def products(self, values: Array, curvature: Array) -> tuple[Array, Array]:
        return self.transposed(values), jnp.einsum("mkt,mlt->mkl", self.features * curvature.T[:, None], self.features)


class Streamed(WeightSpace):
    """For one long series: the features are built a chunk of bins at a time."""

    problem: Problem
    scaling: Array
    colouring: Array
    max_lag: int = eqx.field(static=True)

    @classmethod
    def of(cls, model: Any, problem: Problem) -> "Streamed":
        kernel = model.channels[0].kernel
        colouring = block_diag(jnp.diag(model.baseline.deviations()[:, 0]), kernel.factor())
        return cls(problem, problem.scaling(model), colouring, kernel.max_lag)

    def zeros(self) -> Array:
        return jnp.zeros((1, self.colouring.shape[1]))

    def latent(self, point: Array) -> Array:
        coefficients, effects = jnp.split(self.colouring @ point[0], [len(self.colouring) - self.max_lag])
        excitation = convolve(self.problem.source, effects[:, None, None])[self.problem.places]
        return self.scaling * (self.problem.grid.baseline[:, :, 0] @ coefficients[:, None] + excitation)

    def products(self, values: Array, curvature: Array) -> tuple[Array, Array]:
        problem, rows, size = self.problem, len(values), len(self.colouring)
        values, curvature = values * self.scaling, curvature * self.scaling**2

        def add(sums: tuple[Array, Array], chunk: Array) -> tuple[tuple[Array, Array], None]:
            inside, chunk = chunk < rows, jnp.minimum(chunk, rows - 1)
            lagged = _lagged(problem.source, problem.places[chunk], self.max_lag)
            features = jnp.concatenate([problem.grid.baseline[chunk].T, lagged], axis=1)[0] * inside
            return (
                sums[0] + features @ values[chunk, 0],
                sums[1] + (features * curvature[chunk, 0]) @ features.T,
            ), None

        chunks = jnp.arange(-(-rows // _CHUNK) * _CHUNK).reshape(-1, _CHUNK)
        projected, gram = jax.lax.scan(add, (jnp.zeros(size), jnp.zeros((size, size))), chunks)[0]
        return (projected @ self.colouring)[None], (self.colouring.T @ gram @ self.colouring)[None]


def weight_space(model: Any, problem: Problem) -> WeightSpace:
    kernel, (rows, size) = model.channels[0].kernel, problem.grid.counts.shape
    long = size == 1 and kernel.max_lag <= _GATHERED_LAGS and rows * kernel.max_lag > STORED_CELLS / 10
    return (Streamed if long else Stored).of(model, problem)


def coloured(model: Any, point: Array) -> Any:
    """The model whose Gaussian values are those of a point."""
    baseline, kernel = model.baseline, model.channels[0].kernel
    flat = point.T.ravel()  # In each part, the target is the last axis.
    model = set_at(model, ("baseline", "coefficients"), baseline.colour(flat[: baseline.n_whitened]))
    return set_at(model, ("channels", 0, "kernel", "effects"), kernel.colour(flat[baseline.n_whitened :]))
