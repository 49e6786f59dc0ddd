"""The marked incident model."""

from collections.abc import Mapping, Sequence
from typing import Any

from dhp_jax.models.hawkes import Hawkes
from dhp_jax.parts.calendar import Calendar
from dhp_jax.parts.channels import EACH_MARK, Channel, Marking, Regimes
from dhp_jax.parts.gains import DiagonalGain, FullGain
from dhp_jax.parts.kernels import Geometric, SelfCrossGeometric
from dhp_jax.parts.observations import Observation, as_observation


def incident(
    *,
    excitation: bool = True,
    cross: bool = True,
    marks: bool | Sequence[str] = True,
    night: tuple[float, float] | None = (23, 7),
    regimes: Mapping[str, tuple[float, float]] | None = None,
    yearly: bool = True,
    family: str | Observation = "poisson",
) -> Hawkes:
    """A calendar baseline, one channel fed by all events, and one more for each mark.

    Each channel has a self and a cross decay, and a factor for events at night. `dhp.fit` puts a lasso on the cross
    gains and on the gains of marks, and chooses its penalties by validation.

    Args:
        excitation: False leaves the baseline alone.
        cross: False lets each series excite only itself.
        marks: the marks that get a channel. True is all that the data have.
        night: its first hour and the hour at which it ends, or None.
        regimes: other named spans of hours, each with its own factor.
        yearly: a baseline level for each year, not one for all time.
    """
    hours = {**({} if night is None else {"night": night}), **(regimes or {})}
    names = [EACH_MARK] * marks if isinstance(marks, bool) else [marks] if isinstance(marks, str) else marks

    def channel(mark: str | None) -> Channel:
        gain, kernel = (FullGain(), SelfCrossGeometric()) if cross else (DiagonalGain(), Geometric())
        return Channel(
            gain, kernel, Regimes(hours, shrinkage=1.0) if hours else None, None if mark is None else Marking(mark)
        )

    variant = (
        "-none"
        if not excitation
        else {(0, 0): "-self", (1, 0): "-cross", (0, 1): "-self-marks"}.get((cross, bool(names)), "")
    )
    channels = tuple(channel(mark) for mark in [None, *names] if excitation)
    return Hawkes(
        Calendar(yearly=yearly), channels, as_observation(family), sparse=excitation, name=f"incident{variant}"
    )


VARIANTS: dict[str, dict[str, Any]] = {
    "incident-none": {"excitation": False},
    "incident-self": {"cross": False, "marks": False},
    "incident-cross": {"marks": False},
    "incident-self-marks": {"cross": False},
    "incident": {},
}
