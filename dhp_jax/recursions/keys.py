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
    """A JAX key, from a key or a whole-number seed."""
    return _seeded(key) if is_seed(key) else cast(PRNGKeyArray, key)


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
    return np.random.default_rng(entropy(as_key(key)))
