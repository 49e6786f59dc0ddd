"""The default model: an assembly of parts that is settled by the data it is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import DAY
from dhp_jax.data.inputs import as_names
from dhp_jax.data.seasons import calendar_periods, found_period
from dhp_jax.models.cycles import BUSINESS_WEEK, cycle_drifts, is_daily, is_monthly
from dhp_jax.models.effects import further_forms, large_effects, standardised
from dhp_jax.models.evaluation import is_sparse
from dhp_jax.models.hawkes import Hawkes
from dhp_jax.models.incidents import incident
from dhp_jax.models.rhythms import further_rhythms, still_clear
from dhp_jax.models.screening import outstanding_days, without_spike
from dhp_jax.models.zeros import extra_zeros, shows_missed_reports, without_zeros
from dhp_jax.parts.base import set_at
from dhp_jax.parts.baselines import LogLinear, Modulation
from dhp_jax.parts.channels import Channel
from dhp_jax.parts.feedback import Depletion, Feedback, LevelDrift, MissedReports, Momentum, Volatility
from dhp_jax.parts.gains import DiagonalGain, KnownGain, MaskedGain
from dhp_jax.parts.kernels import GeometricBasis, GeometricMixture, TiltedBasis
from dhp_jax.parts.observations import (
    Observation,
    PowerNegativeBinomial,
    Surging,
    ZeroInflated,
    as_observation,
    size_start,
)
from dhp_jax.parts.terms import (
    AnnualDays,
    Covariate,
    DailyHarmonics,
    Harmonics,
    Holidays,
    MonthLength,
    MonthlyDays,
    Term,
    Weekday,
    WeekendHarmonics,
    YearEnd,
    as_periods,
    by_column,
    column_names,
)

FEW_SERIES = 20  # Up to this many get gains, seasons and dispersion of their own. More share them.
_GRID_CELLS = 300_000  # Sparse data with more cells are fitted at their event times.
_HARMONICS, _OWN_HARMONICS, _TIME_SCALES = 8, 4, 8  # Fewer harmonics where each series has its own, to save time.
_WEEKEND_HARMONICS = 3
_LONGEST_LAG = 1 / 8  # The slowest time scale, as a share of the data's length.
_DRIFT_SPEED = 0.35  # Over the root of the number of bins, the decay of the drift. Long data tell slower ones.
_OUTLIER_PULL = 5.0  # In standard deviations, as feedback eases errors towards that size.
_STEADY, _STEADIEST = 0.2, 0.025  # Coefficients of variation, between which the prior on outliers follows the counts.
_MAY_BE_LARGE = (Covariate, Holidays, AnnualDays, MonthlyDays)
OUTSIDE_SHARE = 0.4  # Of the events, the share that the baseline is expected to explain.
TILT_SPREAD = 0.5  # Of the prior on how far a series' memory departs from the panel's.


@dataclass(frozen=True)
class Auto:
    """What `auto` returns. It becomes a `Hawkes` model when it meets data."""

    period: tuple[float, ...] | None = None
    covariates: tuple[str, ...] | None = None
    holidays: str | None = None
    family: Observation | None = None
    name: str = "auto"
    plain_covariates: bool = field(default=False, metadata={"saved_if_set": True})
    rhythms: bool = field(default=True, metadata={"saved_if_set": True})

    def under(self, priors: Mapping[str, Any] | None) -> "Auto":
        """A prior on the coefficients is meant for known terms, so no rhythms or forms of covariates are added."""
        known = "modulation.coefficients" in (priors or {})
        return replace(self, plain_covariates=True, rhythms=False) if known else self

    def suits_events(self, data: Counts) -> bool:
        """Whether the counts are so many and so sparse that only a model fitted at their event times is practical."""
        plain = not (self.period or self.covariates or self.holidays or self.family)
        large = data.n_bins * data.n_series > _GRID_CELLS and is_sparse(data) and data.n_series <= FEW_SERIES
        return plain and large and not data.n_missing and not data.timeline.covariates

    def for_events(self, data: Counts) -> Hawkes:
        if not data.timeline.grid.dated:
            return Hawkes(channels=(Channel(kernel=GeometricMixture(components=3)),), sparse=True, name=self.name)
        model = incident(night=(23, 7) if (data.timeline.grid.seconds or 0) <= 3600 else None, yearly=False)
        channels = tuple(channel.replace(kernel=GeometricMixture(components=3)) for channel in model.channels)
        return model.replace(channels=channels, name=self.name)

    def _periods(self, data: Counts) -> dict[str, float]:
        """By the name of the cycle. Given ones replace those of the calendar, apart from the week."""
        periods = calendar_periods(data, shortest=2)
        if self.period is None:
            return {"found": found} if not data.timeline.grid.dated and (found := found_period(data)) else periods
        kept = {name: period for name, period in periods.items() if name == "week"}
        return kept | {f"given {period}": period for period in self.period if period not in kept.values()}

    def _seasons(self, data: Counts) -> list[Term]:
        grid, periods, terms = data.timeline.grid, self._periods(data), list[Term]()
        most = _most_harmonics(data)
        for name, period in periods.items():
            if name == "week":
                business = Harmonics(float(BUSINESS_WEEK), _order(BUSINESS_WEEK, most))
                terms.append(business if grid.unit == "business_day" else Weekday())
            elif grid.seconds and period == DAY / grid.seconds:
                terms.append(DailyHarmonics(period, _order(period, most)))
                terms += [WeekendHarmonics(period, _order(period, _WEEKEND_HARMONICS))] * ("week" in periods)
            else:
                terms.append(Harmonics(period, _order(period, most)))
        if is_monthly(grid):
            terms.append(MonthLength())
        if round((grid.seconds or 0) / DAY, 1) == 7:
            terms.append(YearEnd())
        return terms

    def terms(self, data: Counts) -> list[Term]:
        terms = [] if self.period == () else self._seasons(data)
        names = data.timeline.covariates if self.covariates is None else self.covariates
        terms += [standardised(Covariate(name, forecast=True), data) for name in names]
        if self.holidays:
            terms.append(Holidays(self.holidays))
        searched = self.period is None and self.rhythms
        return self._completed(data, terms, further_rhythms(data, terms, _most_harmonics(data)) if searched else [])

    def _completed(self, data: Counts, terms: list[Term], rhythms: list[Term]) -> list[Term]:
        """Days of the year are sought beside the rhythms, or the first of the month would pass for twelve of them.

        One such day can pass for a rhythm too, so the search is repeated without any rhythm that it makes needless.
        """
        others = list(terms)
        if is_daily(data) and self.period != () and (days := outstanding_days(data, [*terms, *rhythms])):
            others.append(AnnualDays(tuple(days)))
        others += [] if self.plain_covariates else further_forms(data, [*others, *rhythms])
        kept = still_clear(data, others, rhythms)
        return [*others, *kept] if kept == rhythms else self._completed(data, terms, kept)

    def feedback(self, data: Counts, terms: Sequence[Term] = ()) -> tuple[Feedback, ...]:
        cycles = [] if self.period == () else cycle_drifts(data, terms)
        spread = self.family is None or self.family.can_widen
        usual = LevelDrift(decay=_DRIFT_SPEED / data.n_bins**0.5), Depletion(0.0).start(data), Momentum()
        missed = self.family is None and shows_missed_reports(data, terms)
        return (*usual, *cycles, *[MissedReports()] * missed, *[Volatility()] * spread)

    def start(self, data: Counts) -> Hawkes:
        """The assembly for these data, at its starting values."""
        if self.suits_events(data):
            return self.for_events(data).start(data)
        size, rates, terms = data.n_series, data.rates(), tuple(self.terms(data))
        own = is_small_panel(data)
        baseline = LogLinear(intercept=np.log(OUTSIDE_SHARE * rates))
        decays = 1 / np.geomspace(1, np.clip(data.n_bins * _LONGEST_LAG, 4, 1000), _TIME_SCALES)
        masses = (1 - OUTSIDE_SHARE) * (weights := 1 / np.arange(1, _TIME_SCALES + 1)) / weights.sum()
        channels = [
            Channel(
                DiagonalGain(np.ones(size)) if own else DiagonalGain(1.0, fixed=("gain",)),
                (TiltedBasis if own else GeometricBasis)(decays, masses).start(data),
            )
        ]
        if size > 1:
            # A series hears the others in proportion to its own size. Free gains multiply that.
            shares = (1 - np.eye(size)) * rates / (rates.sum() - rates)
            kernel = GeometricBasis(decays[[0, 2, 6]], np.full(3, 0.02))
            channels.append(Channel(MaskedGain(shares > 0, shares) if own else KnownGain(shares), kernel, name="cross"))
        model = Hawkes(
            baseline.start(data),
            tuple(channels),
            (self.family or _usual_family(data, terms)).start(data),
            _modulation(terms, data).start(data) if terms else None,
            presample="warm",
            burn_in=1,
            name=self.name,
            feedback=self.feedback(data, terms),
            fill="recent",
        )
        if own and self.family is None:
            told = without_zeros(data) if "zero_probability" in model.values else data
            sizes = np.array([size_start(told.select(name)) for name in data.series])
            model = model.with_values({"size": sizes})
            model = set_at(model, (*model.parameters()["size"].path[:-1], "reference"), rates)
        return model


def second_start(model: Hawkes, data: Counts) -> Hawkes:
    """The assembly with a quick kernel that explains nearly all events, and with widely spread counts."""
    weights, values = 0.5 ** np.arange(_TIME_SCALES), model.values
    wide = {"size": np.minimum(values["size"] / 10, 30.0)} if "size" in values else {}
    return model.with_values({"intercept": np.log(0.05 * data.rates()), "mass": 0.95 * weights / weights.sum(), **wide})


def _most_harmonics(data: Counts) -> int:
    return _OWN_HARMONICS if is_small_panel(data) else _HARMONICS


def _order(period: float, most: int) -> int:
    """A cycle of a few bins, such as the shifts of a day, need not be smooth, and so gets every harmonic it has."""
    return int(np.clip(period // 3, min(period // 2, 3), most))


def is_small_panel(data: Counts) -> bool:
    return 1 < data.n_series <= FEW_SERIES


def _usual_family(data: Counts, terms: Sequence[Term]) -> Observation:
    """Very steady counts expect fewer and milder outliers, or those alone would set the width of their intervals."""
    usual: Observation = PowerNegativeBinomial(size_start(without_spike(data)), 0.2)
    if share := extra_zeros(data, terms):
        shares = np.full(data.n_series, share) if is_small_panel(data) else share
        usual = ZeroInflated(PowerNegativeBinomial(size_start(without_zeros(without_spike(data))), 0.2), shares)
    size = size_start(data)
    steadier = _STEADY / np.clip((1 / size + 1 / data.rates().mean()) ** 0.5, _STEADIEST, _STEADY)
    outliers = {"outlier_size": min(size / 8, 3.0) * steadier, "outlier_ratio": 1 + 0.5 / steadier}
    return Surging(usual, 0.12 / steadier, **outliers, outlier_pull=_OUTLIER_PULL)


def _prior_spread(term: Term) -> np.ndarray:
    """Higher harmonics are expected to be smaller."""
    if isinstance(term, Harmonics):
        return 0.2 / np.arange(1, term.order + 1).repeat(2) ** 0.75
    spreads = {Weekday: 0.2, YearEnd: 0.5, AnnualDays: 0.5, MonthlyDays: 0.5, MonthLength: 1.0}
    return np.full(len(term.names()), spreads.get(type(term), 0.3))


def _modulation(terms: tuple[Term, ...], data: Counts) -> Modulation:
    """A very large effect, as of a closure, starts at its size under a wide prior, or it would pass for outliers.

    Weekdays do not, and a panel's series keep theirs close, as habits of reporting change and feedback follows them.
    """
    usual, start = np.concatenate([_prior_spread(term) for term in terms]), np.zeros(len(column_names(terms)))
    if (free := by_column(terms, [isinstance(term, _MAY_BE_LARGE) for term in terms])).any():
        start = np.where(free, large_effects(data, terms, usual), start)
    spreads = np.maximum(usual, np.abs(start))
    if not is_small_panel(data):
        return Modulation(terms, start, spreads)
    departures = spreads / by_column(terms, [2 if isinstance(term, Weekday) else 1 for term in terms])
    return Modulation(terms, np.tile(start[:, None], data.n_series), spreads, own_shrinkage=departures)


def auto(
    *,
    period: float | Sequence[float] | None = None,
    covariates: Sequence[str] | None = None,
    holidays: str | None = None,
    family: str | Observation | None = None,
    plain_covariates: bool = False,
) -> Auto:
    """The default model, which `dhp.fit` assembles for the data and describes in the fit's notes.

    Args:
        period: seasonal periods in bins. By default they follow from the time step or, without dates, from the
            counts. An empty list is no season.
        covariates: by default, all that the data have.
        holidays: a country whose public holidays matter, as "US" or "DE-BY".
        family: by default, a negative binomial with a flexible variance and rare, mostly high outliers, and with extra
            zeros where the counts clearly show them.
        plain_covariates: each acts log-linearly on its own bin alone. By default, its log, its square and its earlier
            values act too, where the counts clearly show that.
    """
    periods = None if period is None else as_periods(period)
    chosen: Any = None if covariates is None else as_names(covariates)
    observation = None if family is None else as_observation(family)
    return Auto(periods, chosen, holidays, observation, plain_covariates=plain_covariates)
