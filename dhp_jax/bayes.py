"""Hawkes models inside numpyro models of your own."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import Distribution, constraints

from dhp_jax.data.counts import Counts, as_counts
from dhp_jax.data.timeline import Timeline
from dhp_jax.inference.bayes.priors import assemble, priors_for
from dhp_jax.messages import InputError
from dhp_jax.models.course import Course
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.memory import empty_memory
from dhp_jax.models.stepping import future_of, run

__all__ = ["CountSeries", "sample_parameters"]


def sample_parameters(
    model: Hawkes, data: Any, *, priors: Mapping[str, Distribution] | None = None, prefix: str = ""
) -> Hawkes:
    """The model with each free parameter drawn at a sample site of its own name, under the priors of `dhp.sample`.

    `data` sets the shapes and the scale of the default priors, and must not be traced. A prior may depend on other
    sites. The site of a Gaussian process holds its whitened coordinates.
    """
    counts = as_counts(data)
    if counts.traced is not None:
        raise InputError(
            "sample_parameters needs the counts themselves. Pass them as dhp.Counts, or leave jit_model_args off."
        )
    template, chosen = priors_for(model.start(counts), counts, priors)
    drawn = assemble(template, {name: numpyro.sample(prefix + name, prior) for name, prior in chosen.items()})
    if isinstance(extra := drawn.total_log_prior(), jax.Array):
        numpyro.factor(f"{prefix}shrinkage", extra)
    return drawn


class CountSeries(Distribution):
    """The distribution of a whole (bins, series) array of counts under a model.

    Args:
        like: the number of bins, or `Counts` whose dates, covariates and marks the series shares.
    """

    pytree_data_fields = ("model", "like")

    def __init__(self, model: Hawkes, like: int | Counts, *, validate_args: bool | None = False) -> None:
        if not isinstance(like, Counts):
            like = Counts(np.zeros((like, model.n_series)))
        self.model, self.like = model, like
        super().__init__(event_shape=(like.n_bins, like.n_series), validate_args=validate_args)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.nonnegative_integer, 2)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        timeline, size = self.like.timeline, self.like.n_series

        def stretch(span: Timeline, key: PRNGKeyArray) -> Array:
            future = future_of(self.model, Course(span))
            return run(self.model, empty_memory(self.model, size), future, size, key).counts

        def series(key: PRNGKeyArray) -> Array:
            runs = zip(timeline.edges, timeline.edges[1:], jax.random.split(key, len(timeline.lengths)), strict=False)
            return jnp.concatenate([stretch(timeline.window(first, stop), own) for first, stop, own in runs])

        counts = jax.vmap(series)(jax.random.split(key, int(np.prod(sample_shape))))
        return counts.astype(int).reshape(*sample_shape, *self.event_shape)

    def log_prob(self, value: Any) -> Array:
        if np.ndim(value) > 2:
            return jax.vmap(self.log_prob)(value)
        marks = {mark: self.like.dense(mark) for mark in self.model.marks}
        if marks and isinstance(value, jax.core.Tracer):
            raise InputError(
                "A marked model takes its marks from `like`, and so needs the observed counts as a NumPy array."
            )
        given = Counts(value, marks=marks)
        if (given.n_bins, given.n_series) != self.event_shape:
            raise InputError(f"The counts have shape {np.shape(value)}, but the distribution has {self.event_shape}.")
        placed = Counts.from_entries(given.entries, self.like.timeline, self.like.series)
        placed.traced = given.traced
        return self.model.log_likelihood(placed)
