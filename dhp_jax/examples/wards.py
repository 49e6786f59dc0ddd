"""A simulated hospital, at the sizes of the one in Brisley (2025, section 4.2), whose data are private."""

import numpy as np
from jaxtyping import PRNGKeyArray

from dhp_jax.data.counts import Counts
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.parts.calendar import Calendar
from dhp_jax.parts.channels import Channel, Marking, Regimes
from dhp_jax.parts.gains import FullGain
from dhp_jax.parts.kernels import SelfCrossGeometric

_START, _BINS_A_DAY = "2012-07-01T00:00:00", 288
_EVENTS_A_YEAR = np.array([95, 30, 12, 70, 300, 45, 80, 40, 18, 140, 105, 12])


def hospital_model() -> Hawkes:
    """Twelve wards. Half of the events are background, a quarter follow an event, and a quarter follow an alarm.

    Daytime events act for about 2 days, and alarms for 27 days on their own ward and 66 on others.
    """
    size, alarm_share = len(_EVENTS_A_YEAR), 0.05
    gain, alarm = 0.28 * np.eye(size), 1.7 * np.eye(size)
    gain[[0, 3, 9, 10], [1, 5, 10, 6]] = 0.08
    ranked = np.argsort(-_EVENTS_A_YEAR, kind="stable")
    for rank, target in enumerate(ranked):  # Each ward hears the alarms of the next busier one.
        source = ranked[rank - 1 if rank else 1]
        alarm[source, target] = 0.15 * _EVENTS_A_YEAR[target] / (alarm_share * _EVENTS_A_YEAR[source])
    drift = np.exp(0.25 * np.sin(np.add.outer(np.arange(8), 2 * np.arange(size))))
    baseline = Calendar(
        0.52 * drift * _EVENTS_A_YEAR / (365.25 * _BINS_A_DAY),
        hour=1 + 0.8 * np.cos((np.arange(24) - 15) * np.pi / 12),
        weekday=[1.05, 1.08, 1.05, 1.04, 1.02, 0.88, 0.88],
        season=[0.92, 1.0, 1.1, 0.98],
        origin=_START,
    )

    def channel(gain: np.ndarray, days: tuple[float, float], at_night: float, marking: Marking | None) -> Channel:
        kernel = SelfCrossGeometric(*(1 / (length * _BINS_A_DAY) for length in days))
        return Channel(FullGain(gain), kernel, Regimes({"night": (23, 7)}, [at_night]), marking)

    marking = Marking("alarm", np.full(size, alarm_share))
    return Hawkes(baseline, (channel(gain, (2, 2), 0.0, None), channel(alarm, (27, 66), 1.0, marking)), name="hospital")


def hospital(*, key: PRNGKeyArray | int = 0, years: float = 7.5) -> Counts:
    """Incidents simulated from `hospital_model` in 5-minute bins: about 7,000, with the mark "alarm"."""
    names = [f"ward {number}" for number in range(1, len(_EVENTS_A_YEAR) + 1)]
    return hospital_model().simulate(
        round(years * 365.25 * _BINS_A_DAY), key=key, start=_START, step="5min", series=names
    )
