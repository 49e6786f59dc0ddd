"""Models by the names that the command line and `dhp.compare` use."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from dhp_jax.data.counts import Counts
from dhp_jax.data.seasons import main_period
from dhp_jax.messages import choose
from dhp_jax.models.automatic import auto
from dhp_jax.models.evaluation import is_sparse
from dhp_jax.models.gaussian_process import gp
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.incidents import VARIANTS, incident
from dhp_jax.models.parametric import BENCHMARKS, benchmark, endemic_epidemic, geometric, seasonal_terms
from dhp_jax.parts.baselines import LogLinear


def _geometric(
    period: float | None = None,
    trend: bool = False,
    covariates: Sequence[str] = (),
    family: Any = "poisson",
    per_pair: bool = False,
    presample: str = "empty",
) -> Hawkes:
    terms = seasonal_terms(period, 1, trend, covariates)
    return geometric(LogLinear(terms) if terms else None, family=family, per_pair=per_pair, presample=presample)


NAMES: dict[str, Callable[..., Any]] = {
    "auto": auto,
    "geometric": _geometric,
    "gp": gp,
    "endemic-epidemic": endemic_epidemic,
    **{name: partial(incident, **options) for name, options in VARIANTS.items()},
    **{name: partial(benchmark, name) for name in BENCHMARKS},
}


def options_of(name: str) -> list[str]:
    choose("model", name, NAMES)
    return list(inspect.signature(NAMES[name]).parameters)


def named(name: str, data: Counts, **options: Any) -> Any:
    """The model, using the data's covariates and, if it is a seasonal one, the period that suits their time step."""
    taken = options_of(name)
    if "covariates" in taken:
        options.setdefault("covariates", tuple(data.timeline.covariates))
    if "period" in taken and "period" not in options and name not in ("auto", "geometric"):
        period = main_period(data)
        options |= {"period": period} if period or name not in BENCHMARKS else {}
    return NAMES[name](**options)


def usual_rivals(data: Counts) -> list[str]:
    """The models that a comparison takes when it is given none."""
    if data.timeline.grid.dated and (data.marks or is_sparse(data)):
        return [name for name in VARIANTS if data.marks or name not in ("incident-self-marks", "incident")]
    if data.n_series == 1:
        return ["auto", "gp", "geometric", *BENCHMARKS]
    return ["auto", "endemic-epidemic", *["geometric"] * (data.n_series <= 20)]
