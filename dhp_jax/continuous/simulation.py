"""Simulation of exact event times, in NumPy, since their number is not known in advance."""

from typing import Any, NamedTuple

import numpy as np

from dhp_jax.data.events import Events
from dhp_jax.data.limits import check_size
from dhp_jax.messages import InputError
from dhp_jax.models.clusters import draw_targets, scatter


class Arrivals(NamedTuple):
    paths: np.ndarray
    times: np.ndarray
    series: np.ndarray


def _immigrants(model: Any, start: float, end: float, size: int, n_paths: int, rng: np.random.Generator) -> Arrivals:
    baseline, ceiling = model.baseline, model.baseline.ceiling(start, end)
    paths, series = scatter(rng, np.broadcast_to(baseline.level, size) * ceiling * (end - start), n_paths)
    times = rng.uniform(start, end, len(paths))
    kept = rng.uniform(size=len(times)) * ceiling <= baseline.factors(times)
    return Arrivals(paths[kept], times[kept], series[kept])


def _late_offspring(model: Any, past: Events, end: float, n_paths: int, rng: np.random.Generator) -> Arrivals:
    """Those of past events that arrive between the end of the data and `end`."""
    law = model.kernel.law(past.columns[:, None], np.arange(past.n_series))
    high, low = (
        np.broadcast_to(law.sf(edge - past.times[:, None]), (len(past), past.n_series)) for edge in (past.end, end)
    )
    paths, parents, targets = scatter(rng, model.gains(past.n_series)[past.columns] * (high - low), n_paths)
    lags = model.kernel.law(past.columns[parents], targets).isf(
        rng.uniform(low[parents, targets], high[parents, targets])
    )
    return Arrivals(paths, np.clip(past.times[parents] + lags, past.end, end), targets)


def by_clusters(
    model: Any, start: float, end: float, size: int, n_paths: int, rng: np.random.Generator, past: Events | None = None
) -> Arrivals:
    first = [
        _immigrants(model, start, end, size, n_paths, rng),
        *([_late_offspring(model, past, end, n_paths, rng)] if past else []),
    ]
    generations, gains = [Arrivals(*map(np.concatenate, zip(*first, strict=True)))], model.gains(size)
    while len((last := generations[-1]).times):
        means = gains.sum(1)[last.series]
        check_size(
            "events",
            means.sum() + sum(len(each.times) for each in generations),
            "This simulation",
            "The model may be explosive.",
        )
        parents = np.repeat(np.arange(len(means)), rng.poisson(means))
        targets = draw_targets(rng, gains, last.series[parents])
        times = last.times[parents] + model.kernel.law(last.series[parents], targets).rvs(
            len(parents), random_state=rng
        )
        times = np.maximum(times, np.nextafter(last.times[parents], np.inf))
        generations.append(Arrivals(last.paths[parents][times < end], times[times < end], targets[times < end]))
    return Arrivals(*map(np.concatenate, zip(*generations, strict=True)))


def by_thinning(model: Any, start: float, end: float, size: int, rng: np.random.Generator) -> Arrivals:
    """Ogata's method: propose at a rate that the intensity cannot exceed before the next event, then thin."""
    kernel, gains, levels = model.kernel, model.gains(size), np.broadcast_to(model.baseline.level, size)
    if not np.isfinite(kernel.law().pdf(0.0)):
        raise InputError("Thinning needs a bounded kernel, and a shape under 1 is not. Use method='clusters'.")
    most, reach = (
        levels.sum() * model.baseline.ceiling(start, end),
        np.max(kernel.law(*np.indices(gains.shape)).isf(1e-14)),
    )
    times, series, now = np.empty(0), np.empty(0, int), start
    while True:
        recent = slice(np.searchsorted(times, now - reach), None)
        density, weights = kernel.law(series[recent, None], np.arange(size)).pdf, gains[series[recent]]
        bound = most + (weights * density(np.maximum(now - times[recent, None], kernel.peak))).sum()
        check_size("events", len(times) * 1000, "Thinning", "Use method='clusters'.")
        now, level = now + rng.exponential(1 / bound), bound * rng.uniform()
        if now >= end:
            return Arrivals(np.zeros(len(times), int), times, series)
        rates = levels * model.baseline.factors(np.array([now])) + (weights * density(now - times[recent, None])).sum(0)
        if level < rates.sum():
            times, series = np.append(times, now), np.append(series, np.searchsorted(rates.cumsum(), level))
