"""The distribution of a wild count: zero half the time, and otherwise Waring's, whose tail falls as a power.

Waring's distribution with a power of 3 has P(count >= k) = product over j in 0, 1, 2 of (scale + j) / (scale + j + k),
and the mean scale / 2. So a wild count has the mean scale / 4, and a finite variance.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

_POWER = 3


def _scales(mean: Any) -> Any:
    """On a new last axis. They stay above 0, which keeps logs and gradients finite at a mean of 0."""
    return 4 * mean[..., None] + (np.arange(_POWER) + 1e-30)


def wild_log_prob(count: Array, mean: Array) -> Array:
    scales = _scales(mean)
    at_least = (jnp.log(scales) - jnp.log(scales + count[..., None])).sum(-1)
    no_more = _POWER / (scales[..., 0] + count + _POWER)  # Given at least as many.
    return np.log(0.5) + jnp.where(count > 0, at_least + jnp.log(no_more), jnp.log1p(no_more))


def wild_cdf(count: np.ndarray, mean: np.ndarray) -> np.ndarray:
    scales = _scales(mean)
    return 1 - 0.5 * (scales / (scales + count[..., None] + 1)).prod(-1)


def draw_wild(key: PRNGKeyArray, mean: Array) -> Array:
    """Each factor of the product is the tail of a count that is drawn by inversion. Their least has the product."""
    uniforms = 1 - jax.random.uniform(key, (*mean.shape, _POWER + 1), mean.dtype)
    counts = jnp.floor(_scales(mean) * (1 / uniforms[..., 1:] - 1)).min(-1)
    return jnp.where(uniforms[..., 0] > 0.5, counts, 0.0)
