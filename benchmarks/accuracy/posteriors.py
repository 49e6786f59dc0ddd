"""Whether NUTS can be trusted: its checks on real and large data, and simulation-based calibration."""

import time
import warnings

import numpy as np
from scipy import stats

import dhp_jax as dhp
from benchmarks.measure import data_file, duration, verdict


def checked(name, data, model, **options):
    start = time.perf_counter()
    posterior = dhp.sample(data, model, key=0, **options)
    facts = posterior.facts()
    result = facts["worst checks"] + ("" if options else f" ({verdict(posterior.converged)})")
    return {
        "measure": f"{name}, {facts['draws']}",
        "result": result,
        "time, with compilation": duration(time.perf_counter() - start),
    }


def real_series():
    files = {"Dengue (MOH Singapore)": "dengue_singapore", "Cryptosporidiosis (RKI)": "cryptosporidiosis_365"}
    return [
        checked(f"{name}, `gp()`", dhp.read(data_file(f"counts/{file}.csv")), dhp.models.gp())
        for name, file in files.items()
    ]


def hospital():
    return [
        checked(
            "Simulated hospital, `incident()`, a short run",
            dhp.examples.hospital(),
            dhp.models.incident(),
            n_chains=2,
            n_draws=100,
            n_warmup=100,
        )
    ]


def calibration_p_values(name, replications):
    """For each quantity, a chi-squared test that the rank of its true value among 99 draws is uniform."""
    from numpyro.distributions import Beta, LogNormal

    if name == "geometric":
        model, priors = (
            dhp.models.geometric(),
            {"baseline": LogNormal(0.0, 0.5), "gain": Beta(3.0, 4.0), "decay": Beta(3.0, 3.0)},
        )
    else:
        scales = {
            "level_scale": 3.0,
            "periodic_scale": 1.0,
            "periodic_length": 1.5,
            "trend_scale": 0.0,
            "kernel_length": 2.0,
        }
        model, priors = (
            dhp.models.gp(10, 5, link="softplus", attenuation=0.3, **scales),
            {"kernel_scale": LogNormal(-2.5, 0.3)},
        )
    prior, ranks = dhp.sample_prior(np.ones(80), model, key=0, priors=priors, n_draws=replications), []
    for index, counts in enumerate(prior.counts):
        with warnings.catch_warnings(action="ignore", category=dhp.HawkesWarning):
            samples = dhp.sample(counts, model, key=index, priors=priors, n_chains=1, n_draws=594, n_warmup=200).samples
        ranks.append(
            {
                key: (values[0, ::6].reshape(99, -1)[:, 0] < prior.samples[key][index].flat[0]).sum()
                for key, values in samples.items()
            }
        )
    return {
        key: stats.chisquare(np.bincount([each[key] // 10 for each in ranks], minlength=10)).pvalue for key in ranks[0]
    }


def uniform_ranks():
    rows = []
    for name in ("geometric", "GP"):
        found = calibration_p_values(name, 200)
        shown = ", ".join(f"{key} p = {value:.2f}" for key, value in found.items())
        rows.append(
            {
                "measure": f"Calibration of a {name} model, 200 replications",
                "result": f"{shown} ({verdict(min(found.values()) > 0.01)})",
            }
        )
    return rows


MEASUREMENTS = [real_series, hospital, uniform_ranks]
