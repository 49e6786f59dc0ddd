"""Effective samples a second, against the same models and priors written plainly in numpyro. Data are simulated."""

import os
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import dhp_jax as dhp
from benchmarks.measure import speedup, timed
from tests.reference.gaussian_process import lag_matrix

CHAINS, WARMUP, DRAWS = 2, 200, 300


def compared(name, data, model, plain, start):
    """The peer's chains run in parallel too, and it is not charged for compiling."""
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS, init_to_value

    warnings.simplefilter("ignore", dhp.HawkesWarning)
    ours = timed(lambda: dhp.sample(data, model, key=0, n_chains=CHAINS, n_warmup=WARMUP, n_draws=DRAWS).samples, 1)
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * event.endswith("backend_compile_duration"))
    )
    sampler = MCMC(
        NUTS(plain, init_strategy=init_to_value(values=start)),
        num_warmup=WARMUP,
        num_samples=DRAWS,
        num_chains=CHAINS,
        progress_bar=False,
    )
    peer = timed(lambda: sampler.run(jax.random.key(0)) or sampler.get_samples(True), 0)
    sizes = [
        min(np.nanmin(np.abs(effective_sample_size(np.asarray(run[key])))) for key in ours.result)
        for run in (ours.result, peer.result)
    ]
    for key, values in ours.result.items():
        gap = np.abs(values.mean((0, 1)).ravel() - peer.result[key].mean((0, 1)).ravel())
        assert (gap <= 5 * values.std((0, 1)).ravel() * np.sqrt(1 / sizes[0] + 1 / sizes[1])).all(), key
    label = f"{name}: time to reach our least ESS, {sizes[0]:.0f} (the peer got {sizes[1]:.0f})"
    return [speedup(label, ours, (peer.first - sum(compiling)) * sizes[0] / sizes[1], 5)]


def _two_devices():
    os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={CHAINS}"


def gaussian_process():
    _two_devices()
    import numpyro

    from dhp_jax.inference.bayes.priors import priors_for

    season = dhp.parts.sinusoidal(52).replace(level=60.0, coefficients=[20.0, 0.0])
    data, model = (
        dhp.models.geometric(season, 0.7, 0.5).simulate(500, key=0),
        dhp.models.gp(max_lag=20, periodic_length=1.0),
    )
    started, counts = model.start(data), data.values[:, 0] * 1.0
    priors, lags = priors_for(started, data)[1], lag_matrix(counts, 20)
    columns = started.baseline.design(data.timeline, np.arange(500))[:, :, 0]

    def plain():
        """The usual non-centred form: standard normal weights, scaled by the factors of the priors."""
        scales = {
            name: numpyro.sample(name, prior) for name, prior in priors.items() if name not in ("baseline", "kernel")
        }
        drawn = started.with_values(scales)
        baseline = numpyro.deterministic(
            "baseline", drawn.baseline.deviations()[:, 0] * numpyro.sample("u", priors["baseline"])
        )
        kernel = numpyro.deterministic(
            "kernel", drawn.channels[0].kernel.factor() @ numpyro.sample("v", priors["kernel"])
        )
        numpyro.sample(
            "count", numpyro.distributions.Poisson(jnp.maximum(columns @ baseline + lags @ kernel, 1e-6)), obs=counts
        )

    # From a random start, a chain can stick where the rectifier is flat.
    start = {name: started.values[name] for name in priors} | {"v": np.zeros(priors["kernel"].shape())}
    start["u"] = np.eye(columns.shape[1])[0] * counts.mean() / started.baseline.deviations()[0, 0]
    return compared("GP-DHP, 500 bins", data, model, plain, start)


def sparse_multivariate():
    _two_devices()
    import numpyro

    from dhp_jax.inference.bayes.priors import priors_for

    data = dhp.models.geometric(np.full(4, 0.003), 0.3 * np.eye(4) + 0.06, 0.05).simulate(40_000, key=0)
    started, counts = dhp.models.geometric().start(data), data.values * 1.0
    priors = priors_for(started, data)[1]

    def plain():
        baseline, gain, decay = (numpyro.sample(name, prior) for name, prior in priors.items())
        past = jax.lax.scan(lambda state, now: ((1 - decay) * state + decay * now, state), jnp.zeros(4), counts)[1]
        numpyro.sample("count", numpyro.distributions.Poisson(baseline + past @ gain), obs=counts)

    return compared("4 series, 40,000 bins, 1,000 events", data, dhp.models.geometric(), plain, dict(started.values))


MEASUREMENTS = [gaussian_process, sparse_multivariate]
