"""Special functions and random draws that stay accurate where the library versions do not."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from dhp_jax.recursions.keys import for_poisson

_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def _one_step(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """An elementwise function that autodiff crosses in one product, and not through each of its operations."""
    whole = jax.custom_jvp(function)
    slope = lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]  # noqa: E731
    whole.defjvps(lambda tangent, _, x: tangent * _one_step(slope)(x))
    return whole


@_one_step
def _stirling_error(x: Array) -> Array:
    """log Gamma(x) minus Stirling's leading terms, from the series at x + 8."""
    inverse = 1 / (x + 8)
    series, product = jnp.zeros_like(x), jnp.ones_like(x)
    for step, coefficient in enumerate(_STIRLING, start=1):
        series = series * inverse**2 + coefficient
        product = product * (1 - step * inverse)
    return series * inverse + (x + 0.5) * jnp.log1p(8 / x) - 8 - jnp.log(product)


def log_rising(size: Float[Array, "..."], count: Float[Array, "..."]) -> Float[Array, "..."]:
    """log(Gamma(size + count) / (Gamma(size) size^count)), without cancellation when size is huge."""
    leading = (size + count - 0.5) * jnp.log1p(count / size) - count
    return leading + _stirling_error(size + count) - _stirling_error(size)


def count_log(count: Float[Array, "..."], value: Float[Array, "..."]) -> Float[Array, "..."]:
    """count * log(value), with value and gradient 0 where the count is 0."""
    return count * jnp.log(jnp.where(count > 0, value, 1.0))


def draw_poisson(key: PRNGKeyArray, rate: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Poisson draws at any rate.

    JAX samples in single precision, which distorts large rates. There a normal draw corrected for skewness is used,
    whose distribution function is within about 1e-5 of the Poisson's.
    """
    small_key, large_key = jax.random.split(for_poisson(key))
    large = rate > 2000
    normal = jax.random.normal(large_key, rate.shape, rate.dtype)
    corrected = jnp.round(rate + jnp.sqrt(rate) * normal + (normal**2 - 1) / 6)
    return jnp.where(large, corrected, jax.random.poisson(small_key, jnp.where(large, 0.0, rate)))


def draw_gammas_together(key: PRNGKeyArray, shape: Float[Array, "*bins series"], correlation: Array) -> Array:
    """Exact gamma draws that move together along the last axis, with nearly this correlation.

    Correlated normals make the first proposals of Marsaglia and Tsang's (2000) sampler. The few that are turned down
    are replaced by independent draws. A shape under 1 is reached from the shape plus 1, by a power of a uniform.
    """
    shared_key, own_key, uniform_key, spare_key = jax.random.split(key, 4)
    shared = jax.random.normal(shared_key, (2, *shape.shape[:-1], 1), shape.dtype)
    own = jax.random.normal(own_key, (2, *shape.shape), shape.dtype)
    normal, other = jnp.sqrt(correlation) * shared + jnp.sqrt(1 - correlation) * own
    raised = shape + (shape < 1)
    step = normal / jnp.sqrt(9 * raised - 3)
    log_cube = 3 * jnp.log1p(step)  # Not a number where the cube is negative, and such a proposal is turned down.
    bar = normal**2 / 2 + (raised - 1 / 3) * (log_cube - jnp.expm1(log_cube))
    taken = jnp.log(jax.random.uniform(uniform_key, shape.shape, shape.dtype)) < bar
    draws = jnp.where(taken, (raised - 1 / 3) * (1 + step) ** 3, jax.random.gamma(spare_key, raised, dtype=shape.dtype))
    return jnp.where(shape < 1, draws * jnp.exp(jax.scipy.special.log_ndtr(other) / shape), draws)


def gamma_cdf(shape: Float[Array, ""], value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The regularised incomplete gamma function for shapes up to 100, with derivatives of any order in the shape."""
    value = jnp.minimum(value, shape + 8 * jnp.sqrt(shape) + 35)[..., None]  # Beyond this it is 1 to rounding error.
    orders = shape + jnp.arange(256.0)
    return jnp.exp(orders * jnp.log(value) - value - jax.scipy.special.gammaln(orders + 1)).sum(-1)


def relative_exponential(value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """(exp(value) - 1) / value, with accurate derivatives near 0."""
    small = jnp.abs(value) < 0.01
    away = jnp.where(small, 1.0, value)
    return jnp.where(small, jnp.polyval(1 / jnp.array([5040.0, 720, 120, 24, 6, 2, 1]), value), jnp.expm1(away) / away)
