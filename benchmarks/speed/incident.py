"""The marked model on the simulated hospital."""

import resource
import tempfile
from pathlib import Path

import jax
import numpy as np

import dhp_jax as dhp
from benchmarks.measure import bounded, command, peak_gigabytes, speedup, timed
from benchmarks.speed.likelihood import value_and_gradient
from dhp_jax.models.evaluation import prepare
from dhp_jax.output.files import write_csv
from dhp_jax.output.tables import counts_table

HORIZON = 137 * 288  # 4.5 months


def as_matrices(model):
    """Gains and decays as [channel, source, target], and the factors of each channel's regimes."""
    own = np.eye(12, dtype=bool)
    decays = [np.where(own, each.kernel.self_decay, each.kernel.cross_decay) for each in model.channels]
    factors = [np.append(1, each.regimes.factors) for each in model.channels]
    return np.array([each.gain.gain for each in model.channels]), np.array(decays), np.array(factors)


def marked_against_numba():
    from benchmarks.peers.numba_loops import as_printed

    data, model = dhp.examples.hospital(), dhp.examples.hospital_model()
    entries, (gains, decays, factors) = data.entries, as_matrices(model)
    on_device, prepared = jax.device_put((model, prepare(model, data)))
    rates = np.asarray(model.baseline.rate_of(prepared.baseline, prepared.series, 12))
    inflows = factors[:, model.channels[0].regime_design(data.timeline, entries.bins)] * [
        entries.counts,
        entries.marks["alarm"],
    ]
    peer = timed(
        lambda: as_printed(entries.bins, entries.series, entries.counts, rates, inflows, gains, decays, data.n_bins), 30
    )
    ours = timed(lambda: value_and_gradient(on_device, prepared), 100)
    constant = prepared.log_factorials.sum() + model.baseline.total(prepared.baseline_summary).sum()
    np.testing.assert_allclose(ours.result[0] + constant, peer.result[0], rtol=1e-10)
    np.testing.assert_allclose(ours.result[1].values["alarm.gain"], peer.result[1][1], rtol=1e-7)
    return [speedup("Marked likelihood and gradient; a Numba loop of (4.17)", ours, peer.warm, 3)]


def whole_command():
    with tempfile.TemporaryDirectory() as folder:
        write_csv(counts_table(dhp.examples.hospital()), path := Path(folder) / "hospital.csv")
        run = command("fit", path, "--mark", "alarm", "--bin", "5min", "--model", "incident", "--json")
    assert b'"converged": true' in run.result
    return [
        bounded("`dhp fit --model incident` with penalty selection and no cache", run.first, 60, " s"),
        bounded("Its peak memory", peak_gigabytes(resource.RUSAGE_CHILDREN), 1.5, " GB"),
    ]


def forecast_against_numpy():
    data, model = dhp.examples.hospital(), dhp.examples.hospital_model()
    fit = dhp.fit(data, model.fix(*model.values))
    ours = timed(lambda: fit.forecast(HORIZON, key=0), 3)
    memory, ahead = peak_gigabytes(), data.timeline.window(data.n_bins, data.n_bins + HORIZON)
    rates = np.asarray(model.baseline.rate(model.baseline.design(ahead, np.arange(HORIZON))))
    night, (gains, decays, factors) = model.channels[0].regime_design(ahead, np.arange(HORIZON)), as_matrices(model)

    def step_by_step():
        """All paths at once, with a self and a cross state for each channel."""
        rng, totals = np.random.default_rng(0), np.zeros((1000, 12))
        states = np.tile(np.array(fit.state.memories)[:, 0, :, None, :, 0], (1, 1, 1000, 1))
        weights = (gains * decays)[:, None] * np.array([np.eye(12), 1 - np.eye(12)])
        keep = 1 - decays[:, 0, :2, None, None]
        for rate, regime in zip(rates, night, strict=True):
            counts = rng.poisson(rate + (states @ weights).sum((0, 1)))
            totals += counts
            states *= keep
            cells = np.nonzero(counts)
            alarms = rng.binomial(counts[cells], model.values["alarm.probability"][cells[1]])
            states[:, :, *cells] += (factors[:, regime, None] * [counts[cells], alarms])[:, None]
        return totals.sum(1)

    peer = timed(step_by_step, 0)
    assert abs(peer.result.mean() - ours.result.totals().sum(1).mean()) < 4 * peer.result.std() * np.sqrt(2 / 1000)
    return [
        speedup("1,000 paths of 4.5 months; a NumPy loop over bins", ours, peer.warm, 10),
        bounded("Peak memory of that process (the paths as one array would take 3.8 GB)", memory, None, " GB"),
    ]


MEASUREMENTS = [marked_against_numba, whole_command, forecast_against_numpy]
