"""Named parametric models."""

from collections.abc import Sequence
from typing import Any

from dhp_jax.data.inputs import as_names
from dhp_jax.messages import choose
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.labels import labels_of
from dhp_jax.parts.baselines import Constant, Curve, Linear, LogLinear
from dhp_jax.parts.channels import Channel
from dhp_jax.parts.gains import AdjacencyGain, DiagonalGain, FullGain, Gain, KnownGain, MaskedGain
from dhp_jax.parts.kernels import FreeLags, Geometric, NegativeBinomialKernel
from dhp_jax.parts.observations import Observation, as_observation
from dhp_jax.parts.terms import Covariate, Harmonics, Term, Trend

BENCHMARKS = ("nb-constant", "nb-linear", "nb-sinusoidal", "nb-linear-sinusoidal")
SEASONAL_BENCHMARKS = tuple(name for name in BENCHMARKS if "sin" in name)


def geometric(
    baseline: Any = None,
    gain: Any = None,
    decay: Any = None,
    *,
    family: str | Observation = "poisson",
    mask: Any = None,
    per_pair: bool = False,
    modulation: Curve | None = None,
    presample: str = "empty",
    fixed: Sequence[str] = (),
) -> Hawkes:
    """mean[t] = baseline + the sum over lags d of counts[t - d] @ (gain x decay (1 - decay)^(d - 1)).

    A fit matches values given as pandas objects to the series by name.

    Args:
        baseline: a rate for each series, or a baseline part.
        gain: a [source, target] matrix, or a gain part.
        decay: one number for all pairs, or a [source, target] matrix.
        mask: a [source, target] matrix that is false where a gain must be exactly zero.
        per_pair: estimate a decay for each pair, even though none or only one is given.
        fixed: the parameters to hold at their given values. Other given values are where fitting starts.
    """
    labels = labels_of(baseline=baseline, gain=gain, decay=decay, mask=mask)
    if not isinstance(gain, Gain):
        gain = FullGain(gain) if mask is None else MaskedGain(mask, gain)
    return Hawkes(
        baseline if isinstance(baseline, Curve) else Constant(baseline),
        (Channel(gain, Geometric(decay, per_pair)),),
        as_observation(family),
        modulation,
        presample=presample,
        name="geometric",
        series_labels=labels,
    ).fix(*as_names(fixed))


def seasonal_terms(
    period: float | None, harmonics: int = 1, trend: bool = False, covariates: Sequence[str] = ()
) -> tuple[Term, ...]:
    waves = [] if period is None else [Harmonics(period, harmonics)]
    return (*([Trend()] if trend else []), *waves, *map(Covariate, as_names(covariates)))


def endemic_epidemic(
    *,
    period: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    covariates: Sequence[str] = (),
    adjacency: Any = None,
    offset: Any = None,
    family: str | Observation = "nbinom",
) -> Hawkes:
    """The model of R's hhh4: a log-linear baseline, plus the last count of the series and of its neighbours.

    The first bin serves only as history. All series share the gains and the seasonal terms. A fit matches an
    `adjacency` or `offset` given as a pandas object to the series by name.
    """
    gain = DiagonalGain(0.4) if adjacency is None else AdjacencyGain(adjacency)
    baseline = LogLinear(seasonal_terms(period, harmonics, trend, covariates), offset=offset)
    channel = Channel(gain, FreeLags([1.0], fixed=("weights",)))
    labels = labels_of(adjacency=adjacency, offset=offset)
    return Hawkes(
        baseline, (channel,), as_observation(family), burn_in=1, name="endemic-epidemic", series_labels=labels
    )


def benchmark(name: str, *, period: float = 52, max_lag: int = 100, family: str | Observation = "poisson") -> Hawkes:
    """One of the four parametric models that GP-DHP is compared with.

    Each has a negative binomial kernel of mass 1 - p^r with no separate gain, and a season of one sine wave.
    """
    choose("benchmark model", name, BENCHMARKS)
    waves = [Harmonics(period, cosines=False)] if name in SEASONAL_BENCHMARKS else []
    terms = [*([Trend()] if "linear" in name else []), *waves]
    channel = Channel(KnownGain(), NegativeBinomialKernel(normalised=False, max_lag=max_lag))
    return Hawkes(Linear(tuple(terms)) if terms else Constant(), (channel,), as_observation(family), name=name)
