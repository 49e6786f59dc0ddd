"""Forecast means and sampled paths, given what each member remembers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from scipy import sparse
from scipy.special import logsumexp

from dhp_jax.data.limits import check_size
from dhp_jax.inference.objective import stack, unstack
from dhp_jax.messages import task
from dhp_jax.models.clusters import simulate_clusters
from dhp_jax.models.course import Course
from dhp_jax.models.event_time import has_cluster_form
from dhp_jax.models.grid import floored
from dhp_jax.models.memory import History, Memory, remember
from dhp_jax.models.revision import Outlook
from dhp_jax.models.simulation import warn_if_exploded
from dhp_jax.models.stepping import Future, future_of, run
from dhp_jax.parts.masking import for_any_terms
from dhp_jax.prediction.members import Members
from dhp_jax.recursions.compiling import compiled
from dhp_jax.recursions.devices import placed
from dhp_jax.recursions.keys import numpy_generator

_CELLS_AT_ONCE = 4_000_000
_FEW_CELLS = 16_000  # Drawing so many without optimisation takes a fraction of a second, and spares more in compiling.
_SLOTS = 50  # Paths are shared among this many copies of the members of an average.


@for_any_terms
@compiled()
def remember_all(models: Any, history: History, memories: Memory | None = None) -> Memory:
    return jax.lax.map(lambda each: remember(each[0], history, each[1]), (models, memories))


def with_scenarios(model: Any, course: Course, covariates: Mapping[str, np.ndarray]) -> Course:
    """With the model's designs under each course of these covariates, which are stacked along a first axis."""
    designs = []
    for values in zip(*covariates.values(), strict=True):
        ahead = course.ahead.with_covariates(dict(zip(covariates, values, strict=True)))
        future = future_of(model, replace(course, ahead=ahead))
        designs.append({"baseline": future.baseline, "modulation": future.modulation})
    return replace(course, scenarios=stack(designs)) if designs else course


def _own_futures(course: Course, slots: np.ndarray) -> dict[str, Any]:
    """For these slots, the fields of the future that differ between a course's scenarios, which they take in turn."""
    return unstack(course.scenarios, slots % course.n_scenarios) if course.scenarios else {}


@for_any_terms
@compiled(4, light=True)
def _mean(models: Any, weights: Array, memories: Memory, future: Future, n_series: int, own: Any) -> Array:
    def add(total: Array, each: Any) -> tuple[Array, None]:
        model, memory, weight, own = each
        return total + weight * run(model, memory, future._replace(**own), n_series).means, None

    horizon = len(future.bins if future.wanted is None else future.wanted)
    return jax.lax.scan(add, jax.numpy.zeros((horizon, n_series)), (models, memories, weights, own))[0]


def _paths(
    models: Any, memories: Memory, future: Future, n_series: int, key: PRNGKeyArray, shape: tuple[int, int], own: Any
) -> Any:
    def member(model: Any, memory: Memory, keys: PRNGKeyArray, own: Any) -> Any:
        return jax.vmap(lambda key: run(model, memory, future._replace(**own), n_series, key))(keys)

    steps = jax.vmap(member)(models, memories, jax.random.split(key, shape), own)
    return steps.means.mean((0, 1)), steps.means.max(), steps.counts.reshape(shape[0] * shape[1], -1)


_few_paths, _many_paths = (for_any_terms(compiled(3, 5, effort=effort)(_paths)) for effort in (0, 1))


def _in_each_scenario(members: Members, memories: Memory, course: Course) -> tuple[Members, Memory, dict[str, Any]]:
    """The members, repeated where there are too few to meet every scenario, with their memories and own futures."""
    if course.scenarios:
        slots = members.spread(max(members.size, course.n_scenarios))
        members, memories = Members.equal(unstack(members.models, slots), len(slots)), unstack(memories, slots)
    return members, memories, _own_futures(course, np.arange(members.size))


def mean_forecast(members: Members, memories: Memory, course: Course, n_series: int) -> np.ndarray:
    """Future counts are replaced by their means, which is exact where the model has no link and no feedback on it."""
    members, memories, own = _in_each_scenario(members, memories, course)
    future = future_of(members.member(0), course)
    return np.asarray(_mean(members.models, members.weights, memories, future, n_series, own))


@for_any_terms
@compiled(3)
def _predictions(models: Any, memories: Memory, future: Future, n_series: int, own: Any) -> Outlook:
    def member(model: Any, memory: Memory, own: Any) -> Outlook:
        return run(model, memory, future._replace(**own), n_series).outlook

    return jax.vmap(member)(models, memories, own)


def next_bin(members: Members, memories: Memory, course: Course, n_series: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean for the first bin ahead and the chance of no event there, for each series and then for their sum."""
    members, memories, own = _in_each_scenario(members, memories, course)
    ahead = jax.device_get(_predictions(members.models, memories, future_of(members.member(0), course), n_series, own))
    each = ((members.member(index), unstack(ahead, (index, 0))) for index in range(members.size))
    quiet = np.array([first.family(model.observation).cdf(np.zeros(n_series), first.mean) for model, first in each])
    means = ahead.mean[:, 0]
    return members.weights @ np.c_[means, means.sum(1)], members.weights @ np.c_[quiet, quiet.prod(1)]


def sample_paths(
    members: Members, memories: Memory, course: Course, mean: np.ndarray, n_paths: int, key: PRNGKeyArray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Paths as the rows of a sparse matrix over bins and series, and the mean, averaged over them if need be."""
    model, n_series = members.member(0), mean.shape[1]
    if has_cluster_form(model) and not course.scenarios and mean.size > 2000 and mean.mean() < 0.25:
        return _by_clusters(members, memories, course, n_series, n_paths, key), mean
    check_size("cells", n_paths * mean.size, "This forecast", "Ask for fewer paths or a shorter horizon.")
    slots = min(n_paths, max(1 if members.size == 1 else _SLOTS, members.size, course.n_scenarios))
    cells = n_paths * course.timeline.n_bins * n_series
    paths_of = _few_paths if model.feedback and cells <= _FEW_CELLS else _many_paths
    rounds = -(-cells // _CELLS_AT_ONCE)
    per_round = -(-slots // rounds)
    shape = (per_round, -(-n_paths // (per_round * rounds)))
    chosen = members.spread(per_round * rounds).reshape(per_round, rounds).T
    future, blocks, averages = future_of(model, course), [], []
    with placed(cells), task("Simulating paths", rounds if rounds > 1 else None) as advance:
        for turn, (index, round_key) in enumerate(zip(chosen, jax.random.split(key, rounds), strict=True)):
            own = _own_futures(course, turn * per_round + np.arange(per_round))
            average, largest, counts = paths_of(
                *unstack((members.models, memories), index), future, n_series, round_key, shape, own
            )
            warn_if_exploded(float(largest), "Some forecast paths")
            blocks.append(sparse.csr_array(np.asarray(counts).astype(np.int64)))
            averages.append(np.asarray(average))
            advance(1)
    paths = sparse.vstack(blocks, format="csr")
    paths = paths[np.linspace(0, paths.shape[0] - 1, n_paths).round().astype(int)]
    if model.link is None:
        return paths, mean
    exact = 0 if course.gap else 1  # The bins that follow no drawn count.
    return paths, np.vstack([mean[:exact], np.mean(averages, axis=0)[exact:]])


def _by_clusters(
    members: Members, memories: Memory, course: Course, n_series: int, n_paths: int, key: PRNGKeyArray
) -> sparse.csr_array:
    rng, blocks = numpy_generator(key), []
    chosen, sizes = np.unique(members.spread(n_paths), return_counts=True)
    with task("Simulating paths", len(chosen) if len(chosen) > 1 else None) as advance:
        for index, size in zip(chosen, sizes, strict=True):
            model, memory = unstack((members.models, memories), index)
            points, _ = simulate_clusters(model, memory, course, n_series, size, rng)
            cells = (points.paths, points.bins * n_series + points.series)
            shape = (size, course.ahead.n_bins * n_series)
            blocks.append(sparse.csr_array((np.ones(len(points.bins), np.int64), cells), shape))
            advance(1)
    return sparse.vstack(blocks, format="csr")


@for_any_terms
@compiled(4, effort=1)
def _scored(models: Any, memories: Memory, future: Future, observed: Array, repeats: int, key: PRNGKeyArray) -> Any:
    def path(model: Any, memory: Memory, key: PRNGKeyArray) -> tuple[Array, Array]:
        steps = run(model, memory, future, observed.shape[1], key)
        family = steps.outlook.family(model.observation)
        return steps.counts, family.log_prob(observed, floored(model, observed, steps.means))

    keys = jax.random.split(key, (len(jax.tree.leaves(models)[0]), repeats))
    return jax.vmap(jax.vmap(path, (None, None, 0)))(models, memories, keys)


def scored_paths(
    members: Members, memories: Memory, course: Course, observed: np.ndarray, n_paths: int, key: PRNGKeyArray
) -> tuple[np.ndarray, np.ndarray]:
    """Paths of equally weighted members, and the log-probability of each observed count averaged over the paths."""
    future, repeats = future_of(members.member(0), course, padded=True), -(-n_paths // members.size)
    counts, logs = (
        np.reshape(each, (-1, *observed.shape))
        for each in jax.device_get(_scored(members.models, memories, future, observed, repeats, key))
    )
    return counts, logsumexp(logs, axis=0) - np.log(len(logs))
