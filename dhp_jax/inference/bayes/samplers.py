"""NUTS, Laplace and SVI, each in coordinates that the curvature at the mode has made standard."""

import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
from jaxtyping import Array, PRNGKeyArray
from numpyro import distributions
from numpyro.infer import SVI, Trace_ELBO, autoguide, init_to_value
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from dhp_jax.inference.bayes.density import Density, potential, starting_position, values_at
from dhp_jax.inference.draws import Draws
from dhp_jax.inference.newton import unit_scale
from dhp_jax.inference.objective import Batch
from dhp_jax.inference.optimise import minimise
from dhp_jax.inference.proximal import Box
from dhp_jax.inference.threads import one_blas_thread
from dhp_jax.messages import InputError, task
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import for_other_threads, usable_devices
from dhp_jax.recursions.spectral import eigen

_CHUNK = 50  # Iterations between reports of progress.
_SVI_STEPS = 2000


class Frame(NamedTuple):
    """position = mode + root @ standard. A root with one axis is diagonal."""

    mode: Any
    root: Any

    def position(self, standard: Any) -> Any:
        return self.mode + (standard @ self.root.T if self.root.ndim == 2 else standard * self.root)


def frame_of(batch: Batch, start: np.ndarray) -> Frame:
    free = np.full((1, len(start)), np.inf)
    best = minimise(
        potential, batch, start[None], Box(-free, free, np.zeros_like(free), np.full_like(free, 3.0) + np.abs(start))
    )
    if not np.isfinite(best.value[0]):
        raise InputError("The priors give the model's starting values probability zero. Give values that they allow.")
    if best.hessian is None:
        return Frame(best.position[0], best.scale[0])
    # A direction with no curvature gets a wide spread, not none, so the approximation never collapses to a point.
    scale = unit_scale(np.diag(best.hessian[0]))
    values, vectors = eigen(np.nan_to_num(best.hessian[0]) * np.outer(scale, scale))
    return Frame(best.position[0], scale[:, None] * (vectors / np.sqrt(np.maximum(np.abs(values), 1e-8))) @ vectors.T)


def _kernels(
    start: ParamInfo, key: PRNGKeyArray, density: Density, frame: Frame, warmup: int, accept: Any
) -> tuple[Any, Any]:
    begin, step = hmc(lambda standard: potential(frame.position(standard), density))
    return begin(start, warmup, step_size=0.3, target_accept_prob=accept, trajectory_length=None, rng_key=key), step


_begin = compiled(4)(lambda *arguments: _kernels(*arguments)[0])


@compiled(3)
def _advance(state: Any, density: Density, frame: Frame, warmup: int, accept: Any) -> tuple[Any, Any]:
    step = _kernels(
        ParamInfo(state.z, state.potential_energy, state.z_grad), state.rng_key, density, frame, warmup, accept
    )[1]

    def iterate(state: Any, _: None) -> tuple[Any, Any]:
        state = step(state)
        statistics = {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }
        return state, (frame.position(state.z), statistics)

    return jax.lax.scan(iterate, state, length=_CHUNK)


def _nuts(
    batch: Batch, density: Density, frame: Frame, key: PRNGKeyArray, shape: tuple[int, int], warmup: int, accept: float
) -> Any:
    """Each chain runs in a thread of its own, on its own device where there are several."""
    (chains, n_draws), (start_key, *keys) = shape, jax.random.split(key, shape[0] + 1)
    chunks, stopped = -(-(warmup + n_draws) // _CHUNK), list[bool]()
    states, at_mode = [], batch.value_and_gradient(potential, frame.mode[None])[0][0]
    for noise, chain_key in zip(np.asarray(jax.random.normal(start_key, (chains, len(frame.mode)))), keys, strict=True):
        for standard in (noise * shrunk for shrunk in (1.0, 0.3, 0.1, 0.0)):  # Dispersed, but not into a barrier.
            (value,), (slope,) = batch.value_and_gradient(potential, frame.position(standard)[None])
            if value < at_mode + 20 + 2 * len(noise) and np.isfinite(slope).all():
                break
        start = ParamInfo(standard, value, slope @ frame.root if frame.root.ndim == 2 else slope * frame.root)
        states.append(_begin(start, chain_key, density, frame, warmup, accept))

    with task(f"Sampling {chains} chains", chains * chunks) as advance:

        def run(state: Any, device: Any) -> Any:
            state, *given = jax.device_put((state, density, frame), device)
            kept: list[Any] = []
            while len(kept) < chunks and not stopped:
                state, found = _advance(state, *given, warmup, accept)
                kept.append(jax.device_get(found))
                advance(1)
            return jax.tree.map(lambda *parts: np.concatenate(parts)[warmup : warmup + n_draws], *kept)

        # The chains fill the cores already, and the threads of a small factorisation would only wait on each other.
        workers = max(os.cpu_count() or 1, len(usable_devices()))
        with one_blas_thread(), ThreadPoolExecutor(workers) as pool:
            try:
                runs = list(pool.map(for_other_threads(run), states, itertools.cycle(usable_devices())))
            finally:
                stopped.append(True)
    return jax.tree.map(lambda *each: np.stack(each), *runs)


@compiled(3)
def _variational(density: Density, frame: Frame, key: PRNGKeyArray, n_draws: int) -> tuple[Array, Array]:
    size = len(frame.mode)

    def model() -> None:
        standard = numpyro.sample("standard", distributions.Normal(jnp.zeros(size)).mask(False).to_event())
        numpyro.factor("density", -potential(frame.position(standard), density))

    family = autoguide.AutoMultivariateNormal if size <= 100 else autoguide.AutoDiagonalNormal
    guide = family(model, init_loc_fn=init_to_value(values={"standard": jnp.zeros(size)}), init_scale=0.7)
    rate = optax.cosine_decay_schedule(0.05 / size**0.25, _SVI_STEPS, 0.01)
    svi, (fit_key, draw_key) = SVI(model, guide, optax.adam(rate), Trace_ELBO(4)), jax.random.split(key)
    state, losses = jax.lax.scan(lambda state, _: svi.stable_update(state), svi.init(fit_key), length=_SVI_STEPS)
    return guide.get_posterior(svi.get_params(state)).sample(draw_key, (n_draws,)), losses


def draw(
    density: Density, key: PRNGKeyArray, method: str, chains: int, n_draws: int, warmup: int, accept: float
) -> Draws:
    batch, statistics = Batch([density]), {}
    frame = frame_of(batch, np.asarray(starting_position(density)))
    if method == "nuts":
        positions, statistics = _nuts(batch, density, frame, key, (chains, n_draws), warmup, accept)
    elif method == "laplace":
        positions = frame.position(
            np.asarray(distributions.Normal().sample(key, (1, chains * n_draws, len(frame.mode))))
        )
    else:
        with task("Fitting the variational approximation"):
            standard, losses = jax.device_get(_variational(density, frame, key, chains * n_draws))
        if not np.isfinite(losses[-100:]).any():
            raise InputError("The variational fit failed on this model. Use method='nuts'.")
        positions = frame.position(standard)[None]
    values = jax.device_get(values_at(positions.reshape(-1, positions.shape[2]), density))
    samples = {name: each.reshape(*positions.shape[:2], *each.shape[1:]) for name, each in values.items()}
    return Draws(density.target.space.template, samples, statistics, method)
