"""One-step predictions after the spread of the counts changes, with the default model's guard and without."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import dhp_jax as dhp
from benchmarks.measure import data_file
from dhp_jax.assessment.calibration import covered

LEVEL, GAIN, DECAY, LEARNED, SCORED = 300, 0.5, 0.6, 230, 80
SIZES = ((100, 100), (100, 25), (100, 5), (5, 100))


def simulated(seed, before, after):
    rng, recent, counts = np.random.default_rng(seed), LEVEL, []
    for size in np.repeat([before, after], [LEARNED, SCORED]):
        counts.append(rng.negative_binomial(size, size / (size + (1 - GAIN) * LEVEL + GAIN * recent)))
        recent += DECAY * (counts[-1] - recent)
    return dhp.Counts(np.array(counts))


def windows(name, most=8, **options):
    """Spread evenly over a real series."""
    data, length = dhp.read(data_file(name), **options), LEARNED + SCORED
    firsts = np.linspace(0, data.n_bins - length, min(most, (data.n_bins - LEARNED) // SCORED), dtype=int)
    return [data[first : first + length] for first in firsts]


def measures(fit, later):
    residuals = fit.calibration(later).residuals
    return fit.score(later).total, 100 * covered(residuals["below"], residuals["at_most"], 0.95).mean()


def compared(data):
    fit = dhp.fit(data[:LEARNED])
    unguarded = replace(fit.estimate, model=fit.model.with_values({"spread_shift": 0.0}))
    (score, coverage), (other_score, other_coverage) = (
        measures(each, data[LEARNED:]) for each in (fit, replace(fit, estimate=unguarded))
    )
    return {"gain": score - other_score, "with": coverage, "without": other_coverage}


def row(name, cases):
    found = pd.DataFrame(map(compared, cases))
    gain, means = found["gain"], found.mean()
    return {
        "series": f"{name} ({len(cases)})",
        "gain, in nats": f"{means['gain']:.1f} ({gain.min():.1f} to {gain.max():.1f})",
        "95% coverage": f"{means['with']:.0f} ({means['without']:.0f})",
    }


def changes_of_spread():
    warnings.simplefilter("ignore", dhp.HawkesWarning)
    deaths = {"count": "Todesfaelle_neu", "negatives": "clip"}
    cases = {
        f"simulated: size {old}, then {new}": [simulated(seed, old, new) for seed in range(5)] for old, new in SIZES
    }
    cases |= {
        "COVID-19 deaths in Germany": windows("as_published/COVID-19-Todesfaelle_Deutschland.csv", **deaths),
        "cryptosporidiosis_2001_2019": windows("counts/cryptosporidiosis_2001_2019.csv"),
        "nyc_shootings": windows("counts/nyc_shootings.csv"),
    }
    return [row(*each) for each in cases.items()]


MEASUREMENTS = [changes_of_spread]
