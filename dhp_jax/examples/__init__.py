"""Simulated data to try the package on."""

from pathlib import Path

from dhp_jax.data.counts import Counts
from dhp_jax.data.reading import read
from dhp_jax.examples.wards import hospital, hospital_model

CASES_FILE = Path(__file__).with_name("simulated_cases.csv")

__all__ = ["cases", "hospital", "hospital_model"]


def cases() -> Counts:
    """Six years of simulated weekly cases: a yearly season, a gain of 0.6, a decay of 0.5 and a size of 20."""
    return read(CASES_FILE)
