"""Checks of a model against counts: its score among simulated ones, and its calibration."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.assessment.bands import Z95
from dhp_jax.assessment.calibration import COVERAGES, autocorrelation, covered, pit_histogram
from dhp_jax.messages import InputError, counted
from dhp_jax.output.figures import BLUE, ORANGE, finish, ink, legend_below, panels
from dhp_jax.output.lettering import literal
from dhp_jax.output.tables import Summary, show_frame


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
        legend_below(figure)
        return finish(figure, path)

    def __repr__(self) -> str:
        low, high = np.quantile(self.simulated, [0.025, 0.975])
        return (
            f"The observed score is {self.observed:.1f}. Of {len(self.simulated)} simulated windows, 95% score from "
            f"{low:.1f} to {high:.1f} (p = {self.p_value:.2f})."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """One-step predictions against the counts. `residuals` has a row for each scored bin and series."""

    residuals: pd.DataFrame

    def pit(self, bins: int = 10) -> np.ndarray:
        """The non-randomised PIT histogram, which is flat under a true model."""
        return pit_histogram(self.residuals, bins)

    def coverage(self, level: float) -> float:
        """The share of counts in the central interval, allowing for discreteness."""
        return float(covered(self.residuals["below"].to_numpy(), self.residuals["at_most"].to_numpy(), level).mean())

    def autocorrelation(self, max_lag: int = 20) -> np.ndarray:
        """Of the quantile residuals, from lag 1."""
        return autocorrelation(self.residuals, max_lag)

    def alerts(self, level: float = 0.01) -> pd.DataFrame:
        """The counts for which one as high or higher had a predicted probability under `level`."""
        if not 0 < level < 1:
            raise InputError(f"The level of an alert must lie between 0 and 1, not {level}.")
        table = self.residuals.assign(probability=1 - self.residuals["below"])
        return table.loc[
            table["probability"] < level, ["time", "series", "count", "expected", "probability"]
        ].reset_index(drop=True)

    def summary(self) -> Summary:
        held = ", ".join(f"{level:.0%} intervals hold {self.coverage(level):.1%}" for level in COVERAGES)
        alerts, lags = self.alerts(), " ".join(f"{value:.2f}" for value in self.autocorrelation(4))
        lines = [
            f"One step ahead, {held} of {len(self.residuals):,} counts.",
            f"PIT histogram: {' '.join(f'{share:.2f}' for share in self.pit())}. Residual autocorrelation: {lags}.",
            f"{counted(len(alerts), 'alert')} at the 1% level; "
            f"chance alone gives at most about {0.01 * len(self.residuals):.0f}.",
        ]
        return Summary("\n".join(lines + [show_frame(alerts, ".3g", 20, index=False)] * (len(alerts) > 0)))

    def plot(self, *, path: Any = None) -> Any:
        figure, (histogram, correlation) = panels(2, 2, (4.5, 2.8))
        histogram.bar(np.arange(5, 100, 10), 100 * self.pit(), width=9, color=BLUE)
        histogram.axhline(10, color=ink(), linewidth=0.8)
        histogram.set(xlabel=literal("where the count fell in its forecast (%)"), ylabel=literal("share of counts (%)"))
        values, noise = self.autocorrelation(), Z95 / np.sqrt(len(self.residuals))
        correlation.axhspan(-noise, noise, color=ink(), alpha=0.12, lw=0)
        correlation.bar(np.arange(1, len(values) + 1), values, width=0.5, color=BLUE)
        correlation.set(xlabel="lag (bins)", ylabel="correlation of errors", xticks=np.arange(0, len(values) + 1, 5))
        return finish(figure, path)

    def __repr__(self) -> str:
        return str(self.summary())
