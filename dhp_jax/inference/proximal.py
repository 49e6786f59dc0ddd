"""The proximal lasso step, and a quasi-Newton iteration built on it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array


def proximal_lasso(threshold: Any, lower: Any = 0.0, upper: Any = jnp.inf) -> optax.GradientTransformation:
    """Turn updates into proximal ones: shrink each new value towards 0 by `threshold`, then keep it within bounds.

    Chain it after a step, as in `optax.chain(optax.sgd(rate), proximal_lasso(rate * penalty))`. Values that reach
    zero are exactly zero. Each argument is a number or a tree shaped like the parameters.
    """

    def shrink(update: Array, value: Array, threshold: Any, lower: Any, upper: Any) -> Array:
        moved = value + update
        return jnp.clip(jnp.sign(moved) * jnp.maximum(jnp.abs(moved) - threshold, 0.0), lower, upper) - value

    def update(updates: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        if params is None:
            raise ValueError("proximal_lasso needs the current parameters: call update(updates, state, params).")
        options = (jax.tree.broadcast(option, params) for option in (threshold, lower, upper))
        return jax.tree.map(shrink, updates, params, *options), state

    return optax.GradientTransformation(optax.init_empty_state, update)


class Box(NamedTuple):
    """What limits the coordinates. Only non-negative ones are penalised, so the lasso term is linear."""

    lower: Any
    upper: Any
    penalty: Any
    reach: Any  # The longest step allowed. It is finite for log coordinates, where a long one overflows.


class Search(NamedTuple):
    """The state of the iteration between two evaluations of the objective."""

    position: Array
    value: Array
    slope: Array
    plain: Array  # The proximal gradient step, whose length measures the distance from optimality.
    direction: Array
    fraction: Array
    trial: Array
    memory: Any
    done: Array


_LBFGS = optax.scale_by_lbfgs(memory_size=20)


def begin(position: Array) -> Search:
    zeros, one = jnp.zeros_like(position), jnp.ones((), position.dtype)
    return Search(position, jnp.inf * one, zeros, zeros, zeros, one, position, _LBFGS.init(position), jnp.array(False))


def advance(search: Search, value: Array, gradient: Array, box: Box, tolerance: Array) -> Search:
    """Take in the objective at the trial point, and choose the next one.

    L-BFGS acts on the proximal gradient step in place of the gradient. Coordinates which that step puts on a bound
    go there, and the rest get the quasi-Newton direction. A backtracking line search guards it, and falls back on
    the plain step. The caller owns the loop, so the objective is compiled once, apart from this function.
    """

    def pick(condition: Array, yes: Any, no: Any) -> Any:
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)

    def within_reach(direction: Array) -> Array:
        return direction / jnp.maximum(jnp.max(jnp.abs(direction) / box.reach), 1.0)

    here, forgotten = search.trial, _LBFGS.init(search.trial)
    value, slope = value + box.penalty @ here, gradient + box.penalty
    enough = value <= search.value + 1e-4 * search.slope @ (here - search.position)
    accepted = enough & jnp.isfinite(value) & jnp.isfinite(gradient).all()

    plain, _ = proximal_lasso(box.penalty, box.lower, box.upper).update(-gradient, optax.EmptyState(), here)
    curved, memory = _LBFGS.update(-plain, search.memory, here)
    bound = (here - slope <= box.lower) | (here - slope >= box.upper)
    direction = within_reach(jnp.where(bound, plain, -curved))
    descends = slope @ (jnp.clip(here + 1e-3 * direction, box.lower, box.upper) - here) < 0
    direction, memory = pick(descends, (direction, memory), (within_reach(plain), forgotten))
    whole = jnp.ones_like(search.fraction)
    forward = Search(here, value, slope, plain, direction, whole, here, memory, plain @ plain < tolerance)

    fallback = within_reach(search.plain)
    lost = (search.fraction < 1e-3) & (search.direction != fallback).any()
    shorter = search._replace(fraction=0.25 * search.fraction, done=search.fraction < 1e-9)
    back = pick(lost, search._replace(direction=fallback, fraction=whole, memory=forgotten), shorter)

    new = pick(search.done, search, pick(accepted, forward, back))
    return new._replace(trial=jnp.clip(new.position + new.fraction * new.direction, box.lower, box.upper))
