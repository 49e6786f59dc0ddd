"""GP-DHP."""

from collections.abc import Sequence
from typing import Any

from dhp_jax.data.inputs import as_names
from dhp_jax.messages import choose
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.parts.baselines import Curve
from dhp_jax.parts.channels import Channel
from dhp_jax.parts.gains import KnownGain
from dhp_jax.parts.gaussian import GPBaseline, GPKernel
from dhp_jax.parts.kernels import Kernel
from dhp_jax.parts.links import Link, Relu, Softplus
from dhp_jax.parts.observations import Observation, as_observation
from dhp_jax.parts.terms import as_periods

LINKS = {"relu": Relu, "softplus": Softplus}


def gp(
    period: float | Sequence[float] | None = 52,
    max_lag: int = 100,
    family: str | Observation = "poisson",
    link: str | Link = "relu",
    modulation: Curve | None = None,
    jitter: float = 1e-4,
    *,
    level_scale: float | None = None,
    periodic_scale: Any = None,
    periodic_length: Any = None,
    trend_scale: float | None = None,
    kernel_scale: float | None = None,
    kernel_length: float | None = None,
    attenuation: float | None = None,
    warp: float | None = None,
    tail_scale: float | None = None,
    cross_scale: float | None = None,
    covariates: Sequence[str] = (),
    drift: bool = False,
    kernel_mean: Kernel | None = None,
    rank: int | None = None,
    presample: str = "empty",
) -> Hawkes:
    """A baseline and a signed kernel learned as functions, under Gaussian-process priors.

    Scales that are given are held fixed, and those left out are learned. A scale of 0 removes its term.

    Args:
        period: in bins. It may be several numbers, need not be whole, and None is no season.
        jitter: the standard deviation of independent noise in the prior of each lag.
        level_scale, periodic_scale, trend_scale: prior standard deviations in the baseline, in counts a bin.
        periodic_length: the smoothness of the season; 1 allows about four harmonics.
        kernel_scale, kernel_length: the size of the kernel and its length scale, in lags, near lag 0.
        attenuation: the rate at which the kernel's prior variance fades with the lag.
        warp: the rate at which its length scale grows with the lag. With an attenuation given, it is the same.
        tail_scale: the size, at lag 1, of a slowly fading addition to the prior, which keeps the bands honest at long
            lags. It is not learned: it is 0.03, or 0 with a kernel_scale given.
        cross_scale: with several series, the size of effects between them relative to their own.
        drift: add a slow, aperiodic function to the baseline.
        kernel_mean: a parametric kernel from which the function departs.
        rank: the number of lags at which the prior is exact. The default is 128, shared among the series.
    """
    periods = () if period is None else as_periods(period)
    if not isinstance(link, Link):
        choose("link", link, LINKS)
        link = LINKS[link]()

    def given(**scales: Any) -> dict[str, Any]:
        return {**scales, "fixed": tuple(name for name, value in scales.items() if value is not None)}

    baseline = GPBaseline(
        periods,
        covariates=as_names(covariates),
        drift=drift,
        **given(
            level_scale=level_scale,
            periodic_scale=periodic_scale,
            periodic_length=periodic_length,
            trend_scale=trend_scale,
        ),
    )
    scales = given(
        kernel_scale=kernel_scale,
        kernel_length=kernel_length,
        attenuation=attenuation,
        warp=warp,
        cross_scale=cross_scale,
    )
    kernel = GPKernel(max_lag=max_lag, jitter=jitter, tail_scale=tail_scale, mean=kernel_mean, rank=rank, **scales)
    return Hawkes(
        baseline, (Channel(KnownGain(), kernel),), as_observation(family), modulation, link, presample, name="gp"
    )
