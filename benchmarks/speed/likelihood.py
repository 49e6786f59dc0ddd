"""The event-time likelihood with its gradient, and a whole panel fit."""

from functools import partial

import jax
import numpy as np

import dhp_jax as dhp
from benchmarks.measure import bounded, data_file, hhh4, in_turn, speedup, timed
from dhp_jax.data.reading import read_matrix
from dhp_jax.models.evaluation import prepare

value_and_gradient = jax.jit(jax.value_and_grad(lambda model, prepared: prepared.by_series(model).sum()))


def problem(per_pair, events=7000, bins=790_000):
    rng = np.random.default_rng(0)
    data = dhp.Counts.from_events(
        rng.integers(bins, size=events), 1, series=rng.integers(12, size=events), start=0, end=bins
    )
    decay = rng.uniform(0.001, 0.01, (12, 12) if per_pair else ())
    model = dhp.models.geometric(np.full(12, events / bins / 24), rng.uniform(0, 0.08, (12, 12)), decay)
    return data, *jax.device_put((model, prepare(model, data, "events")))


def against_numba():
    from benchmarks.peers.numba_loops import as_printed, specialised

    rows = []
    for per_pair, target in ((True, 2), (False, 4), (False, None)):
        data, model, prepared = problem(per_pair)
        baseline, gain, decay = map(np.asarray, model.values.values())
        events = data.entries.bins, data.entries.series, data.entries.counts, baseline[data.entries.series]
        if target:
            arguments = *events, events[2][None], gain[None], (decay + 0 * gain)[None], data.n_bins
        else:
            arguments = *events, gain, float(decay), data.n_bins
        peer = timed(lambda loop=as_printed if target else specialised, given=arguments: loop(*given), 30)
        ours = timed(lambda model=model, prepared=prepared: value_and_gradient(model, prepared), 100)
        value, slope = ours.result
        np.testing.assert_allclose(
            value + prepared.log_factorials.sum(), peer.result[0] - data.n_bins * baseline.sum(), rtol=1e-10
        )
        np.testing.assert_allclose(slope.values["gain"], np.squeeze(peer.result[1]), rtol=1e-7)
        np.testing.assert_allclose(np.sum(slope.values["decay"]), np.sum(peer.result[2]), rtol=1e-7)
        loop = "the recursion as printed" if target else "a loop rewritten by hand for that case"
        rows.append(
            speedup(f"{'Per-pair decays' if per_pair else 'A shared decay'}; Numba, {loop}", ours, peer.warm, target)
        )
    return rows


def scaling():
    rows = []
    for name, per_pair in (("per-pair", True), ("shared", False)):
        problems = [problem(per_pair, *size)[1:] for size in [(), (70_000, 7_900_000), (7000, 79_000_000)]]
        times = in_turn([partial(value_and_gradient, *each) for each in problems], 20, 10)
        sizes = [value_and_gradient.lower(*each).compile().memory_analysis() for each in problems]
        base, events, bins = np.transpose(
            [[each.warm for each in times], [each.temp_size_in_bytes + each.argument_size_in_bytes for each in sizes]]
        )
        rows += [
            bounded(f"Ten times the events, {name}: time", (events / base)[0], 12, "x"),
            bounded(f"Ten times the events, {name}: memory", (events / base)[1], 12, "x"),
            bounded(f"A hundred times the bins, {name}: time", (bins / base)[0], 1.2, "x"),
        ]
    return rows


def panel_against_hhh4():
    stem = str(data_file("counts/flu_140_districts.csv")).removesuffix(".csv")
    peer, data = hhh4("panel", stem), dhp.read(f"{stem}.csv")
    adjacency, shares = (read_matrix(f"{stem}_{part}.csv", data.series) for part in ("adjacency", "population"))
    model = dhp.models.endemic_epidemic(period=52, trend=True, adjacency=adjacency, offset=shares[:, 0])
    ours = timed(lambda: dhp.fit(data, model))
    np.testing.assert_allclose(ours.result.log_likelihood, peer["log_likelihood"], atol=1e-4)
    return [speedup("Influenza in 140 districts (RKI), whole fit; R's hhh4", ours, peer["seconds"], 5)]


MEASUREMENTS = [against_numba, scaling, panel_against_hhh4]
