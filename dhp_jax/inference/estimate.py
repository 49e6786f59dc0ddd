"""Maximum likelihood and MAP estimates, with their curvature."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from dhp_jax.inference.approximation import SumLimit, drawn_positions
from dhp_jax.inference.newton import invert
from dhp_jax.inference.objective import Batch, unstack_all
from dhp_jax.inference.optimise import Minimum, minimise, tolerance
from dhp_jax.inference.proximal import Box
from dhp_jax.inference.ranges import Ranges, ranges_of
from dhp_jax.inference.space import Space
from dhp_jax.inference.starts import best_start
from dhp_jax.messages import InputError, choose
from dhp_jax.models.simulation import radius_of
from dhp_jax.parts.base import Part
from dhp_jax.parts.constraints import fraction
from dhp_jax.parts.gains import Gain
from dhp_jax.parts.masking import for_any_terms
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.special import count_log

_LOG_REACH = 3.0
_LEEWAY = 0.02  # Draws of a limited sum may pass its estimate by this much, even beyond the limit.
LIMIT, LIMIT_SPREAD = 1.0, 0.01  # Of the prior on a limited sum.
NEAR_LIMIT = LIMIT - LIMIT_SPREAD
_normal = compiled(1, effort=1)(jax.random.normal)


class Target(eqx.Module):
    """A log posterior density: the likelihood of prepared data, and every term added to it."""

    space: Space
    prepared: Any
    marks: dict[str, Any] = eqx.field(default_factory=dict)  # For each mark, the events with and without it.
    priors: dict[str, Any] = eqx.field(default_factory=dict)
    ridge: Any = None
    cap: Any = None  # The limit on the spectral radius, with the multiplier and stiffness that enforce it.
    joint: Any = None  # A prior on several parameters together, given the values of all.

    def log_density(self, model: Any) -> Array:
        total = self.prepared.by_series(model).sum() + model.total_log_prior()
        if self.joint is not None:
            total += self.joint.log_prob(model.values)
        for mark, (marked, unmarked) in self.marks.items():
            share = next(channel for channel in model.channels if channel.mark == mark).share(len(marked))
            total += jnp.sum(count_log(marked, share) + count_log(unmarked, 1 - share))
        for name, entry in model.parameters().items():
            if name in self.priors:
                total += jnp.sum(self.priors[name].log_prob(entry.value))
            if self.ridge is not None and isinstance(entry.part, Gain):
                total -= self.ridge * jnp.sum(entry.value**2)
        if self.cap is not None:
            limit, multiplier, stiffness = self.cap
            excess = model.spectral_radius(self.prepared.n_series) - limit
            total -= jnp.maximum(multiplier + stiffness * excess, 0.0) ** 2 / (2 * stiffness)
        return total


def loss(position: Array, target: Target) -> Array:
    return -target.log_density(target.space.unflatten(position)) - target.space.whitened_log_prior(position)


def make_target(
    model: Any, data: Any, prepared: Any, priors: Mapping[str, Any] | None = None, ridge: float = 0.0
) -> Target:
    for name in priors or {}:
        choose("parameter", name, model.parameters())
    if not ridge >= 0:
        raise InputError(f"ridge must be 0 or more, not {ridge}.")
    marks = {mark: (data.totals(mark), data.totals() - data.totals(mark)) for mark in model.marks}
    space = Space.of(model, ranges=ranges_of(model, priors or {}))
    return Target(space, prepared, marks, dict(priors or {}), np.asarray(ridge * 1.0) if ridge else None)


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """An optimum, and the normal approximation around it in the coordinates of `space`."""

    model: Any
    log_likelihood: float
    shortfall: float  # The nats that the gradient still promises.
    converged: bool
    evaluations: int
    n_parameters: float
    position: np.ndarray
    at_boundary: np.ndarray
    unidentified: np.ndarray
    covariance: np.ndarray | None
    held: tuple[str, ...] = ()  # Parameters that were estimated, but have no place in the covariance.
    # Parameters whose sum a prior keeps to about 1, which the curvature does not show unless the sum has reached it.
    limited: tuple[str, ...] = dataclasses.field(default=(), metadata={"saved_if_set": True})
    ranges: Ranges | None = dataclasses.field(default=None, metadata={"saved_if_set": True})  # Set by bounded priors.

    @property
    def space(self) -> Space:
        return Space.of(self.model, lambda entry: entry.name not in self.held, self.ranges)

    @property
    def at_limit(self) -> bool:
        return bool(sum(np.sum(self.model.values[name]) for name in self.limited) > NEAR_LIMIT)

    def memory_spans(self, n_bins: int) -> bool:
        """Whether events excite others, and every estimated decay is at the least that `box_of` allows."""
        least = np.abs(self.position + np.log(n_bins)) < 1e-4
        if not least.any():  # The usual case, and a batch asks once for each series.
            return False
        decays = _decays(self.space)
        excites = any(isinstance(entry.part, Gain) and entry.value.any() for entry in self.model.parameters().values())
        return bool(excites and decays.any() and least[decays].all())

    def doubts(self) -> list[str]:
        """What a user should be warned of. An estimate that is of no use at all is refused."""
        if not np.isfinite(self.log_likelihood):
            raise InputError(
                "The model gives these data probability zero at its starting values. "
                "Leave out the values given, or give a baseline above 0."
            )
        stopped = f"The fit has not converged: the gradient still promises {self.shortfall:.2g} nats."
        remedy = f"It took {self.evaluations} steps. If that reaches max_steps, raise it; if not, fit a simpler model."
        return [] if self.converged else [f"{stopped} {remedy}"]

    @property
    def can_draw(self) -> bool:
        return self.covariance is not None

    def draw(self, key: PRNGKeyArray, n_draws: int) -> Any:
        """Models drawn from the normal approximation, stacked. Estimates on a boundary stay there."""
        if self.covariance is None:
            raise InputError("This fit has too many parameters for a covariance. Use parameter_draws=False.")
        space = self.space
        noise = np.asarray(_normal(key, (n_draws, space.size)))
        chosen = space.each(lambda slot: slot.name in self.limited) * 1.0
        limit = SumLimit(chosen, max(chosen @ self.position + _LEEWAY, LIMIT)) if self.limited else None
        return jax.device_get(models_at(drawn_positions(self.position, self.covariance, space, noise, limit), space))


@for_any_terms
@compiled(light=True)
def models_at(positions: Array, space: Space) -> Any:
    return jax.vmap(space.unflatten)(positions)


def _evaluate(position: Array, target: Target) -> tuple[Any, Array]:
    model = target.space.unflatten(position)
    return model, target.prepared.by_series(model).sum()


def evaluated(batch: Batch, positions: np.ndarray) -> tuple[Any, np.ndarray]:
    """The models at these positions, and their log-likelihoods."""
    return batch.call(_evaluate, positions, light=True)


def _decays(space: Space) -> np.ndarray:
    return space.each(lambda slot: slot.constraint == fraction)


def box_of(space: Space, n_problems: int, penalty: Any = 0.0, n_bins: Any = np.inf, logs: Sequence[str] = ()) -> Box:
    """No memory may outlast the `n_bins` of its problem. Beyond that, only gain x decay can be learned.

    Steps are limited in log coordinates and in the parameters named as `logs`, which have no curvature far below 0.
    """
    lower, upper = space.bounds()
    lower = np.where(_decays(space), np.clip(-np.log(np.reshape(n_bins, (-1, 1))), lower, upper), lower)
    reach = space.each(lambda slot: _LOG_REACH if slot.constraint.log or slot.name in logs else np.inf)
    return Box(*(np.broadcast_to(field, (n_problems, space.size)) for field in (lower, upper, penalty, reach)))


def guessed_names(model: Part, started: Part) -> list[str]:
    """The parameters whose values came from the data."""
    given = {name for name, value in model.values.items() if value is not None}
    return [name for name in started.values if name not in given]


def estimate_all(
    targets: Sequence[Target], *, devices: Sequence[Any] = (), kind: type[Batch] = Batch, **options: Any
) -> list[Estimate]:
    """Maximise targets of one shape together, each from the values of its own model."""
    starts = np.stack([target.space.flatten(target.space.template) for target in targets])
    return estimate_batch(kind(targets, devices), targets[0].space, starts, **options)


def estimate_batch(
    batch: Batch,
    space: Space,
    starts: np.ndarray,
    *,
    guessed: Sequence[str] = (),
    penalty: Any = 0.0,
    n_bins: Any = np.inf,
    max_steps: int = 2000,
    steps: tuple[int, int] | None = None,
    nearby: np.ndarray | None = None,
    logs: Sequence[str] = (),
) -> list[Estimate]:
    box = box_of(space, batch.size, penalty, n_bins, logs)
    start = best_start(loss, batch, space, starts, box, guessed)
    return _summarise(minimise(loss, batch, start, box, max_steps, steps, nearby), batch, space, box)


def _summarise(best: Minimum, batch: Batch, space: Space, box: Box) -> list[Estimate]:
    models, likelihoods = evaluated(batch, best.position)
    converged = best.shortfall < tolerance()
    # A log coordinate on its way to 0 or infinity has no gradient left, yet its Newton step stays near 1.
    drifting = np.isfinite(box.reach) & (np.abs(best.step) > 0.3) & converged[:, None]
    at_boundary = (best.position <= box.lower) | (best.position >= box.upper) | drifting
    covariance, unidentified = None, np.zeros_like(at_boundary)
    if best.hessian is not None:
        covariance, unidentified = invert(best.hessian, ~at_boundary, 1e-9 if jax.enable_x64.value else 1e-5)
    counted = (
        space.each(lambda slot: "marking" not in slot.path) & ~((box.penalty > 0) & at_boundary)
        if space.size
        else at_boundary
    )
    return [
        Estimate(
            model,
            float(likelihoods[row]),
            float(best.shortfall[row]),
            bool(converged[row]),
            best.evaluations,
            int(counted[row].sum()),
            best.position[row],
            at_boundary[row],
            unidentified[row],
            None if covariance is None else covariance[row],
            ranges=space.ranges,
        )
        for row, model in enumerate(unstack_all(models))
    ]


def restarted(target: Target, model: Any) -> Target:
    return eqx.tree_at(lambda old: old.space.template, target, model)


def enforce_cap(target: Target, estimate: Estimate, cap: float, **options: Any) -> Estimate:
    """Refit with the spectral radius at most `cap`, by the method of multipliers."""
    limit, multiplier = cap * (1 - 2 * tolerance()), 0.0
    stiffness = 10.0 * max(abs(estimate.log_likelihood), 1.0)
    excess = float(radius_of(estimate.model, target.prepared.n_series)) - limit
    for _ in range(20):
        if excess + limit <= cap and (multiplier == 0 or excess > -cap * 10 * tolerance()):
            return estimate
        capped = dataclasses.replace(target, cap=np.array([limit, multiplier, stiffness]))
        (estimate,) = estimate_all([restarted(capped, estimate.model)], **options)
        before, excess = excess, float(radius_of(estimate.model, target.prepared.n_series)) - limit
        multiplier = max(multiplier + stiffness * excess, 0.0)
        stiffness *= 10 if abs(excess) > 0.1 * abs(before) else 1
    return dataclasses.replace(estimate, converged=False)
