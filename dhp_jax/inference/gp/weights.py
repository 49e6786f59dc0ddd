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


def _lagged(source: Array, places: Array, max_lag: int) -> Float[Array, "rows lag series"]:
    return jax.vmap(lambda place: jax.lax.dynamic_slice_in_dim(source, place - max_lag, max_lag))(places)[:, ::-1]


class Stored(WeightSpace):
    """With the whitened features in memory."""

    features: Float[Array, "series rows size"]

    @classmethod
    def of(cls, model: Any, problem: Problem, with_kernel: bool = False) -> "Stored":
        """`with_kernel` adds a row for each value of the kernel."""
        kernel, size = model.channels[0].kernel, problem.grid.n_series
        factor, scales = kernel.factor(), kernel.pair_scales()
        if kernel.max_lag <= _GATHERED_LAGS:
            filtered = jnp.einsum("tds,dk->tks", _lagged(problem.source, problem.places, kernel.max_lag), factor)
        else:
            filtered = jax.lax.map(
                lambda column: convolve(problem.source, column[:, None, None])[problem.places], factor.T
            )
            filtered = filtered.transpose(1, 0, 2)
        baseline = (problem.grid.baseline * model.baseline.deviations()).transpose(2, 0, 1)
        lagged = (filtered * scales.T[:, None, None, :]).reshape(size, len(filtered), -1)
        features = jnp.concatenate([baseline, lagged], axis=2) * problem.scaling(model).T[:, :, None]
        if with_kernel:
            own = jax.vmap(lambda scale: jnp.kron(factor, jnp.diag(scale)))(scales.T)
            features = jnp.concatenate([features, jnp.pad(own, [(0, 0), (0, 0), (baseline.shape[2], 0)])], axis=1)
        return cls(features)

    def zeros(self) -> Array:
        return jnp.zeros(self.features.shape[::2])

    def latent(self, point: Array) -> Array:
        return jnp.einsum("mtk,mk->tm", self.features, point)

    def products(self, values: Array, curvature: Array) -> tuple[Array, Array]:
        weighted = self.features * curvature.T[:, :, None]
        return jnp.einsum("mtk,tm->mk", self.features, values), jnp.einsum("mtk,mtl->mkl", weighted, self.features)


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
            inside, chunk = (chunk < rows)[:, None], jnp.minimum(chunk, rows - 1)
            lagged = _lagged(problem.source, problem.places[chunk], self.max_lag)
            features = jnp.concatenate([problem.grid.baseline[chunk], lagged], axis=1)[:, :, 0] * inside
            return (sums[0] + values[chunk, 0] @ features, sums[1] + (features * curvature[chunk]).T @ features), None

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
