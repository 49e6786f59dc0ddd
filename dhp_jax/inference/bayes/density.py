"""The posterior density on one unconstrained vector."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.distributions import biject_to

from dhp_jax.inference.bayes.priors import assemble, free_parameters
from dhp_jax.inference.estimate import Target
from dhp_jax.inference.gp.transport import Transport
from dhp_jax.parts.constraints import Gaussian
from dhp_jax.recursions.compiling import compiled


class Density(eqx.Module):
    target: Target
    priors: dict[str, Any]
    transport: Transport | None = None

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            name: biject_to(prior.support).inverse_shape(prior.shape()) for name, prior in sorted(self.priors.items())
        }

    def unpack(self, position: Array) -> tuple[Any, Array]:
        """The model, and the log prior of the position."""
        template, shapes = self.target.space.template, self._shapes()
        pieces = jnp.split(position, np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])[:-1])
        values, total = {}, jnp.zeros(())
        for (name, shape), piece in zip(shapes.items(), pieces, strict=True):
            transform = biject_to(self.priors[name].support)
            values[name] = transform(piece.reshape(shape))
            total += jnp.sum(transform.log_abs_det_jacobian(piece.reshape(shape), values[name]))
        if self.transport is not None:
            standard = values.pop("baseline"), values.pop("kernel")
            whitened, log_jacobian = self.transport(assemble(template, values), jnp.concatenate(standard))
            values["baseline"], values["kernel"] = jnp.split(whitened, [len(standard[0])])
            total += log_jacobian
        return assemble(template, values), total + sum(
            self.priors[name].log_prob(value) for name, value in values.items()
        )


def potential(position: Array, density: Density) -> Array:
    model, log_prior = density.unpack(position)
    return -density.target.log_density(model) - log_prior


@compiled()
def starting_position(density: Density) -> Array:
    """The model's own values where the prior allows them, and otherwise the middle of the prior's support."""
    pieces = []
    for name, entry in sorted(free_parameters(density.target.space.template).items()):
        prior, value = density.priors[name], entry.value
        if isinstance(entry.constraint, Gaussian):
            value = entry.part.whiten().ravel() * (density.transport is None)  # type: ignore[attr-defined]
        elif value.shape != prior.shape():
            value = value[jnp.nonzero(entry.part.mask, size=prior.shape()[0])]  # type: ignore[attr-defined]
        piece = biject_to(prior.support).inv(value).ravel()
        pieces.append(
            jnp.where(jnp.isfinite(piece) & ((jnp.abs(piece) < 30) | (entry.constraint.lower < 0)), piece, 0.0)
        )
    return jnp.concatenate(pieces)


@compiled()
def values_at(positions: Array, density: Density) -> dict[str, Array]:
    def values(position: Array) -> dict[str, Array]:
        return {name: entry.value for name, entry in free_parameters(density.unpack(position)[0]).items()}

    return jax.lax.map(values, positions)
