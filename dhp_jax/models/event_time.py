"""The Poisson likelihood from the bins that hold events, whatever the number of empty ones."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import gammaln

from dhp_jax.data.counts import Counts
from dhp_jax.parts.channels import Channel
from dhp_jax.parts.gains import DiagonalGain
from dhp_jax.parts.kernels import RecursiveKernel
from dhp_jax.parts.observations import Poisson
from dhp_jax.recursions.events import EventList, PairDecay, SharedDecay
from dhp_jax.recursions.linear import log_retention
from dhp_jax.recursions.padding import bucket, pad
from dhp_jax.recursions.special import count_log

if TYPE_CHECKING:
    from dhp_jax.models.hawkes import Hawkes


def has_cluster_form(model: "Hawkes") -> bool:
    """Whether every event has independent Poisson offspring at geometric lags."""
    linear = model.link is None and model.modulation is None and isinstance(model.observation, Poisson)
    return (
        linear and not model.feedback and all(isinstance(channel.kernel, RecursiveKernel) for channel in model.channels)
    )


class EventFeed(eqx.Module):
    """What one channel reads: its events in the orders that its kernel needs."""

    regime: Any
    everyone: SharedDecay | PairDecay | None
    own: PairDecay | None
    own_terms: tuple[int, ...] = eqx.field(static=True)


class EventTimes(eqx.Module):
    counts: Any
    series: Any
    log_factorials: Any  # summed for each series
    baseline: Any
    baseline_summary: Any
    feeds: tuple[EventFeed, ...]

    @property
    def n_series(self) -> int:
        return len(self.log_factorials)

    def excitation(self, channel: Channel, feed: EventFeed) -> tuple[Float[Array, "events"], Float[Array, "series"]]:
        """The excitation at each event, and its sum over all bins."""
        assert isinstance(channel.kernel, RecursiveKernel)
        size, factor = self.n_series, channel.factor(feed.regime)
        weights, decays = channel.kernel.geometrics(size)
        gains = weights * channel.gain.matrix(size)
        at_events, total = jnp.zeros(len(self.counts)), jnp.zeros(size)
        for term in range(len(decays)):
            gain, decay = gains[term], decays[term]
            own = term in feed.own_terms
            past: Any = feed.own if own else feed.everyone
            rates = log_retention(
                decay[0, 0] if own or isinstance(past, SharedDecay) else jnp.broadcast_to(decay, gain.shape)
            )
            added, spent = past.excite(rates, factor, gain * decay)
            at_events, total = at_events + added, total + (spent * gain).sum(0)
        return at_events, total

    def _terms(self, model: "Hawkes") -> tuple[Array, Array]:
        rate = model.baseline.rate_of(self.baseline, self.series, self.n_series)
        expected = model.baseline.total(self.baseline_summary) + self.log_factorials
        for channel, feed in zip(model.channels, self.feeds, strict=True):
            at_events, total = self.excitation(channel, feed)
            rate, expected = rate + at_events, expected + total
        return count_log(self.counts, rate), expected

    def by_series(self, model: "Hawkes") -> Float[Array, "series"]:
        observed, expected = self._terms(model)
        return jnp.zeros(self.n_series).at[self.series].add(observed) - expected


def event_list(data: Counts, mark: str | None, rows: int) -> EventList:
    entries, timeline = data.entries, data.timeline
    runs, sizes = timeline.run_of(entries.bins), data.filled(mark)
    return EventList(entries.bins, entries.series, sizes, runs, timeline.edges[1:], data.n_series, 1.0, rows)


def prepare_events(model: "Hawkes", data: Counts, at_least: int = 0) -> EventTimes:
    model.check(data.n_series)
    entries, timeline = data.entries, data.timeline
    rows = bucket(max(len(entries.bins), at_least) + 1)
    bins = pad(entries.bins, rows)

    def feed(channel: Channel) -> EventFeed:
        assert isinstance(channel.kernel, RecursiveKernel)
        events = event_list(data, channel.mark, rows)
        terms, *pairs = eqx.filter_eval_shape(channel.kernel.geometrics, data.n_series).decays.shape
        shared = pairs == [1, 1]
        own = tuple(range(terms)) if isinstance(channel.gain, DiagonalGain) else channel.kernel.own_terms()
        own = own if shared else ()
        everyone = None if len(own) == terms else SharedDecay(events) if shared else PairDecay(events)
        return EventFeed(
            channel.regime_design(timeline, bins), everyone, PairDecay(events, own=True) if own else None, own
        )

    return EventTimes(
        pad(entries.counts, rows),
        pad(entries.series, rows),
        np.bincount(entries.series, gammaln(entries.counts + 1), data.n_series) * 1.0,
        model.baseline.design(timeline, bins),
        model.baseline.summarise(timeline),
        tuple(map(feed, model.channels)),
    )
