"""Choosing lasso penalties on the last part of the data, before the fit to all of it."""

from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.assessment.held_out import by_series
from dhp_jax.data.counts import Counts
from dhp_jax.inference.estimate import guessed_names, make_target
from dhp_jax.inference.lasso import lasso_path
from dhp_jax.messages import InputError
from dhp_jax.models.evaluation import prepare
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.recursions.devices import put

_VALIDATION_SHARE = 0.2


def validated_penalties(model: Hawkes, data: Counts, method: str, **terms: Any) -> tuple[Hawkes, pd.DataFrame, str]:
    """A start for the final fit, the table of penalties with the chosen ones first, and a sentence about them."""
    first = round(data.n_bins * (1 - _VALIDATION_SHARE))
    if not 2 <= first < data.n_bins:
        raise InputError("There are too few bins to choose lasso penalties by validation. Pass lasso=0.")
    train = data[:first]
    started = model.start(train)
    early, whole = (prepare(started, each, method, like=data) for each in (train, data))
    early, whole = put(early, to_fit=True), put(whole)

    def validate(fitted: Hawkes) -> float:
        of_all, of_early = (np.asarray(by_series(fitted, each)).sum() for each in (whole, early))
        return float(np.nan_to_num(of_all - of_early, nan=-np.inf))

    target = make_target(started, train, early, **terms)
    best, table = lasso_path(target, train.n_bins, guessed_names(model, started), validate)
    chosen = ", ".join(f"{group} {value:.3g}" for group, value in table.iloc[0, :-2].items())
    note = (
        f"Lasso penalties ({chosen}) were chosen on the bins from {data.timeline.show(first)}, and the model refitted "
        "on all. Standard errors take the chosen edges as given."
    )
    pairs = zip(model.start(data).channels, best.channels, strict=True)
    channels = tuple(fitted.replace(marking=fresh.marking) for fresh, fitted in pairs)
    return model.start(data).replace(channels=channels), table, note
