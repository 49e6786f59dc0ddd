"""The collapsed solver: Newton steps on the latent path of one series, whose prior covariance is K_b + X K_f X'.

A point is the dual vector a, with latent = K a. Products with X are FFTs, those with K_f are interpolated, and the
linear systems are solved by conjugate gradients, so nothing has more than a few values for each bin.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from dhp_jax.inference.gp.problem import Problem
from dhp_jax.inference.gp.weights import Stored, solve
from dhp_jax.parts.base import set_at
from dhp_jax.recursions.convolution import convolve, correlate
from dhp_jax.recursions.covariances import Interpolated

_MOST_ITERATIONS = 1000


class Collapsed(eqx.Module):
    problem: Problem
    scaling: Array
    variances: Array  # Of the baseline's coefficients.
    lag_covariance: Interpolated
    low_rank: Stored  # The weight-space features at the kernel's knots, which precondition the solves.

    @classmethod
    def of(cls, model: Any, problem: Problem, lag_covariance: Interpolated) -> "Collapsed":
        variances = model.baseline.deviations()[:, 0] ** 2
        return cls(problem, problem.scaling(model), variances, lag_covariance, Stored.of(model, problem))

    def zeros(self) -> Array:
        return jnp.zeros(self.scaling.shape[::-1])

    def project(self, point: Array) -> tuple[Array, Array]:
        """The baseline's coefficients and the kernel that explain the path K a with the least prior cost."""
        problem, dual = self.problem, point[0] * self.scaling[:, 0]
        spread = jnp.zeros(len(problem.source)).at[problem.places].set(dual)
        by_lag = correlate(problem.source[:, 0], spread, jnp.shape(self.lag_covariance.nodes)[0])
        return self.variances * (dual @ problem.grid.baseline[:, :, 0]), self.lag_covariance.times(by_lag)

    def latent(self, point: Array) -> Array:
        coefficients, effects = self.project(point)
        excitation = convolve(self.problem.source, effects[:, None, None])[self.problem.places]
        return self.scaling * (self.problem.grid.baseline[:, :, 0] @ coefficients[:, None] + excitation)

    def inner(self, point: Array, other: Array, other_latent: Array) -> Array:
        return jnp.sum(point.T * other_latent)

    def direction(self, point: Array, score: Array, curvature: Array) -> Array:
        """(I + W K)^-1 (score - a), through the symmetric system I + S K S with S = sqrt(W)."""
        residual, root = score - point.T, jnp.sqrt(jnp.maximum(curvature, 0.0))
        factor = self.low_rank.root(score, root**2)[1]

        def precondition(values: Array) -> Array:
            projected = self.low_rank.transposed(root * values)
            return values - root * self.low_rank.latent(solve(factor, projected))

        # Where there is curvature the residual is moved inside the system, which avoids subtracting large numbers.
        curved = root > 1e-6
        flat = jnp.where(curved, 0.0, residual)
        solution, _ = jax.scipy.sparse.linalg.cg(
            lambda values: values + root * self.latent((root * values).T),
            jnp.where(curved, residual / jnp.where(curved, root, 1.0), 0.0) - root * self.latent(flat.T),
            M=precondition,
            tol=1e-10,
            maxiter=_MOST_ITERATIONS,
        )
        return (flat + root * solution).T

    def projected_model(self, model: Any, point: Array) -> Any:
        coefficients, effects = self.project(point)
        kernel = model.channels[0].kernel.replace(effects=effects[:, None, None], detail=None)
        kernel = kernel.replace(detail=kernel.effects - kernel.colour(kernel.whiten()))
        return set_at(
            set_at(model, ("baseline", "coefficients"), coefficients[:, None]), ("channels", 0, "kernel"), kernel
        )
