"""What users may pass for a source of randomness: a whole-number seed, or one JAX key."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dhp_jax.messages import InputError


def is_seed(key: Any) -> bool:
    """False for a key. Anything else is refused."""
    if not isinstance(key, int | np.integer | jax.Array | np.ndarray):
        raise InputError(f"Randomness needs a key, as in key=jax.random.key(0), not {key!r}.")
    if isinstance(key, int) or (key.ndim == 0 and jnp.issubdtype(key.dtype, jnp.integer)):
        return True
    if not _is_one_key(key):
        raise InputError(
            f"Randomness needs one key or seed, not an array of {key.dtype} with shape {key.shape}. "
            "Pass a whole number or, of several keys, one such as keys[0]."
        )
    return False


def _is_one_key(array: Any) -> bool:
    """`jax.random.PRNGKey` gives one as a row of plain words."""
    if jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        return bool(array.ndim == 0)
    return bool(array.ndim == 1 and array.dtype == np.uint32)


def entropy(key: Any) -> int | np.ndarray:
    """For a NumPy generator, which takes no negative number."""
    if not is_seed(key):
        return np.asarray(jax.random.key_data(key))
    seed = int(key)
    return seed if seed >= 0 else seed % 2**64
