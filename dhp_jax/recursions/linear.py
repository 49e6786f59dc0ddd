"""The first-order linear recursion behind every geometric and exponential kernel."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from dhp_jax.recursions.devices import platform

_RADIX = 4  # Rows joined in one round of the parallel form.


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
    if platform() != "cpu" if parallel is None else parallel:
        keep, inflow = (jnp.broadcast_to(part, (len(inflow), *shape)) for part in (keep, inflow))
        return _in_parallel(keep, inflow, start)
    return _scanned(keep, inflow, start)


def _delayed(values: Array, steps: int) -> Array:
    """Moved along the first axis, with zeros coming in. Negative steps move them earlier."""
    return jax.lax.pad(values, jnp.zeros((), values.dtype), [(steps, -steps, 0), *[(0, 0, 0)] * (values.ndim - 1)])


@jax.jit(static_argnums=2)
def _accumulated(keep: Array, inflow: Array, way: int) -> Array:
    """The states of `state[t] = keep[t] * state[t - way] + inflow[t]`.

    After each round, every row holds the effect of the `span` rows that end with it, and the share kept over them.
    """
    span = 1
    while span < len(inflow):
        kept, total = keep, inflow
        for lag in range(span, min(_RADIX * span, len(inflow)), span):
            kept, total = kept * _delayed(keep, way * lag), total + kept * _delayed(inflow, way * lag)
        # Without the barrier, XLA would work each round out again in every use that the next makes of it.
        (keep, inflow), span = jax.lax.optimization_barrier((kept, total)), _RADIX * span
    return inflow


def _in_parallel(keep: Array, inflow: Array, start: Array) -> Array:
    """As a linear system, so that each derivative is one more solve, and autodiff does not go through the rounds."""
    given = jnp.concatenate([start[None], inflow[:-1]], dtype=jnp.result_type(keep, inflow, start))
    keep = keep.astype(given.dtype)
    return jax.lax.custom_linear_solve(
        lambda states: states - _delayed(keep * states, 1),
        given,
        solve=lambda _, right: _accumulated(_delayed(keep, 1), right, 1),
        transpose_solve=lambda _, right: _accumulated(keep, right, -1),
    )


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
