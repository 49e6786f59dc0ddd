"""Distributions of a count given its mean."""

import abc
import re
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, PRNGKeyArray
from scipy import special

from dhp_jax.data.counts import Counts
from dhp_jax.messages import InputError, choose
from dhp_jax.parts.base import Part, Values, constant, parameter
from dhp_jax.parts.constraints import Constraint, positive, probability
from dhp_jax.recursions.special import count_log, draw_gammas_together, draw_poisson, log_rising
from dhp_jax.recursions.wild import draw_wild, wild_cdf, wild_log_prob


class Observation(Part):
    @abc.abstractmethod
    def log_weight(self, count: Array, mean: Array) -> Array:
        """The log-probability plus log(count!), a term that is the same in every fit and so is computed once."""

    @abc.abstractmethod
    def cdf(self, count: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """The probability of at most `count`, for counts of 0 or more. It runs in NumPy."""

    @abc.abstractmethod
    def draw(self, key: PRNGKeyArray, mean: Array) -> Array:
        """One count for each mean, as floats."""

    def describe(self) -> str:
        words = re.sub("(?<=[a-z])(?=[A-Z])", " ", type(self).__name__).lower()
        return f"{words.replace('poisson', 'Poisson')} counts"

    def widened(self, factor: Any) -> Self:
        """A copy whose variance beyond the Poisson's is `factor` times as large, for feedback."""
        raise InputError(
            f"{self.describe()} have no spread to vary. "
            "Use family='nbinom', or leave out Volatility and MissedReports, and any SpreadShift."
        )

    @property
    def can_widen(self) -> bool:
        """Whether there is a spread for `widened` to vary. A family that wraps a `base` answers for that."""
        return hasattr(self, "base") and self.base.can_widen

    def tame(self) -> Self:
        """Without any wild counts, which are what residuals and alerts should show."""
        return self

    def usual_variance(self, mean: Array) -> Array:
        """Of a count that is no outlier. Feedback measures errors against it."""
        return mean

    def centre(self, mean: Array) -> Array:
        """The count that feedback takes for no error."""
        return mean

    def summed_log_weight(self, count: Array, mean: Array, weights: Array, tally: Array) -> Array:
        """The weighted sum over bins. A `tally` of the weight that lies above each count may allow a cheaper form."""
        return (weights * self.log_weight(count, mean)).sum(0)

    def log_prob(self, count: Any, mean: Any) -> Array:
        count = jnp.asarray(count) * 1.0
        return self.log_weight(count, jnp.asarray(mean) * 1.0) - gammaln(count + 1)


class Poisson(Observation):
    """Variance equal to the mean."""

    def log_weight(self, count: Array, mean: Array) -> Array:
        return count_log(count, mean) - mean

    def cdf(self, count: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return special.gammaincc(count + 1, mean)

    def draw(self, key: PRNGKeyArray, mean: Array) -> Array:
        return draw_poisson(key, mean)


@jax.custom_jvp
def _mean_terms(count: Array, mean: Array, size: Array) -> Array:
    return count_log(count, mean) - (count + size) * jnp.log1p(mean / size)


# Autodiff of the line above takes three times as many divisions, and these are most of a fit's time.
_mean_terms.defjvps(
    None,
    lambda tangent, _, count, mean, size: (
        tangent * (count / jnp.where(count > 0, mean, 1.0) - (count + size) / (mean + size))
    ),
    lambda tangent, _, count, mean, size: (
        tangent * ((count + size) / (mean + size) * (mean / size) - jnp.log1p(mean / size))
    ),
)


class GammaPoisson(Observation):
    """A Poisson count whose rate is gamma distributed, with variance mean + mean^2 / size_at(mean)."""

    @abc.abstractmethod
    def size_at(self, mean: Any) -> Any:
        """For NumPy and JAX arrays alike. It is proportional to the parameter `size`."""

    @property
    def can_widen(self) -> bool:
        return True

    def widened(self, factor: Any) -> Self:
        return self.replace(size=vars(self)["size"] / factor)

    def usual_variance(self, mean: Array) -> Array:
        return mean + mean**2 / self.size_at(mean)

    def log_weight(self, count: Array, mean: Array) -> Array:
        size = jnp.asarray(self.size_at(mean))
        return log_rising(size, count) + _mean_terms(count, mean, size)

    def cdf(self, count: np.ndarray, mean: np.ndarray) -> np.ndarray:
        size = self.size_at(mean)
        return special.betaincc(count + 1, size, mean / (size + mean))

    def draw(self, key: PRNGKeyArray, mean: Array) -> Array:
        return self.draw_with_size(key, mean, self.size_at(mean))

    def draw_with_size(self, key: PRNGKeyArray, mean: Array, size: Any) -> Array:
        rate_key, count_key = jax.random.split(key)
        return draw_poisson(count_key, mean * self._gammas(rate_key, jnp.broadcast_to(size, mean.shape)) / size)

    def _gammas(self, key: PRNGKeyArray, size: Array) -> Array:
        return jax.random.gamma(key, size)


def size_start(data: Counts) -> float:
    """From the variance of one-step changes, which trends and seasons barely inflate."""
    if data.n_bins < 3 or len(data.entries.bins) < 0.1 * data.n_bins * data.n_series:
        return 2.0
    values = data.dense()
    pairs = (values[1:] + values[:-1]) / 2
    excess = np.nansum(np.diff(values, axis=0) ** 2 / 2 - pairs) / max(np.nansum(pairs**2), 1.0)
    return float(1 / np.clip(excess, 0.1 / (1 + data.rates().max()), 10))


class NegativeBinomial(GammaPoisson):
    """Variance mean + mean^2 / size."""

    size: Values = parameter(positive, axes=["series"])

    def start(self, data: Counts) -> Self:
        return self.with_defaults(size=size_start(data))

    def size_at(self, mean: Any) -> Any:
        return self.size

    def summed_log_weight(self, count: Array, mean: Array, weights: Array, tally: Array) -> Array:
        size = jnp.asarray(self.size)
        by_count = tally * jnp.log1p(jnp.arange(len(tally) * 1.0)[:, None] / size)  # The factors of `log_rising`.
        return by_count.sum(0) + (weights * _mean_terms(count, mean, size)).sum(0)


class PowerNegativeBinomial(GammaPoisson):
    """A negative binomial whose size is size x (mean / reference)^size_power.

    A power of 0 gives a variance quadratic in the mean, and 1 a variance proportional to it. With a `correlation`,
    the series of a bin are drawn with shocks in common. That changes no single count's distribution, and no likelihood.
    """

    size: Values = parameter(positive, axes=["series"])
    size_power: Values = parameter(Constraint("from -0.5 to 1", -0.5, 1.0), 0.3)
    reference: Values = constant(positive, axes=["series"])
    correlation: Values = constant(probability, saved_if_set=True)

    def start(self, data: Counts) -> Self:
        return self.with_defaults(size=size_start(data), reference=data.rates().mean())

    def size_at(self, mean: Any) -> Any:
        return self.size * (mean / self.reference + 1e-6) ** self.size_power

    def _gammas(self, key: PRNGKeyArray, size: Array) -> Array:
        alone = self.correlation is None or size.ndim == 0
        return super()._gammas(key, size) if alone else draw_gammas_together(key, size, self.correlation)


def _mixed(share: Any, usual: Array, rare: Array) -> Array:
    """On the log scale."""
    return jnp.logaddexp(jnp.log1p(-share) + usual, jnp.log(share) + rare)


class Contaminated(Observation):
    """Mostly `base`, but now and then a negative binomial of the same mean whose size is `outlier_size`.

    With `wild_probability`, that share of all counts is wild: zero half the time, as when a report is missed, and
    otherwise with a tail that falls as a power, as when a backlog arrives. Wild counts have the same mean.
    """

    base: Observation = eqx.field(default_factory=NegativeBinomial)
    outlier_probability: Values = parameter(Constraint("above 0 and at most 0.5", 0.0, 0.5, log=True), 0.02)
    outlier_size: Values = parameter(positive, axes=["series"])
    wild_probability: Values = constant(probability, saved_if_set=True, kw_only=True)

    def start(self, data: Counts) -> Self:
        return self.replace(base=self.base.start(data)).with_defaults(outlier_size=min(size_start(data) / 8, 4.0))

    def describe(self) -> str:
        return f"{self.base.describe()} and rare outliers"

    def widened(self, factor: Any) -> Self:
        return self.replace(base=self.base.widened(factor), outlier_size=self.outlier_size / factor)

    def usual_variance(self, mean: Array) -> Array:
        return self.base.usual_variance(mean)

    def tame(self) -> Self:
        return self.replace(wild_probability=None)

    def _outliers(self) -> NegativeBinomial:
        return NegativeBinomial().replace(size=self.outlier_size)

    def _means(self, mean: Any) -> tuple[Any, Any]:
        """Of a usual count and of an outlier."""
        return mean, mean

    def log_weight(self, count: Array, mean: Array) -> Array:
        share, (usual, outlying) = self.outlier_probability, self._means(mean)
        tame = _mixed(share, self.base.log_weight(count, usual), self._outliers().log_weight(count, outlying))
        if self.wild_probability is None:
            return tame
        return _mixed(self.wild_probability, tame, wild_log_prob(count, mean) + gammaln(count + 1))

    def cdf(self, count: np.ndarray, mean: np.ndarray) -> np.ndarray:
        share, (usual, outlying) = np.asarray(self.outlier_probability), self._means(mean)
        tame = (1 - share) * self.base.cdf(count, usual) + share * self._outliers().cdf(count, outlying)
        if self.wild_probability is None:
            return tame
        return tame + np.asarray(self.wild_probability) * (wild_cdf(count, mean) - tame)

    def draw(self, key: PRNGKeyArray, mean: Array) -> Array:
        tame = self._draw_tame(key, mean)
        if self.wild_probability is None:
            return tame
        choice_key, count_key = jax.random.split(jax.random.fold_in(key, 2))  # The tame draw takes 0 and 1.
        wild = jax.random.uniform(choice_key, mean.shape) < self.wild_probability
        return jnp.where(wild, draw_wild(count_key, mean), tame)

    def _draw_tame(self, key: PRNGKeyArray, mean: Array) -> Array:
        (choice_key, count_key), (usual, outlying) = jax.random.split(key), self._means(mean)
        rare = jax.random.uniform(choice_key, mean.shape) < self.outlier_probability
        if isinstance(self.base, GammaPoisson):  # One sampler compiles in half the time of two.
            size = jnp.where(rare, self.outlier_size, self.base.size_at(usual))
            return self.base.draw_with_size(count_key, jnp.where(rare, outlying, usual), size)
        return jnp.where(rare, self._outliers().draw(count_key, outlying), self.base.draw(count_key, usual))


class Surging(Contaminated):
    """`Contaminated`, with outliers whose mean is `outlier_ratio` times a usual count's, so that most lie above.

    The model's mean stays the mean of the count, outliers included. Usual counts lie below it, and where they vary
    little, feedback would take that for a fall in level. With `outlier_pull`, it compares them instead with a mean in
    which an outlier counts for at most that many standard deviations.
    """

    outlier_ratio: Values = parameter(positive, 1.5)
    outlier_pull: Values = constant(positive, saved_if_set=True, kw_only=True)

    def centre(self, mean: Array) -> Array:
        if self.outlier_pull is None:
            return mean
        usual, outlying = self._means(mean)
        excess, reach = outlying - usual, self.outlier_pull**2 * (self.usual_variance(usual) + 1e-9)
        return usual + self.outlier_probability * excess / jnp.sqrt(1 + excess**2 / reach)

    def _means(self, mean: Any) -> tuple[Any, Any]:
        usual = mean / (1 + self.outlier_probability * (self.outlier_ratio - 1))
        return usual, usual * self.outlier_ratio


class Binomial(Observation):
    """Successes out of `trials`, for counts with a ceiling. Means above it are held just under it."""

    trials: Values = constant(positive, axes=["series"])

    def __check_init__(self) -> None:
        if self.trials is None:
            raise InputError("Binomial counts need the number of trials: --trials, or Binomial(trials).")

    def start(self, data: Counts) -> Self:
        if np.any(data.entries.counts > np.resize(self.trials, data.n_series)[data.entries.series]):
            raise InputError(f"A count of {np.nanmax(data.entries.counts):g} exceeds the trials. Raise the trials.")
        return self

    def _chance(self, mean: Any) -> Any:
        return (mean / self.trials).clip(max=1 - 1e-7)

    def log_weight(self, count: Array, mean: Array) -> Array:
        chance, failures = self._chance(mean), self.trials - count
        return (
            gammaln(self.trials + 1) - gammaln(failures + 1) + count_log(count, chance) + failures * jnp.log1p(-chance)
        )

    def cdf(self, count: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return special.bdtr(np.minimum(count, self.trials), np.asarray(self.trials).astype(int), self._chance(mean))

    def draw(self, key: PRNGKeyArray, mean: Array) -> Array:
        return jax.random.binomial(key, self.trials, self._chance(mean), mean.shape, mean.dtype)


class ZeroInflated(Observation):
    """Another distribution with extra zeros. The model's mean stays the mean of the count, zeros included."""

    base: Observation = eqx.field(default_factory=Poisson)
    zero_probability: Values = parameter(Constraint("from 0 to 0.999", 0.0, 0.999), 0.1, axes=["series"])

    def start(self, data: Counts) -> Self:
        return self.replace(base=self.base.start(data))

    def describe(self) -> str:
        return f"zero-inflated {self.base.describe()}"

    def widened(self, factor: Any) -> Self:
        return self.replace(base=self.base.widened(factor))

    def tame(self) -> Self:
        return self.replace(base=self.base.tame())

    def usual_variance(self, mean: Array) -> Array:
        kept = 1 - self.zero_probability
        return kept * self.base.usual_variance(mean / kept) + mean**2 * self.zero_probability / kept

    def centre(self, mean: Array) -> Array:
        kept = 1 - self.zero_probability
        return mean + kept * (self.base.centre(other := mean / kept) - other)

    def log_weight(self, count: Array, mean: Array) -> Array:
        zero = self.zero_probability
        other = jnp.log1p(-zero) + self.base.log_weight(count, mean / (1 - zero))
        return jnp.where(count > 0, other, jnp.log(zero + jnp.exp(jnp.where(count > 0, 0.0, other))))

    def cdf(self, count: np.ndarray, mean: np.ndarray) -> np.ndarray:
        zero = np.asarray(self.zero_probability)
        return zero + (1 - zero) * self.base.cdf(count, mean / (1 - zero))

    def draw(self, key: PRNGKeyArray, mean: Array) -> Array:
        zero_key, count_key = jax.random.split(key)
        kept = jax.random.uniform(zero_key, mean.shape) >= self.zero_probability
        return kept * self.base.draw(count_key, mean / (1 - self.zero_probability))


def as_observation(family: str | Observation) -> Observation:
    """An observation from its name: "poisson", "nbinom", "zip" or "zinb"."""
    if isinstance(family, Observation):
        return family
    if family == "binomial":
        return Binomial()
    named = {
        "poisson": Poisson(),
        "nbinom": NegativeBinomial(),
        "zip": ZeroInflated(Poisson()),
        "zinb": ZeroInflated(NegativeBinomial()),
    }
    choose("family", family, [*named, "binomial"])
    return named[family]
