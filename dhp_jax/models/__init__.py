"""The composed model, and the named assemblies of its parts."""

from dhp_jax.models.automatic import auto
from dhp_jax.models.gaussian_process import gp
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.incidents import incident
from dhp_jax.models.parametric import benchmark, endemic_epidemic, geometric

__all__ = ["Hawkes", "auto", "benchmark", "endemic_epidemic", "geometric", "gp", "incident"]
