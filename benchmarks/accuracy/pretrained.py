"""The default model against Chronos-2, a neural forecaster that was trained beforehand on many other series."""

import numpy as np
import pandas as pd

from benchmarks.accuracy.calibration import NAMES, backtested
from benchmarks.measure import Skipped
from dhp_jax.assessment.scoring_rules import diebold_mariano, interval_score
from dhp_jax.prediction.quantiles import HUB_LEVELS

HORIZON, ORIGINS = 12, 50
SPANS = {"1 bin ahead": (1, 1), "2 to 4": (2, 4), "5 to 12": (5, HORIZON)}


def chronos():
    from chronos import Chronos2Pipeline

    try:
        return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    except OSError as error:
        raise Skipped("the weights of Chronos-2 could not be loaded") from error


def peer_scores(peer, counts, origin):
    """At each horizon, summed over the series. Quantiles are made counts, as the model's own are."""
    (quantiles,), _ = peer.predict_quantiles([counts[:origin].T], HORIZON, list(HUB_LEVELS))
    return np.nansum(interval_score(quantiles.numpy().T.clip(0).round(), counts[origin : origin + HORIZON]), axis=1)


def compared(peer, name):
    """For each span, the ratio of the scores and the p-value of their difference."""
    data, found = backtested(name, horizon=HORIZON, n_origins=ORIGINS)
    ours = found.scores.query("forecaster == 'model'").pivot_table("wis", "origin", "horizon", "sum", fill_value=0)
    counts, origins = data.dense(), data.timeline.labels(range(data.n_bins)).get_indexer(ours.index)
    theirs = pd.DataFrame([peer_scores(peer, counts, origin) for origin in origins], ours.index, ours.columns)
    for first, last in SPANS.values():
        own, other = (each.loc[:, first:last].sum(axis=1).to_numpy() for each in (ours, theirs))
        yield own.sum() / other.sum(), diebold_mariano(own - other, -(-last // found.step))[1]


def row(name, results):
    cells = (f"{ratio:.2f}{' (clear)' * (chance < 0.05)}" for ratio, chance in results)
    return {"series": name, **dict(zip(SPANS, cells, strict=True))}


def against_chronos():
    peer = chronos()
    results = {name: list(compared(peer, name)) for name in NAMES if not name.endswith("_covariates")}
    means = np.exp(np.log(np.array(list(results.values()))[..., 0]).mean(0))
    return [*(row(*each) for each in results.items()), row("geometric mean", [(mean, 1) for mean in means])]


MEASUREMENTS = [against_chronos]
