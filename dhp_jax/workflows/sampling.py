"""`dhp.sample`, prior predictive checks, and comparison by leaving the future out."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from scipy.special import logsumexp

from dhp_jax import continuous
from dhp_jax.assessment import bands
from dhp_jax.assessment.held_out import block_score
from dhp_jax.continuous.likelihood import prepare_times
from dhp_jax.data.counts import Counts, as_counts
from dhp_jax.data.events import Events
from dhp_jax.data.limits import check_size
from dhp_jax.inference.draws import Draws
from dhp_jax.inference.estimate import make_target
from dhp_jax.inference.gp.laplace import check_features
from dhp_jax.inference.gp.problem import Problem, is_regression
from dhp_jax.inference.gp.transport import transport_at_mode
from dhp_jax.messages import InputError, choose, require_whole, task, warn
from dhp_jax.models.automatic import Auto
from dhp_jax.models.course import Course
from dhp_jax.models.evaluation import prepare
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.memory import empty_memory, longest_reach
from dhp_jax.models.stepping import future_of, run
from dhp_jax.output.inference_data import over_draws, pointwise
from dhp_jax.parts.base import set_at
from dhp_jax.recursions.devices import placed, size_of
from dhp_jax.recursions.keys import as_key, key_for, split_key
from dhp_jax.results.fit import announced
from dhp_jax.results.posterior import Posterior
from dhp_jax.results.prior import PriorCheck
from dhp_jax.workflows.comparing import Comparison, held_out_start, labelled
from dhp_jax.workflows.fitting import checked

_SAMPLING_RANK = 32
_MOST_PARETO_K = 0.7


def _started(model: Any, data: Counts) -> Any:
    """While its hyperparameters move, a GP kernel is factorised at every step, so by default it has fewer knots."""
    started = model.start(data)
    if is_regression(started) and isinstance(model, Hawkes):
        kernel: Any = model.channels[0].kernel
        if kernel.rank is None and not {"kernel_scale", "kernel_length", "attenuation"} <= set(kernel.fixed):
            rank = min(_SAMPLING_RANK, started.channels[0].kernel.rank)
            started = set_at(started, ("channels", 0, "kernel", "rank"), rank)
    return started


def draw_posterior(
    model: Any,
    data: Any,
    prepared: Any,
    key: PRNGKeyArray | int,
    method: str = "nuts",
    priors: Mapping[str, Any] | None = None,
    n_chains: int = 4,
    n_draws: int = 1000,
    n_warmup: int = 500,
    target_accept: float = 0.85,
) -> Draws:
    from dhp_jax.inference.bayes.density import Density
    from dhp_jax.inference.bayes.priors import priors_for
    from dhp_jax.inference.bayes.samplers import draw

    choose("method", method, ["nuts", "laplace", "svi"])
    for name, value, least in (("n_chains", n_chains, 1), ("n_draws", n_draws, 8), ("n_warmup", n_warmup, 1)):
        require_whole(name, value, least)
    if not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    template, chosen = priors_for(model, data, priors)
    if not chosen:
        raise InputError("Every parameter of the model is fixed, so there is nothing to sample. Free at least one.")
    size = sum(value.size for value in template.values.values())
    check_size("cells", n_chains * (n_draws + n_warmup) * size, "These draws", "Ask for fewer.")
    transport = None
    if model.has_gaussian_process and is_regression(model) and {"baseline", "kernel"} <= set(chosen):
        check_features(model, data.n_bins)
        check_size(
            "cells",
            (model.channels[0].kernel.max_lag * data.n_series) ** 2 * data.n_series * 50,
            "Sampling this GP",
            "Lower max_lag.",
        )
        transport = transport_at_mode(template, Problem.of(template, data, len(prepared.counts)))
    density = Density(make_target(template, data, prepared), chosen, transport)
    with placed(4 * size_of(density)):  # Chains go over the data more often than a fit does.
        return draw(density, as_key(key), method, n_chains, n_draws, n_warmup, target_accept)


def sample(
    data: Any,
    model: Any = None,
    *,
    key: PRNGKeyArray | int,
    method: str = "nuts",
    priors: Mapping[str, Any] | None = None,
    n_chains: int = 4,
    n_draws: int = 1000,
    n_warmup: int = 500,
    target_accept: float = 0.85,
) -> Any:
    """Draw from the posterior of any model, of counts or of `Events`.

    Args:
        method: "nuts", or the faster approximations "laplace" and "svi".
        priors: numpyro distributions by parameter name, in place of the defaults, which are scaled to the data.
        n_draws: kept from each chain, after `n_warmup` steps of tuning.
    """
    options = method, priors, n_chains, n_draws, n_warmup, target_accept
    if isinstance(data, Events) or isinstance(model, continuous.Process):
        if not isinstance(data, Events) or not isinstance(model := model or continuous.model(), continuous.Process):
            raise InputError(
                "Continuous-time sampling takes dhp.Events.of(times, end=T) and dhp.continuous.model(...)."
            )
        data.refuse_ties()
        started = model.start(data)
        return announced(
            continuous.ContinuousPosterior(
                data, draw_posterior(started, data, prepare_times(started, data), key, *options)
            )
        )
    counts, model = checked(data, model)
    started = _started(model.under(priors) if isinstance(model, Auto) else model, counts)
    return announced(Posterior(counts, draw_posterior(started, counts, prepare(started, counts), key, *options)))


def _simulated(each: tuple[Any, PRNGKeyArray], given: tuple[Any, Array]) -> Array:
    (model, key), size = each, given[1].shape[1]
    return run(model, empty_memory(model, size), given[0], size, key).counts


@placed()
def sample_prior(
    data: Any,
    model: Any = None,
    *,
    key: PRNGKeyArray | int,
    priors: Mapping[str, Any] | None = None,
    n_draws: int = 200,
) -> PriorCheck:
    """Parameters, baselines, kernels and counts drawn from the priors that `sample` would use."""
    from dhp_jax.inference.bayes.priors import draw_models, priors_for

    counts, model = checked(data, model)
    require_whole("n_draws", n_draws)
    check_size(
        "cells", n_draws * counts.n_bins * counts.n_series, "This check", "Ask for fewer draws or pass fewer bins."
    )
    template, chosen = priors_for(_started(model, counts), counts, priors)
    model_key, count_key = split_key(key)
    models = draw_models(template, chosen, jax.random.split(model_key, n_draws))
    shape = np.empty((longest_reach(template, counts), counts.n_series, 0))
    each = [
        (bands.background, models, bands.whole_grid(template, counts)),
        (bands.kernel, models, shape),
        (bands.branching_ratio, models, shape),
        (
            _simulated,
            (models, jax.random.split(count_key, n_draws)),
            (future_of(template, Course(counts.timeline)), shape),
        ),
    ]
    samples = {name: np.asarray(models.values[name]) for name in chosen}
    return PriorCheck(counts, samples, *(np.asarray(bands.each_member(*arguments)) for arguments in each))


def _smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed, normalised log weights, and the shape that says how far to trust them."""
    import arviz

    if arviz.__version__.startswith("0."):
        smoothed, shape = arviz.psislw(log_weights.copy())
    else:
        from arviz_stats.base import array_stats

        smoothed, shape = array_stats.psislw(-log_weights)
    return np.asarray(smoothed), float(shape)


def leave_future_out(
    data: Any,
    models: Mapping[str, Any] | Sequence[Any],
    *,
    key: PRNGKeyArray | int,
    test_from: Any = None,
    blocks: int = 4,
    **options: Any,
) -> Comparison:
    """Score each bin from `test_from` on under the posterior given all bins before it.

    Between refits, the draws are reweighted by Pareto-smoothed importance sampling (Bürkner, Gabry and Vehtari,
    2020). A model is refitted when the Pareto shape passes 0.7. `options` go to `sample`.
    """
    counts, fits, scores = as_counts(data), {}, {}
    first = held_out_start(counts, test_from)
    for name, model in labelled(models, counts[:first]).items():
        started, table, known = _started(checked(counts, model)[1], counts[:first]), [], 0
        grid, logs, refits = bands.whole_grid(started, counts), np.empty(0), 0
        with task(f"Leaving the future out of {name}", counts.n_bins - first) as advance:
            for now in range(first, counts.n_bins):
                weights, shape = (
                    _smoothed(logs[:, known:now].sum((1, 2))) if known and logs[:, known:now].any() else (None, 0.0)
                )
                if not known or not shape <= _MOST_PARETO_K:
                    prepared = prepare(started, counts[:now], like=counts)
                    draws = draw_posterior(started, counts[:now], prepared, key_for(key, now), **options)
                    check_size("cells", draws.size * grid.counts.size, "Leaving the future out", "Use dhp.compare.")
                    logs, known, weights = (
                        over_draws(draws, pointwise, grid).reshape(draws.size, *grid.counts.shape),
                        now,
                        None,
                    )
                    refits += 1
                    for message in draws.doubts():
                        warn(f"{name}, up to {counts.timeline.show(now)}: {message}")
                weights = np.full(len(logs), -np.log(len(logs))) if weights is None else weights
                table.append(logsumexp(weights[:, None] + logs[:, now], axis=0))
                advance(1)
        fits[name] = Posterior(counts[:known], draws, (f"The last of {refits} posteriors that were sampled.",))
        scores[name] = block_score(np.array(table), counts, first, blocks)
    return Comparison(fits, scores, counts[first:])
