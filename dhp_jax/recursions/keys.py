"""Random keys. They are kept off a GPU, where the first array makes JAX reserve most of the memory."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from dhp_jax.data.seeds import entropy, is_seed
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


@placed()
def as_key(key: Any) -> PRNGKeyArray:
    """From a key or a whole-number seed. It names its generator, as another thread's default may differ."""
    if is_seed(key):
        return _seeded(key)
    return jax.random.wrap_key_data(key) if key.dtype == np.uint32 else cast(PRNGKeyArray, key)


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
    return from_words(jax.random.bits(key, (2,), jnp.uint32))


@placed()
def split_into_words(key: Any, number: int) -> np.ndarray:
    """Keys for Poisson draws, as rows that NumPy can pick and pad. `from_words` makes a row a key again."""
    return np.asarray(jax.random.key_data(jax.random.split(for_poisson(as_key(key)), number)))


def from_words(words: Any) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl=_GENERATOR)


@placed()
def numpy_generator(key: Any) -> np.random.Generator:
    return np.random.default_rng(entropy(as_key(key)))
