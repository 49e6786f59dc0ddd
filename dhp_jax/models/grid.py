"""The intensity in every bin, by a scan over the grid or by convolution."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import gammaln

from dhp_jax.data.counts import Counts
from dhp_jax.data.limits import check_size
from dhp_jax.messages import choose
from dhp_jax.models.revision import Outlook, Watch, clock_changes, revised_along
from dhp_jax.parts.channels import Channel
from dhp_jax.parts.kernels import RecursiveKernel, WindowKernel
from dhp_jax.parts.links import MEAN_FLOOR
from dhp_jax.recursions.convolution import convolve, lag_matrix
from dhp_jax.recursions.linear import linear_recursion
from dhp_jax.recursions.padding import bucket, pad

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes

WARM_BINS = 4
_LARGEST_ERROR = 4.0
_LAG_MATRIX_CELLS = 1_000_000  # Up to this size, a stored lag matrix beats the FFT.


def combine(states: Array, weights: Array, gain: Array) -> Array:
    """Sum states [..., term, source, target] over terms and sources. Axes of length 1 are shared."""
    if states.shape[-1] > 1:
        return (states * (weights * gain)).sum((-3, -2))
    if weights.shape[1:] == (1, 1):
        return jnp.tensordot(states[..., 0], weights[:, 0, 0], (-2, 0)) @ gain
    return jnp.tensordot(states[..., 0], weights * gain, 2)


def mean_from(model: "Hawkes", baseline: Array, modulation: Array | float, excitation: Array | float) -> Array:
    latent = modulation * (baseline + excitation)
    return latent if model.link is None else model.link(latent)


def floored(model: "Hawkes", counts: Array, mean: Array) -> Array:
    """The mean at which counts are scored. A link can give exactly 0, which would score any event as impossible."""
    return mean if model.link is None else jnp.where(counts > 0, jnp.maximum(mean, MEAN_FLOOR), mean)


class Feed(eqx.Module):
    """What one channel reads."""

    source: Any  # (bins, series), with missing bins filled
    regime: Any
    before: Any  # (runs, series): the steady level before each run, if warm
    lagged: Any  # (bins, lag, series), where that is small enough to keep

    def scaled(self, channel: Channel) -> Float[Array, "bins series"]:
        return self.source * channel.factor(self.regime)[:, None]


class Grid(eqx.Module):
    counts: Any
    weights: Any  # 0 where a bin is missing, unscored or padding
    log_factorials: Any
    baseline: Any
    modulation: Any
    feeds: tuple[Feed, ...]
    runs: Any  # With several runs, the bins of each as rows of a matrix, and where each bin is in that matrix.
    places: Any
    by_convolution: bool = eqx.field(static=True)
    tally: Any = None  # (count, series): the summed weight of the bins above each count, where counts are small
    watch: Watch | None = None  # For a model with feedback.

    @property
    def n_series(self) -> int:
        return self.counts.shape[1]

    def excitation(self, channel: Channel, feed: Feed) -> Float[Array, "bins series"]:
        source = feed.scaled(channel)
        if self.runs is None:
            return self._excite_run(channel, source, None if feed.before is None else feed.before[0], feed.lagged)
        each = jax.vmap(lambda run, before: self._excite_run(channel, run, before, None))
        return each(source[self.runs], feed.before).reshape(-1, self.n_series)[self.places]

    def excitation_after(self, channel: Channel, feed: Feed, state: Array) -> Float[Array, "bins series"]:
        """In a single run that follows a past which left `state` in the channel's memory."""
        source = feed.scaled(channel)
        if isinstance(channel.kernel, RecursiveKernel):
            return self._excite_run(channel, source, None, None, state)
        return self._excite_run(channel, jnp.concatenate([state[::-1, :, 0], source]), None, None)[len(state) :]

    def _excite_run(
        self, channel: Channel, source: Array, before: Array | None, lagged: Array | None, start: Array | None = None
    ) -> Array:
        size, kernel = self.n_series, channel.kernel
        gain = channel.gain.matrix(size)
        # A steady past adds the kernel's whole mass, so only departures from it need filtering.
        source = source if before is None else source - before
        if isinstance(kernel, RecursiveKernel) and not self.by_convolution:
            weights, decays = kernel.geometrics(size)
            states = linear_recursion(1 - decays, source[:, None, :, None], start=start)
            result, mass = combine(states, weights * decays, gain), weights.sum(0)
        else:
            window = isinstance(kernel, WindowKernel)
            weights = kernel.at_lags(getattr(kernel, "max_lag", len(source)), size)
            mass = weights.sum(0) if window else kernel.mass(size)
            if lagged is not None:
                result = combine(lagged[..., None], weights, gain)
            elif weights.shape[1:] == (1, 1):
                result = convolve(source, weights) @ gain
            else:
                result = convolve(source, weights * gain)
        return result if before is None else result + before @ (gain * mass)

    def curves(self, model: "Hawkes") -> tuple[Array, Array | float]:
        """The baseline and the modulation."""
        baseline = jnp.broadcast_to(model.baseline.rate(self.baseline), self.counts.shape)
        return baseline, 1.0 if model.modulation is None else model.modulation.rate(self.modulation)

    def components(self, model: "Hawkes") -> tuple[Array, Array | float, list[Array]]:
        """The baseline, the modulation and the excitation by each channel."""
        return *self.curves(model), [self.excitation(*pair) for pair in zip(model.channels, self.feeds, strict=True)]

    def unrevised_mean(self, model: "Hawkes") -> Float[Array, "bins series"]:
        """Before any feedback."""
        baseline, modulation, excitations = self.components(model)
        return mean_from(model, baseline, modulation, sum(excitations))

    def prediction(self, model: "Hawkes") -> Outlook:
        mean = self.unrevised_mean(model)
        return Outlook(mean) if self.watch is None else revised_along(model, mean, self.counts, self.watch)[0]

    def mean(self, model: "Hawkes") -> Float[Array, "bins series"]:
        return self.prediction(model).mean

    def standardised(self, model: "Hawkes", prediction: Outlook) -> tuple[Array, Array]:
        """Errors in standard deviations, cut so that no one count decides a regression, and the factor to that unit."""
        family = prediction.family(model.observation)
        scale = self.weights / (family.usual_variance(prediction.mean) + 1e-12) ** 0.5
        return (scale * (self.counts - family.centre(prediction.mean))).clip(-_LARGEST_ERROR, _LARGEST_ERROR), scale

    def _scored(self, model: "Hawkes", mean: Array) -> Float[Array, "bins series"]:
        """Unscored bins get a harmless mean, so that nothing there can turn a gradient into NaN."""
        return jnp.where(self.weights > 0, floored(model, self.counts, mean), 1.0)

    def pointwise(self, model: "Hawkes", prediction: Outlook | None = None) -> Float[Array, "bins series"]:
        prediction = prediction or self.prediction(model)
        logs = prediction.family(model.observation).log_weight(self.counts, self._scored(model, prediction.mean))
        return self.weights * (logs - self.log_factorials)

    def by_series(self, model: "Hawkes") -> Float[Array, "series"]:
        if self.tally is None or model.feedback:
            return self.pointwise(model).sum(0)
        mean = self._scored(model, self.mean(model))
        summed = model.observation.summed_log_weight(self.counts, mean, self.weights, self.tally)
        return summed - (self.weights * self.log_factorials).sum(0)

    def weighted(self, weights: np.ndarray) -> "Grid":
        """With log-probabilities multiplied by a weight for each bin, or bin and series. Later bins get 0."""
        product = self.weights * pad(weights.reshape(len(weights), -1), len(self.weights))
        return replace(self, weights=product).tallied(None if self.tally is None else len(self.tally))

    def tallied(self, ceiling: int | None) -> "Grid":
        """With a tally of the counts, which all lie under `ceiling`, or without one."""
        if ceiling is None:
            return replace(self, tally=None)
        cells = np.asarray(self.counts, int) * self.n_series + np.arange(self.n_series)
        exactly = np.bincount(cells.ravel(), np.ravel(self.weights), (ceiling + 1) * self.n_series)
        return replace(self, tally=exactly.reshape(ceiling + 1, -1)[:0:-1].cumsum(0)[::-1])


def _ceiling(data: Counts) -> int | None:
    """For counts that are many and small. Few are cheap anyway, and one shape then compiles once."""
    if data.n_bins * data.n_series <= 20_000 or data.traced is not None:
        return None
    ceiling = 2 ** int(np.nanmax(data.entries.counts, initial=31)).bit_length()
    return ceiling if 3 * ceiling <= data.n_bins else None


def prepare_grid(
    model: "Hawkes",
    data: Counts,
    method: str = "auto",
    rows: int | None = None,
    at_least: int = 0,
    lag_matrices: bool = True,
    hindsight: bool = False,
) -> Grid:
    choose("method", method, ["auto", "scan", "convolution"])
    model.check(data.n_series)
    rows = rows or bucket(max(data.n_bins, at_least), 4 if data.n_bins < 50_000 else 32)
    timeline, bins = data.timeline, np.minimum(np.arange(rows), data.n_bins - 1)
    values = data.dense()
    run = timeline.run_of(bins)
    position = bins - timeline.edges[run]
    weights = pad((~np.isnan(values) & (position[: data.n_bins, None] >= model.burn_in)) * 1.0, rows)
    counts = pad(np.nan_to_num(values), rows) if data.traced is None else data.traced[bins]
    log_factorials = (gammaln if data.traced is None else jax.scipy.special.gammaln)(counts + 1)
    runs = places = None
    if len(timeline.lengths) > 1:
        longest = max(timeline.lengths)
        check_size("cells", longest * len(timeline.lengths) * data.n_series, "Aligning these runs", "Fit them apart.")
        runs, places = np.minimum(timeline.edges[:-1, None] + np.arange(longest), rows - 1), run * longest + position

    def feed(channel: Channel) -> Feed:
        source: Any = counts
        if channel.mark is not None or data.n_missing:
            source = np.zeros((rows, data.n_series))
            source[data.entries.bins, data.entries.series] = data.filled(channel.mark, model.fill, hindsight)
        before = None
        if model.presample == "warm":
            spans = zip(timeline.edges, timeline.lengths, strict=False)
            levels = [source[first : first + min(WARM_BINS, length)].mean(0) for first, length in spans]
            before = (np if data.traced is None else jnp).stack(levels)
        plain = lag_matrices and runs is None and channel.regimes is None and data.traced is None
        lagged = None
        if (
            plain
            and isinstance(channel.kernel, WindowKernel)
            and source.size * channel.kernel.max_lag <= _LAG_MATRIX_CELLS
        ):
            lagged = lag_matrix(source if before is None else source - before, channel.kernel.max_lag).copy()
        return Feed(source, channel.regime_design(timeline, bins), before, lagged)

    modulation = None if model.modulation is None else model.modulation.design(timeline, bins)
    baseline, feeds = model.baseline.design(timeline, bins), tuple(map(feed, model.channels))
    grid = Grid(counts, weights, log_factorials, baseline, modulation, feeds, runs, places, method == "convolution")
    if model.feedback:
        return replace(
            grid,
            watch=Watch(
                pad(~np.isnan(values) * 1.0, rows), run, np.asarray(data.n_bins), clock_changes(model, timeline)
            ),
        )
    return grid.tallied(_ceiling(data))
