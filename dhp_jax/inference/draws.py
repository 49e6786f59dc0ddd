"""Posterior draws of a model's parameters, and whether to trust them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from scipy import special

MOST_R_HAT, LEAST_ESS = 1.01, 400


@dataclass(frozen=True, eq=False)
class Draws:
    template: Any
    samples: Mapping[str, np.ndarray]  # Each is (chain, draw, ...).
    statistics: Mapping[str, np.ndarray]
    method: str

    @property
    def shape(self) -> tuple[int, int]:
        chains, n_draws, *_ = next(iter(self.samples.values())).shape
        return chains, n_draws

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def mean(self) -> Any:
        return self.template.with_values({name: values.mean((0, 1)) for name, values in self.samples.items()})

    def models(self, index: np.ndarray) -> Any:
        """Some of the draws, numbered through the chains in turn, as one stacked model."""
        stacked = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(index), *np.shape(leaf))), self.template)
        return stacked.with_values(
            {name: values[np.divmod(index, self.shape[1])] for name, values in self.samples.items()}
        )

    def spaced(self, count: int, offset: float = 0.5) -> np.ndarray:
        count = min(count, self.size)
        return ((np.arange(count) + offset) * self.size / count).astype(int)

    @cached_property
    def diagnostics(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each parameter of a NUTS run: rank-normalised split R-hat, and the bulk effective sample size."""
        from numpyro.diagnostics import effective_sample_size, gelman_rubin
        from scipy.stats import rankdata

        def normal_scores(values: np.ndarray) -> np.ndarray:
            half = values.shape[1] // 2
            split = np.concatenate([values[:, :half], values[:, -half:]])
            ranks = rankdata(split.reshape(-1, *split.shape[2:]), axis=0)
            return special.ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(split.shape)

        found = {}
        for name, values in self.samples.items() if self.method == "nuts" else ():
            bulk, tails = normal_scores(values), normal_scores(np.abs(values - np.median(values, (0, 1))))
            with np.errstate(all="ignore"):  # An entry that is always zero has neither.
                found[name] = np.maximum(gelman_rubin(bulk), gelman_rubin(tails)), np.abs(effective_sample_size(bulk))
        return found

    def worst(self) -> dict[str, float]:
        if self.method != "nuts":
            return {}
        r_hats, sizes = (
            np.concatenate([np.ravel(each) for each in column])
            for column in zip(*self.diagnostics.values(), strict=True)
        )
        moved = np.isfinite(sizes)
        return {
            "r_hat": float(r_hats[moved].max()) if moved.any() else np.inf,
            "ess_bulk": float(sizes[moved].min()) if moved.any() else 0.0,
            "divergences": float(self.statistics["diverging"].mean()),
        }

    def doubts(self) -> list[str]:
        worst, found = self.worst(), []
        if worst.get("divergences"):
            found.append(
                f"{worst['divergences']:.2%} of the draws diverged, so part of the posterior may be missed. "
                "Raise target_accept towards 0.99, or use tighter priors."
            )
        if worst.get("r_hat", 1) > MOST_R_HAT:
            found.append(
                f"The chains disagree (R-hat {worst['r_hat']:.3f}, over {MOST_R_HAT}). Raise n_warmup and n_draws."
            )
        if worst.get("ess_bulk", LEAST_ESS) < LEAST_ESS:
            found.append(
                f"The draws are worth only {worst['ess_bulk']:.0f} independent ones, which is few. Raise n_draws."
            )
        return found
