"""Random keys. They are kept off a GPU, where the first array makes JAX reserve most of the memory."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from dhp_jax.messages import InputError
from dhp_jax.recursions.devices import placed

_GENERATOR = "threefry2x32"  # JAX draws Poisson counts with no other.


def _seeded(seed: Any) -> PRNGKeyArray:
    try:
        return jax.random.key(seed, impl=_GENERATOR)
    except OverflowError:
        raise InputError(
            f"The seed {seed} does not fit in 64 bits. Pass a smaller one, such as seed % 2**63."
        ) from None


def _is_one_key(array: Any) -> bool:
    """`jax.random.PRNGKey` gives one as a row of plain words."""
    if jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        return bool(array.ndim == 0)
    return bool(array.ndim == 1 and array.dtype == np.uint32)


@placed()
def as_key(key: Any) -> PRNGKeyArray:
    """A JAX key, from a key or a whole-number seed."""
    if not isinstance(key, int | np.integer | jax.Array | np.ndarray):
        raise InputError(f"Randomness needs a key, as in key=jax.random.key(0), not {key!r}.")
    if isinstance(key, int) or (key.ndim == 0 and jnp.issubdtype(key.dtype, jnp.integer)):
        return _seeded(key)
    if not _is_one_key(key):
        raise InputError(
            f"Randomness needs one key or seed, not an array of {key.dtype} with shape {key.shape}. "
            "Pass a whole number or, of several keys, one such as keys[0]."
        )
    return cast(PRNGKeyArray, key)


@placed()
def split_key(key: Any, number: int = 2) -> list[PRNGKeyArray]:
    return list(jax.random.split(as_key(key), number))


@placed()
def key_for(key: Any, index: int) -> PRNGKeyArray:
    return jax.random.fold_in(as_key(key), index)


def for_poisson(key: PRNGKeyArray) -> PRNGKeyArray:
    """The key itself or, if it is of another generator such as rbg, one seeded from it."""
    if jax.random.key_impl(key) == _GENERATOR:
        return key
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl=_GENERATOR)


@placed()
def numpy_generator(key: Any) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.key_data(as_key(key))))
