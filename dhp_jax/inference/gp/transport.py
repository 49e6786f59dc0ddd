"""Coordinates in which a Gaussian process is nearly standard normal whatever its hyperparameters.

Whitened coordinates suit weak data and natural ones strong data, and a GP has directions of both kinds. Here the
likelihood is replaced by its quadratic form at one mode, and the coordinates are those that whiten the resulting
posterior at each value of the hyperparameters. It is only a change of variables: the density sampled stays exact.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag, solve_triangular
from jaxtyping import Array

from dhp_jax.inference.gp.mode import derivatives
from dhp_jax.inference.gp.problem import ROUGH, Problem
from dhp_jax.inference.gp.weights import Stored
from dhp_jax.recursions.compiling import compiled


class Transport(eqx.Module):
    shift: Array  # (series, size), over the baseline's coefficients and then (lag, source)
    precision: Array

    def __call__(self, model: Any, standard: Array) -> tuple[Array, Array]:
        """The whitened coordinates of the baseline and then the kernel, and the log Jacobian."""
        kernel = model.channels[0].kernel

        def block(
            deviations: Array, scales: Array, shift: Array, precision: Array, standard: Array
        ) -> tuple[Array, Array]:
            colouring = block_diag(jnp.diag(deviations), jnp.kron(kernel.factor(), jnp.diag(scales)))
            root = jnp.linalg.cholesky(jnp.eye(len(standard)) + colouring.T @ precision @ colouring)
            centre = solve_triangular(root, shift @ colouring, lower=True)
            return solve_triangular(root, centre + standard, lower=True, trans=1), -jnp.log(jnp.diag(root)).sum()

        blocks = model.baseline.deviations().T, kernel.pair_scales().T, self.shift, self.precision
        whitened, log_jacobian = jax.vmap(block)(*blocks, standard.reshape(-1, len(self.shift)).T)
        return whitened.T.ravel(), log_jacobian.sum()


@compiled()
def transport_at_mode(model: Any, problem: Problem) -> Transport:
    latent = problem.mode(model, Stored.of(model, problem), exact=False).latent
    score, curvature = derivatives(
        lambda *at: problem.terms(model, *at), latent + problem.offset(model), ROUGH * problem.unit
    )
    curvature = jnp.maximum(curvature, 0.0)
    return Transport(*Stored.of(model, problem, whitened=False).products(curvature * latent + score, curvature))
