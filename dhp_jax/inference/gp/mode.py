"""Newton's method for a Gaussian prior and a likelihood that is a sum over the entries of a linear latent path."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array

Terms = Callable[[Array, Any], Array]  # The log-likelihood of each latent value, with the rectifier's corner rounded.


class Solver(Protocol):
    """Coordinates for the prior. Points are (series, size), and latent paths are (rows, series)."""

    def zeros(self) -> Array: ...

    def latent(self, point: Array) -> Array: ...

    def inner(self, point: Array, other: Array, other_latent: Array) -> Array:
        """The inner product whose square is minus twice the log prior."""

    def direction(self, point: Array, score: Array, curvature: Array) -> Array:
        """The Newton step."""


class Mode(NamedTuple):
    point: Array
    latent: Array
    smoothing: Array
    shortfall: Array  # The nats that the last Newton step promised.
    cautious: Array  # Whether to ignore negative curvature in the next step.
    steps: Array
    done: Array


def derivatives(terms: Terms, latent: Array, smoothing: Any) -> tuple[Array, Array]:
    """The slope of each term, and minus its second derivative."""
    score, change = jax.jvp(
        jax.grad(lambda latent: terms(latent, smoothing).sum()), (latent,), (jnp.ones_like(latent),)
    )
    return score, -change


def find_mode(
    solver: Solver,
    terms: Terms,
    guess: tuple[Array, Array],
    smoothing: tuple[Any, Any],
    near: Callable[[Array, Array], Array],
    goal: float,
    max_steps: Any,
) -> Mode:
    """Start by weighted least squares on `guess` (values, weights), and tighten the smoothing from first to last.

    `near(latent, smoothing)` says whether any latent value still feels the rounded corner.
    """

    def step(old: Mode) -> Mode:
        first = old.steps == 0
        score, curvature = derivatives(terms, old.latent, old.smoothing)
        curvature = jnp.where(old.cautious, jnp.maximum(curvature, 0.0), curvature)
        score, curvature = jnp.where(first, guess[0] * guess[1], score), jnp.where(first, guess[1], curvature)
        move = solver.direction(old.point, score, curvature)
        usable = jnp.isfinite(move).all()
        move = jnp.where(usable, move, 0.0)
        change = solver.latent(move)
        linear, square = solver.inner(old.point, move, change), solver.inner(move, move, change)
        promise, before = jnp.sum(score * change) - linear, terms(old.latent, old.smoothing)
        rounding = 10 * jnp.finfo(before.dtype).eps * jnp.abs(before).sum()

        def too_long(length: Array) -> Array:
            gain = jnp.sum(terms(old.latent + length * change, old.smoothing) - before) - length * (
                linear + length * square / 2
            )
            return ~first & ~(gain >= 0.1 * length * promise - rounding) & (length > 1e-12)

        length = jax.lax.while_loop(too_long, lambda length: length / 2, jnp.ones((), before.dtype))
        latent, last = old.latent + length * change, old.smoothing <= smoothing[1]
        settled = usable & ~first & (promise < jnp.where(last, goal, jnp.maximum(old.smoothing, goal)))
        clear = ~near(latent, old.smoothing)
        tighter = jnp.maximum(jnp.where(clear, 0.0, old.smoothing / 8), smoothing[1])
        return Mode(
            old.point + length * move,
            latent,
            jnp.where(settled | (clear & ~first & (promise < 10)), tighter, old.smoothing),
            jnp.where(usable & ~first & last, promise / 2, jnp.inf),
            ~usable | first | (length < 0.2),
            old.steps + 1,
            settled & last,
        )

    yes = jnp.array(True)
    start = Mode(
        solver.zeros(),
        jnp.zeros_like(guess[0]),
        jnp.asarray(smoothing[0], guess[0].dtype),
        jnp.array(jnp.inf, guess[0].dtype),
        yes,
        jnp.array(0),
        ~yes,
    )
    return jax.lax.while_loop(lambda mode: ~mode.done & (mode.steps < max_steps), step, start)
