"""Links, which keep the mean non-negative when the baseline or the kernel has a sign."""

import abc

import jax
import jax.numpy as jnp
from jaxtyping import Array

from dhp_jax.parts.base import Part, Values, constant
from dhp_jax.parts.constraints import non_negative, positive

MEAN_FLOOR = 1e-6  # Under a link, the least mean at which a positive count is scored.


class Link(Part):
    @abc.abstractmethod
    def __call__(self, latent: Array) -> Array:
        """The mean."""


class Relu(Link):
    """max(0, latent). Solvers round the corner over a width of `smoothing`, and then tighten it."""

    smoothing: Values = constant(non_negative, 0.0)

    def __call__(self, latent: Array) -> Array:
        # A hyperbola, written so that neither branch loses digits. At smoothing 0 it is exactly the rectifier.
        size = jnp.where(latent > 0, latent, -latent) + jnp.finfo(latent.dtype).tiny ** 0.2
        excess = 2 * self.smoothing**2 / (jnp.sqrt(size**2 + 4 * self.smoothing**2) + size)
        return jnp.where(latent > 0, latent, 0.0) + excess


class Softplus(Link):
    """width x log(1 + exp(latent / width))."""

    width: Values = constant(positive, 1.0)

    def __call__(self, latent: Array) -> Array:
        return self.width * jax.nn.softplus(latent / self.width)
