"""A held-out score beside the scores that the model's own simulations get."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dhp_jax.output.figures import BLUE, ORANGE, finish, panels


@dataclass(frozen=True, eq=False, repr=False)
class ScoreCheck:
    observed: float
    simulated: np.ndarray

    @property
    def p_value(self) -> float:
        """Two-sided. A small one says that the test window is unlike what the model produces."""
        beyond = min((self.simulated <= self.observed).sum(), (self.simulated >= self.observed).sum())
        return min(2 * (int(beyond) + 1) / (len(self.simulated) + 1), 1.0)

    def plot(self, *, path: Any = None) -> Any:
        figure, (axis,) = panels(1, size=(6.0, 3.0))
        axis.hist(self.simulated, color=BLUE, alpha=0.6, label="simulated from the model")
        axis.axvline(self.observed, color=ORANGE, linewidth=2, label="observed")
        axis.set(xlabel="log score of the test window", ylabel="simulations")
        figure.legend(frameon=False, ncols=2, loc="outside lower center")
        return finish(figure, path)

    def __repr__(self) -> str:
        low, high = np.quantile(self.simulated, [0.025, 0.975])
        return (
            f"The observed score is {self.observed:.1f}. Of {len(self.simulated)} simulated windows, 95% score from "
            f"{low:.1f} to {high:.1f} (p = {self.p_value:.2f})."
        )
