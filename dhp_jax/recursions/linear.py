"""The first-order linear recursion behind every geometric and exponential kernel."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def linear_recursion(
    keep: Float[Array, "..."],
    inflow: Float[Array, "steps ..."],
    parallel: bool | None = None,
    start: Array | None = None,
) -> Float[Array, "steps ..."]:
    """The state before each step, where `state <- keep * state + inflow` starts from `start`, or zero.

    `keep` broadcasts against `inflow`, with or without its first axis. The parallel form takes logarithmic depth,
    and is the default everywhere but on a CPU, where it is slower.
    """
    steady = keep.ndim < inflow.ndim
    shape = jnp.broadcast_shapes(keep.shape[not steady :], inflow.shape[1:])
    start = jnp.zeros(shape, jnp.result_type(keep, inflow)) if start is None else start
    if jax.default_backend() != "cpu" if parallel is None else parallel:
        pairs = tuple(jnp.broadcast_to(part, (len(inflow), *shape)) for part in (keep, inflow))
        kept, after = jax.lax.associative_scan(lambda a, b: (a[0] * b[0], b[0] * a[1] + b[1]), pairs)
        return jnp.concatenate([start[None], (kept * start + after)[:-1]])

    return _scanned(keep, inflow, start)


def _scan(keep: Array, inflow: Array, start: Array) -> Array:
    """The body is one multiply-add on one array, which XLA compiles into a single tight loop."""

    def step(state: Array, row: tuple[Array | None, Array]) -> tuple[Array, Array]:
        return (keep if row[0] is None else row[0]) * state + row[1], state

    return jax.lax.scan(step, start, (None if keep.ndim < inflow.ndim else keep, inflow))[1]


_scanned = jax.custom_jvp(_scan)


@_scanned.defjvp
def _scanned_tangent(given: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The tangent follows the same recursion. Saying so keeps the loops of the derivatives as tight."""
    states = _scanned(*given)
    return states, _scanned(given[0], tangents[0] * states + tangents[1], tangents[2])


def log_retention(decay: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """log(1 - decay), kept finite at a decay of 1 so that zero steps of it leave a value unchanged."""
    return jnp.log1p(jnp.finfo(decay.dtype).epsneg * decay - decay)
