"""A model with Gaussian-process parts as a regression: latent = offset + features x coefficients."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.data.counts import Counts
from dhp_jax.inference.gp.mode import Mode, Solver, find_mode
from dhp_jax.models.grid import Grid, prepare_grid
from dhp_jax.parts.base import set_at
from dhp_jax.parts.gains import KnownGain
from dhp_jax.parts.gaussian import GPBaseline, GPKernel
from dhp_jax.parts.links import Relu

ROUGH = 0.02  # The width over which the rectifier is first rounded, in units of the mean count or of 1 if less.


def is_regression(model: Any) -> bool:
    """Whether the model has the form that `gp` builds. Any further channels must be parametric."""
    kinds = [isinstance(channel.kernel, GPKernel) for channel in model.channels]
    if not isinstance(model.baseline, GPBaseline) or kinds[:1] != [True] or any(kinds[1:]) or model.link is None:
        return False
    channel = model.channels[0]
    plain = channel.regimes is None and not model.feedback
    return plain and isinstance(channel.gain, KnownGain) and bool(np.all(channel.gain.known == 1))


def rectified(latent: Array, smoothing: Any) -> Array:
    return Relu().replace(smoothing=smoothing)(latent)


class Problem(eqx.Module):
    grid: Grid
    source: Any  # The counts that feed the kernel, with what came before each run in front of it.
    places: Any  # Where each bin is in `source`.
    mean: Any  # The mean count of each series.

    @classmethod
    def of(cls, model: Any, data: Counts, at_least: int = 0) -> "Problem":
        grid = prepare_grid(model, data, at_least=at_least, lag_matrices=False)
        feed, timeline, lags = grid.feeds[0], data.timeline, model.channels[0].kernel.max_lag
        rows = np.arange(len(grid.counts))
        places = rows + lags * (timeline.run_of(rows) + 1)
        source = np.zeros((places[-1] + 1, data.n_series))
        for run, place in enumerate(places[timeline.edges[:-1]] if feed.before is not None else ()):
            source[place - lags : place] = feed.before[run]
        source[places] = feed.source
        return cls(grid, source, places, data.rates())

    def scaling(self, model: Any) -> Array:
        """The modulation, as (rows, series)."""
        factor = 1.0 if model.modulation is None else model.modulation.rate(self.grid.modulation)
        return jnp.broadcast_to(factor, self.grid.counts.shape)

    def offset(self, model: Any) -> Array:
        """The latent path when every Gaussian value is 0."""
        kernel = model.channels[0].kernel
        silent = set_at(model, ("channels", 0, "kernel", "effects"), jnp.zeros(kernel.effects.shape))
        pairs = list(zip(silent.channels, self.grid.feeds, strict=True))[kernel.mean is None :]
        return self.scaling(model) * sum(self.grid.excitation(*pair) for pair in pairs)

    def terms(self, model: Any, latent: Array, smoothing: Any) -> Array:
        """The log-probability of each count, with the rectifier made smooth and its barrier at 0 made finite."""
        counts, weights = self.grid.counts, self.grid.weights
        if not isinstance(model.link, Relu):
            mean, barrier = model.link(latent) + jnp.finfo(latent.dtype).tiny ** 0.4, jnp.zeros(())
        else:
            # Below the width, the log of a positive count's mean goes on as a parabola, and so stays concave.
            width = smoothing + jnp.finfo(latent.dtype).tiny ** 0.2
            under = jnp.where((counts > 0) & (latent < width), latent / width - 1, 0.0)
            mean = jnp.where(counts > 0, jnp.where(latent < width, width, latent), rectified(latent, smoothing))
            barrier = counts * (under - under**2 / 2) - under * width
        return weights * (model.observation.log_weight(counts, mean) - self.grid.log_factorials + barrier)

    @property
    def unit(self) -> Array:
        return jnp.minimum(self.mean.mean(), 1.0)

    def mode(self, model: Any, solver: Solver, exact: bool, max_steps: Any = 300, cap: Any = None) -> Mode:
        """With `exact`, the smoothing is taken to rounding error. Without, the mode is smooth in the model.

        `cap` is a penalty on the positive part of the kernel, whose values then follow the bins in the latent path.
        """
        offset, counts, rows = self.offset(model), self.grid.counts, len(self.grid.counts)
        typical = 0.2 * counts + 0.8 * self.mean
        guess = [jnp.where(self.mean < 1, counts, (3 * counts + self.mean) / 4), self.grid.weights / typical]
        if not isinstance(model.link, Relu):
            slope = -jnp.expm1(-typical / getattr(model.link, "width", 1.0))
            guess = [typical + getattr(model.link, "width", 1.0) * jnp.log(slope), guess[1] * slope**2]
        guess[0] = guess[0] - offset
        if cap is not None:
            kernel = model.channels[0].kernel
            own = (kernel.window() - kernel.effects).reshape(-1, counts.shape[1])
            offset, guess = jnp.concatenate([offset, own]), [jnp.concatenate([each, 0 * own]) for each in guess]

        def terms(latent: Array, smoothing: Any) -> Array:
            latent = latent + offset
            found = self.terms(model, latent[:rows], smoothing)
            return found if cap is None else jnp.concatenate([found, -cap * rectified(latent[rows:], smoothing)])

        def near(latent: Array, smoothing: Array) -> Array:
            close = (jnp.abs(latent + offset)[:rows] < 5 * smoothing) & (self.grid.weights > 0)
            return (close.any() & isinstance(model.link, Relu)) | (cap is not None)

        double = jax.enable_x64.value
        first, last = ROUGH * self.unit, (1e-9 if double else 1e-3) * self.unit
        smooth = not isinstance(model.link, Relu) and cap is None
        schedule = (first, last if exact and not smooth else first)
        return find_mode(
            solver,
            terms,
            (guess[0], guess[1]),
            schedule,
            near,
            (1e-7 if exact else 1e-6) if double else 1e-2,
            max_steps,
        )
