"""Whether the default model's excitation is borne out by the counts, or is no more than its prior."""

import numpy as np

from dhp_jax.inference.estimate import Estimate, Target, box_of, evaluated, loss
from dhp_jax.inference.optimise import minimise
from dhp_jax.inference.panels import cheapest_kind
from dhp_jax.models.cycles import week_of_days
from dhp_jax.models.hawkes import Hawkes

_LEAST_NATS = 3.0  # One series of independent counts seldom gains over 2. A panel's free gains can fit more noise.
_BEYOND_DOUBT = 7.0  # standard errors


def following(model: Hawkes) -> tuple[str, ...]:
    """Parameters whose names end so let earlier counts move the mean. Beyond 7 bins, cycles learn a fixed shape too."""
    return "mass", "depletion", "momentum", *["cycle_drift"] * bool(week_of_days(model.feedback))


def is_beyond_doubt(estimate: Estimate) -> bool:
    """Whether a refit can be spared, as the kernel is far above zero at lag 1, where the prior has least say."""
    if estimate.covariance is None:
        return True
    shares = estimate.space.gather({"mass": estimate.model.channels[0].kernel.decays})
    return bool((shares @ estimate.position) ** 2 > _BEYOND_DOUBT**2 * (shares @ estimate.covariance @ shares))


def fits_without_excitation(target: Target, estimate: Estimate, rates: np.ndarray, max_steps: int) -> bool:
    """Whether a refit from steady `rates` does about as well. Bounds hold the excitation at 0, so nothing compiles."""
    space, batch = target.space, cheapest_kind(target)([target])
    held, box = space.each(lambda slot: slot.name.endswith(following(estimate.model))), box_of(space, 1)
    start = np.where(held, 0.0, space.flatten(estimate.model.with_values({"intercept": np.log(rates)})))
    best = minimise(loss, batch, start[None], box._replace(upper=np.where(held, 0.0, box.upper)), max_steps)
    return bool(evaluated(batch, best.position)[1][0] > estimate.log_likelihood - _LEAST_NATS)
