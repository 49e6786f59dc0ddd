"""What the default model gains from the forms of a covariate, and how it forecasts without that covariate's future."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import dhp_jax as dhp
from benchmarks.measure import data_file, mean_coverage
from dhp_jax import parts
from dhp_jax.assessment.scoring_rules import sample_scores

LEARNED, WEEKS, HORIZON = 230, 334, 4
# From a smooth standard normal series: the covariate, and the log of its factor on the mean.
EFFECTS = {
    "none": lambda x: (x, 0 * x),
    "log-linear": lambda x: (x, 0.3 * x),
    "an exposure": lambda x: (np.exp(0.7 * x), 0.7 * x),
    "after 3 weeks": lambda x: (x, 0.3 * np.roll(x, 3)),
    "U-shaped": lambda x: (x, 0.15 * (x**2 - 1)),
}


def simulated(effect, seed):
    covariate, log_factor = effect(lfilter([0.8], [1, -0.6], np.random.default_rng(seed).normal(size=WEEKS)))
    modulation = parts.Modulation([parts.Covariate("factor")], [1.0])
    model = dhp.models.geometric(20.0, 0.3, 0.6, family=parts.NegativeBinomial(30.0), modulation=modulation)
    return model.simulate(WEEKS, key=seed, start="2015-01-05", step="1W", covariates={"factor": log_factor}), covariate


def blind_scores(fit, data):
    """Each forecast knows the covariate up to its origin alone."""
    state, found, counts = fit.state, [], data.to_frame()
    for origin in range(LEARNED, WEEKS, HORIZON):
        ahead = slice(origin, origin + HORIZON)
        scores = sample_scores(state.forecast(HORIZON, key=origin).paths, counts[ahead].to_numpy())
        found.append({name: values.mean() for name, values in scores.items()})
        state = state.update(dhp.Counts(counts[ahead], covariates={"x": data.timeline.covariates["x"][ahead]}))
    return pd.DataFrame(found).mean()


def figures(counts, covariate):
    counts = counts.to_frame()[:WEEKS]
    data, learned = (dhp.Counts(counts[:stop], covariates={"x": covariate[:stop]}) for stop in (WEEKS, LEARNED))
    full, plain, without = (
        dhp.fit(learned, dhp.models.auto(**options)) for options in ({}, {"plain_covariates": True}, {"covariates": []})
    )
    blind = blind_scores(full, data)
    return {
        "gain": full.score(data[LEARNED:]).total - plain.score(data[LEARNED:]).total,
        "wis": blind["wis"] / blind_scores(without, data)["wis"],
        **blind.filter(like="coverage"),
    }


def row(name, cases):
    with warnings.catch_warnings(action="ignore", category=dhp.HawkesWarning):
        table = pd.DataFrame([figures(*case) for case in cases])
    return {
        "effect": name,
        "gain, in nats": f"{table['gain'].mean():.1f} ({table['gain'].min():.1f} to {table['gain'].max():.1f})",
        **mean_coverage(table),
        "WIS / without it": f"{table['wis'].mean():.2f}",
    }


def simulated_effects():
    return [row(name, (simulated(effect, seed) for seed in range(5))) for name, effect in EFFECTS.items()]


def influenza():
    data = dhp.read(data_file("counts/influenza_16_states.csv"))
    counts = data.to_frame()
    cases = ((data.select(name), counts.drop(columns=name).sum(axis=1).to_numpy()) for name in data.series[::3])
    return [row("influenza in the other states", cases)]


MEASUREMENTS = [simulated_effects, influenza]
