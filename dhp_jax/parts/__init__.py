"""The pieces that models are assembled from, and the declarations needed to write new ones."""

from dhp_jax.parts.base import Part, constant, parameter, setting
from dhp_jax.parts.baselines import Constant, Curve, Linear, LogLinear, Modulation, sinusoidal
from dhp_jax.parts.calendar import Calendar
from dhp_jax.parts.channels import Channel, Marking, Regimes
from dhp_jax.parts.constraints import fraction, non_negative, positive, probability, real, simplex
from dhp_jax.parts.gains import AdjacencyGain, DiagonalGain, FullGain, Gain, KnownGain, MaskedGain, TiedGain
from dhp_jax.parts.gaussian import GaussianPart, GPBaseline, GPKernel
from dhp_jax.parts.kernels import (
    FreeLags,
    GaussianMixture,
    Geometric,
    GeometricBasis,
    GeometricMixture,
    Geometrics,
    NegativeBinomialKernel,
    PowerLaw,
    RecursiveKernel,
    SelfCrossGeometric,
    WindowKernel,
)
from dhp_jax.parts.links import Link, Relu, Softplus
from dhp_jax.parts.observations import (
    Binomial,
    Contaminated,
    NegativeBinomial,
    Observation,
    Poisson,
    PowerNegativeBinomial,
    ZeroInflated,
)
from dhp_jax.parts.terms import Covariate, Harmonics, Holidays, Term, Trend, Weekday

__all__ = [
    "AdjacencyGain",
    "Binomial",
    "Calendar",
    "Channel",
    "Constant",
    "Contaminated",
    "Covariate",
    "Curve",
    "DiagonalGain",
    "FreeLags",
    "FullGain",
    "GPBaseline",
    "GPKernel",
    "Gain",
    "GaussianMixture",
    "GaussianPart",
    "Geometric",
    "GeometricBasis",
    "GeometricMixture",
    "Geometrics",
    "Harmonics",
    "Holidays",
    "KnownGain",
    "Linear",
    "Link",
    "LogLinear",
    "Marking",
    "MaskedGain",
    "Modulation",
    "NegativeBinomial",
    "NegativeBinomialKernel",
    "Observation",
    "Part",
    "Poisson",
    "PowerLaw",
    "PowerNegativeBinomial",
    "RecursiveKernel",
    "Regimes",
    "Relu",
    "SelfCrossGeometric",
    "Softplus",
    "Term",
    "TiedGain",
    "Trend",
    "Weekday",
    "WindowKernel",
    "ZeroInflated",
    "constant",
    "fraction",
    "non_negative",
    "parameter",
    "positive",
    "probability",
    "real",
    "setting",
    "simplex",
    "sinusoidal",
]
