"""The one model that every named model is an assembly of."""

from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from dhp_jax.data.aligning import aligned
from dhp_jax.data.counts import Counts, as_counts
from dhp_jax.data.filling import FILLS
from dhp_jax.data.inputs import as_names, default_names, make_grid
from dhp_jax.data.limits import check_size
from dhp_jax.data.timeline import Timeline
from dhp_jax.messages import InputError, choose, require_whole
from dhp_jax.models.evaluation import prepare
from dhp_jax.models.grid import prepare_grid
from dhp_jax.models.labels import Labels, in_order_of
from dhp_jax.models.simulation import simulate
from dhp_jax.parts.base import Part, setting
from dhp_jax.parts.baselines import Constant, Curve
from dhp_jax.parts.channels import EACH_MARK, Channel
from dhp_jax.parts.feedback import Feedback
from dhp_jax.parts.links import Link
from dhp_jax.parts.masking import for_any_terms
from dhp_jax.parts.observations import Observation, Poisson, as_observation
from dhp_jax.recursions.keys import as_key
from dhp_jax.recursions.spectral import spectral_radius


def _as_parts(parts: Any) -> tuple[Any, ...]:
    return (parts,) if isinstance(parts, Part) else tuple(parts)


class Hawkes(Part):
    """mean = link(modulation x (baseline + excitation by each channel)), and count ~ observation(mean).

    Args:
        presample: what came before the first bin of a run. "empty" is no events, and "warm" is a steady stream
            at the mean of the first four bins.
        burn_in: the number of bins at the start of each run that serve as history but are not scored.
        sparse: have `dhp.fit` choose lasso penalties on the gains by validation.
        name: shown in summaries and comparisons.
        feedback: parts that, in turn, revise the mean or the spread of each count from recent errors.
        fill: what stands for missing counts as history. With "mirrored", the k-th bin of a gap takes the mean of the
            k bins before the gap. "recent" looks back no further than it takes to find three bins and 100 events,
            and its forecasts also use the counts that followed a gap of over three bins, or one at the start.
        series_labels: kept by the named models for values given as pandas objects, until `start` matches them to data.
    """

    baseline: Curve = eqx.field(default_factory=Constant)
    channels: tuple[Channel, ...] = eqx.field(default=(), converter=_as_parts)
    observation: Observation = eqx.field(default_factory=Poisson, converter=as_observation)
    modulation: Curve | None = None
    link: Link | None = None
    presample: str = setting("empty")
    burn_in: int = setting(0)
    sparse: bool = setting(False)
    name: str = setting("hawkes")
    feedback: tuple[Feedback, ...] = eqx.field(default=(), converter=_as_parts, metadata={"saved_if_set": True})
    fill: str = setting("mirrored", kw_only=True, metadata={"saved_if_set": True})
    series_labels: Labels = setting((), kw_only=True, metadata={"saved_if_set": True})

    def __check_init__(self) -> None:
        choose("presample", self.presample, ["empty", "warm"])
        choose("fill", self.fill, FILLS)
        require_whole("burn_in", self.burn_in, 0)
        if not isinstance(self.baseline, Curve) or not all(isinstance(c, Channel) for c in self.channels):
            raise InputError(
                "A model takes a baseline and channels, as in Hawkes(Constant(), [Channel(gain, kernel)])."
            )
        if not all(isinstance(part, Feedback) for part in self.feedback):
            raise InputError("feedback takes parts that are already built, as in feedback=[Momentum(), Volatility()].")

    def start(self, data: Any) -> Self:
        """A copy with every omitted value started from the data."""
        data = as_counts(data)
        if self.series_labels:
            self = in_order_of(data.series, self)
        channels: list[Channel] = []
        for channel in self.channels:
            if channel.marking is not None and channel.mark == EACH_MARK:
                channels += [channel.replace(marking=channel.marking.replace(name=mark)) for mark in data.marks]
            else:
                channels.append(channel)
        return self.replace(
            baseline=self.baseline.start(data),
            channels=tuple(channel.start(data) for channel in channels),
            observation=self.observation.start(data),
            modulation=None if self.modulation is None else self.modulation.start(data),
            feedback=tuple(part.start(data) for part in self.feedback),
        )

    def log_likelihood(self, data: Any, *, method: str = "auto") -> Float[Array, ""]:
        """Of the counts, with log(count!) included. `method` is "auto", "events", "scan" or "convolution"."""
        return log_likelihood_of(self, prepare(self, as_counts(data), method))

    def intensity(self, data: Any, *, method: str = "auto") -> Float[Array, "bins series"]:
        """The expected count in each bin, given the bins before it."""
        counts = as_counts(data)
        return _mean(self, prepare_grid(self, counts, method, rows=counts.n_bins))

    def kernel_values(self, max_lag: int, n_series: int | None = None) -> Float[Array, "lag source target"]:
        """The effect of one unmarked daytime event at lags 1 to `max_lag`, gains included."""
        require_whole("max_lag", max_lag)
        size = n_series or self.n_series
        self.check(size)
        plain = [channel.at_lags(max_lag, size) for channel in self.channels if channel.marking is None]
        return sum(plain, jnp.zeros((max_lag, size, size)))

    def branching_matrix(self, regime: str = "day", n_series: int | None = None) -> Float[Array, "source target"]:
        """The expected direct offspring of one event, averaged over its marks. Negative effects count as zero."""
        size = n_series or self.n_series
        terms = [channel.share(size)[:, None] * channel.offspring(size, regime) for channel in self.channels]
        return sum(terms, jnp.zeros((size, size)))

    def spectral_radii(self, n_series: int | None = None) -> dict[str, Array]:
        """Of the branching matrix in each regime."""
        return {regime: spectral_radius(self.branching_matrix(regime, n_series)) for regime in self.regimes}

    def spectral_radius(self, n_series: int | None = None) -> Float[Array, ""]:
        """The branching ratio, in the regime where it is largest. Below 1, bursts die out."""
        return jnp.stack(list(self.spectral_radii(n_series).values())).max()

    @property
    def regimes(self) -> list[str]:
        named = (name for channel in self.channels if channel.regimes is not None for name in channel.regimes.names)
        return list(dict.fromkeys(["day", *named]))

    @property
    def marks(self) -> list[str]:
        return list(dict.fromkeys(channel.mark for channel in self.channels if channel.mark is not None))

    def simulate(
        self,
        n_bins: int,
        *,
        key: PRNGKeyArray | int,
        start: Any = None,
        step: str | float | None = None,
        covariates: Any = None,
        series: str | Sequence[str] | None = None,
        like: Counts | None = None,
        after: Any = None,
    ) -> Counts:
        """Draw counts, and their marks, from an empty history or as the bins that come `after` some counts.

        `like` supplies the dates, covariates and names of other data.
        """
        require_whole("n_bins", n_bins)
        check_size("bins", n_bins, "This simulation", "Ask for fewer bins.")
        past = None if after is None else as_counts(after)
        given, first = (like if like is None else as_counts(like), 0) if past is None else (past, past.n_bins)
        timeline = (
            Timeline((n_bins,), make_grid(start, step))
            if given is None
            else given.timeline.window(first, first + n_bins)
        )
        names = as_names(series or ()) or (default_names(self.n_series) if given is None else given.series)
        timeline = timeline.with_covariates(aligned("covariate", covariates, timeline, names))
        return simulate(self, timeline, names, as_key(key), past)


@for_any_terms
@jax.jit
def log_likelihood_of(model: Any, prepared: Any) -> Array:
    return prepared.by_series(model).sum()


@for_any_terms
@jax.jit
def _mean(model: Hawkes, grid: Any) -> Array:
    return grid.mean(model)
