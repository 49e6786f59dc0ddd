"""Eigenvalues: a spectral radius that is differentiable on any device, and a decomposition in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg

_SQUARINGS = 48


def spectral_radius(matrix: Float[Array, "series series"]) -> Float[Array, ""]:
    """Of a non-negative matrix, by Gelfand's formula: the norm of its 2^48-th power, to the inverse of that power."""
    if len(matrix) == 1:
        return matrix[0, 0]

    def square(power: Array, _: None) -> tuple[Array, Array]:
        norm = jnp.maximum(power.sum(), jnp.finfo(matrix.dtype).tiny ** 0.25)
        return (power / norm) @ (power / norm), jnp.log(norm)

    last, logs = jax.lax.scan(square, matrix, length=_SQUARINGS)
    return jnp.where(last.sum() > 0, jnp.exp(logs @ 0.5 ** jnp.arange(_SQUARINGS)), 0.0)


def eigen(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.linalg.eigh`, with a slower method to fall back on. NumPy's now and then fails on repeated eigenvalues."""
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        return np.vectorize(lambda matrix: linalg.eigh(matrix, driver="ev"), signature="(n,n)->(n),(n,n)")(matrices)
