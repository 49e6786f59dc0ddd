"""What a model's priors imply, before any counts are seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dhp_jax.data.counts import Counts
from dhp_jax.output.figures import BLUE, finish, ink, panels, time_axis
from dhp_jax.output.tables import Summary


@dataclass(frozen=True, eq=False, repr=False)
class PriorCheck:
    """Each array has a first axis over draws from the prior."""

    data: Counts
    samples: dict[str, np.ndarray]
    baselines: np.ndarray  # (draw, bins, series)
    kernels: np.ndarray  # (draw, lag, source, target)
    spectral_radius: np.ndarray
    counts: np.ndarray  # (draw, bins, series)

    def summary(self) -> Summary:
        low, middle, high = np.quantile(self.counts.mean((1, 2)), [0.1, 0.5, 0.9])
        return Summary(
            f"Of {len(self.counts)} series drawn from the prior, 80% have a mean count from {low:.3g} to {high:.3g} "
            f"(median {middle:.3g}); the data's is {self.data.rates().mean():.3g}. "
            f"{np.mean(self.spectral_radius >= 1):.0%} of the draws are not stable."
        )

    def plot(self, *, path: Any = None) -> Any:
        """Twenty draws for the first series."""
        figure, (baseline, kernel, counts) = panels(3, size=(9.0, 2.3))
        for axis, values, name in ((baseline, self.baselines, "baseline"), (counts, self.counts, "count")):
            axis.plot(time_axis(axis, self.data.times), values[:20, :, 0].T, color=BLUE, alpha=0.35, linewidth=0.8)
            axis.set_ylabel(name)
        counts.plot(time_axis(counts, self.data.times), self.data.values[:, 0], color=ink(), label="observed")
        counts.set_yscale("symlog", linthresh=1)
        counts.set_ylim(0, 1000 * (1 + self.data.rates()[0]))
        counts.legend(frameon=False)
        kernel.plot(np.arange(1, self.kernels.shape[1] + 1), self.kernels[:20, :, 0, 0].T, color=BLUE, alpha=0.35)
        kernel.set(xlabel="lag", ylabel="kernel")
        figure.suptitle("Draws from the prior")
        return finish(figure, path)

    def __repr__(self) -> str:
        return str(self.summary())
