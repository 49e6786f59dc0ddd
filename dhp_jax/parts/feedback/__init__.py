"""Feedback: revising each prediction in the light of recent errors, with no parameter learned anew."""

from dhp_jax.parts.feedback.base import Averages, Feedback, Prediction
from dhp_jax.parts.feedback.ceiling import Ceiling
from dhp_jax.parts.feedback.guards import CycleBreak, LevelBreak, LevelShift, Onset, SharedShift
from dhp_jax.parts.feedback.reports import MissedReports
from dhp_jax.parts.feedback.spread import SpreadShift
from dhp_jax.parts.feedback.trackers import (
    MOST_MOMENTUM,
    CycleDrift,
    DailyCycleDrift,
    Depletion,
    LevelDrift,
    Momentum,
    Volatility,
)

__all__ = [
    "MOST_MOMENTUM",
    "Averages",
    "Ceiling",
    "CycleBreak",
    "CycleDrift",
    "DailyCycleDrift",
    "Depletion",
    "Feedback",
    "LevelBreak",
    "LevelDrift",
    "LevelShift",
    "MissedReports",
    "Momentum",
    "Onset",
    "Prediction",
    "SharedShift",
    "SpreadShift",
    "Volatility",
]
