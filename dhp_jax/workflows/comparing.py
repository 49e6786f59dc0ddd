"""`dhp.compare`: several models scored on one held-out stretch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dhp_jax.assessment.held_out import Score
from dhp_jax.data.counts import Counts, as_counts
from dhp_jax.messages import InputError, task
from dhp_jax.models.named import named, usual_rivals
from dhp_jax.output.tables import Summary, show_frame
from dhp_jax.results.result import Result
from dhp_jax.workflows.fitting import fit


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    fits: Mapping[str, Result]
    scores: Mapping[str, Score]
    test: Counts

    @property
    def best(self) -> str:
        return max(self.scores, key=lambda name: self.scores[name].total)

    def table(self) -> pd.DataFrame:
        """Best first. Standard errors come from blocks of time; those of differences pair the same blocks."""
        rows = {
            name: {
                "test_log_likelihood": score.total,
                "standard_error": score.standard_error,
                "difference": (gap := score - self.scores[self.best]).total,
                "difference_error": gap.standard_error,
                "spectral_radius": self.fits[name].spectral_radius,
            }
            for name, score in self.scores.items()
        }
        return pd.DataFrame(rows).T.rename_axis("model").sort_values("difference", ascending=False)

    def by_series(self) -> pd.DataFrame:
        """The held-out score of each series (rows) under each model."""
        return pd.DataFrame({name: score.by_series for name, score in self.scores.items()}).rename_axis("series")

    def summary(self) -> Summary:
        title = (
            f"One-step log score over {self.test.n_bins:,} bins from {self.test.timeline.show(0)}. Higher is better."
        )
        tables = [self.table(), *[self.by_series()] * (self.test.n_series > 1)]
        return Summary("\n\n".join([title, *map(show_frame, tables)]))

    def __repr__(self) -> str:
        return str(self.summary())


def held_out_start(data: Counts, test_from: Any) -> int:
    """By default, the last fifth of the bins are held out."""
    return max(min(round(0.8 * data.n_bins), data.n_bins - 1), 1) if test_from is None else data.split_index(test_from)


def labelled(models: Mapping[str, Any] | Sequence[Any], data: Counts) -> dict[str, Any]:
    """Each model under a distinct name, and built if it was given as one."""
    found = dict(models) if isinstance(models, Mapping) else {}
    for model in () if found else models:
        name = model if isinstance(model, str) else getattr(model, "model", model).name
        found[f"{name} {len(found) + 1}" if name in found else name] = model
    if not found:
        raise InputError("There are no models to compare. Pass at least one.")
    return {name: named(model, data) if isinstance(model, str) else model for name, model in found.items()}


def compare(
    data: Any,
    models: Mapping[str, Any] | Sequence[Any] | None = None,
    *,
    test_from: Any = None,
    blocks: int = 4,
    **options: Any,
) -> Comparison:
    """Fit each model to the bins before `test_from` (default: the last fifth) and score the rest one step ahead.

    A model may be given by name, or be a fit or posterior already learned from those bins. `options` go to `dhp.fit`.
    """
    counts = as_counts(data)
    first = held_out_start(counts, test_from)
    train, test = counts[:first], counts[first:]
    rivals = labelled(usual_rivals(train) if models is None else models, train)
    fits: dict[str, Result] = {}
    with task("Comparing models", len(rivals)) as advance:
        for name, model in rivals.items():
            if isinstance(model, Result) and (model.data.n_bins, model.data.total_count) != (first, train.total_count):
                raise InputError(
                    f"{name} was not learned from the {first} bins before the test. Fit it to data[:{first}]."
                )
            fits[name] = model if isinstance(model, Result) else fit(train, model, **options)
            advance(1)
    return Comparison(fits, {name: result.score(test, blocks=blocks) for name, result in fits.items()}, test)
