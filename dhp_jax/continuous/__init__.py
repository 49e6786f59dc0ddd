"""Hawkes models of exact event times."""

from dhp_jax.continuous.fitting import Ranking, compare, fit
from dhp_jax.continuous.kernels import Exponential, Gamma, Lomax, Weibull
from dhp_jax.continuous.process import Process, model
from dhp_jax.continuous.rates import Seasonal, Steady
from dhp_jax.continuous.results import ContinuousFit, ContinuousPosterior

__all__ = [
    "ContinuousFit",
    "ContinuousPosterior",
    "Exponential",
    "Gamma",
    "Lomax",
    "Process",
    "Ranking",
    "Seasonal",
    "Steady",
    "Weibull",
    "compare",
    "fit",
    "model",
]
