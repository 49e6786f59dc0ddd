import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dhp_jax as dhp
from dhp_jax import parts

pytestmark = pytest.mark.filterwarnings("error::dhp_jax.HawkesWarning")

WEEKS = pd.date_range("2024-01-01", periods=50, freq="7D")
RNG = np.random.default_rng(0)
HEAT = pd.Series(RNG.normal(size=50), WEEKS, name="heat")
TABLE = pd.DataFrame(RNG.poisson([5, 20], (30, 2)), WEEKS[10:40], ["a", "b"])


def heat_of(counts, covariates):
    return dhp.Counts(counts, covariates=covariates).timeline.covariates["heat"]


@pytest.mark.parametrize(
    "given",
    [
        HEAT,
        HEAT.to_frame(),
        {"heat": HEAT[::-1]},
        HEAT.sample(frac=1, random_state=0).rename_axis("date").reset_index(),
        HEAT.set_axis(WEEKS.strftime("%Y-%m-%d")),
        HEAT.set_axis(WEEKS.to_period("W")),
        HEAT.tz_localize("Asia/Tokyo"),
        HEAT.mask(WEEKS[10] > WEEKS),
        pa.table({"date": WEEKS.date, "heat": HEAT.to_numpy()}),
        HEAT[10:].shift(6, freq="D"),
        HEAT[10:].shift(-6, freq="D"),
        {"heat": HEAT[10:].to_numpy()},
        HEAT[10:].reset_index(drop=True).to_frame(),
    ],
)
def test_covariates_meet_the_counts_of_their_own_dates(given):
    assert heat_of(TABLE, given).tolist() == HEAT[10:].tolist()


@pytest.mark.parametrize("step", ["MS", "ME", "B", "h"])
def test_covariates_are_matched_on_any_grid_and_across_a_change_of_the_clocks(step):
    times = pd.date_range("2024-10-26 12:00" if step == "h" else "2020-01-01", periods=50, freq=step, tz="Europe/Oslo")
    heat = HEAT.set_axis(times.tz_convert("UTC") if step == "h" else times)
    assert heat_of(TABLE.set_axis(times[10:40]), heat).tolist() == HEAT[10:].tolist()


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (HEAT[7:37], "2024-02-19 is used for 2024-03-11"),
        (HEAT[12:], "2024-03-25 is used for 2024-03-11"),
        (HEAT[10:].drop(WEEKS[20]), "2024-05-27 is used for 2024-05-20"),
    ],
)
def test_other_dates_are_taken_in_their_order_with_a_warning(given, said):
    with pytest.warns(dhp.HawkesWarning, match=f"dates of 'heat' are not those of the bins: the value for {said}"):
        assert heat_of(TABLE, given).tolist() == given.tolist()


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (HEAT.asfreq("D").ffill(), "closer together than the bins, of 1 week.*resample"),
        (HEAT.to_numpy(), "Each covariate needs a name"),
        ({"heat": ["hot"] * 30}, "'heat' must be numbers"),
        ({"heat": np.ma.masked_equal(np.arange(30), 1)}, "'heat' has no value at 2024-03-18"),
    ],
)
def test_unusable_covariates_are_refused(given, said):
    with pytest.raises(dhp.InputError, match=said):
        heat_of(TABLE, given)


@pytest.mark.parametrize("dates_as_column", [False, True])
def test_covariates_and_marks_follow_the_rows_of_a_table_that_is_newest_first(dates_as_column):
    table = TABLE.assign(heat=HEAT)[::-1]
    table = table.reset_index() if dates_as_column else table
    marks = {"severe": table[["b", "a"]] // 2}
    data = dhp.Counts(table.drop(columns="heat"), covariates={"heat": table["heat"]}, marks=marks)
    assert data.timeline.covariates["heat"].tolist() == HEAT[10:40].tolist()
    assert (data.dense("severe") == TABLE // 2).all(axis=None)


def test_plain_values_beside_a_table_that_had_to_be_sorted_get_a_warning():
    with pytest.warns(dhp.HawkesWarning, match="put in time order.*'heat'.*give them its index"):
        assert heat_of(TABLE[::-1], {"heat": np.arange(30)}).tolist() == list(range(30))


def test_a_covariate_for_each_series_is_matched_by_name():
    heat = pd.DataFrame({"b": -HEAT, "a": HEAT})
    assert (heat_of(TABLE, {"heat": heat}) == heat[["a", "b"]][10:]).all(axis=None)


def test_a_forecast_and_a_simulation_take_their_own_dates_from_a_longer_table():
    model = dhp.Hawkes(parts.LogLinear([parts.Covariate("heat")]))
    fit = dhp.fit(dhp.Counts(TABLE["b"], covariates=HEAT[:40]), model)
    intercept, effect = (fit.model.values[name].item() for name in ("intercept", "coefficients"))
    mean = fit.forecast(4, key=0, covariates=HEAT.to_frame()).mean
    np.testing.assert_allclose(mean[:, 0], np.exp(intercept + effect * HEAT[40:44]))
    drawn = fit.model.simulate(4, key=0, after=fit.data, covariates=HEAT.to_frame())
    assert drawn.timeline.covariates["heat"][0] == HEAT.iloc[40]


def test_masked_counts_are_missing():
    data = dhp.Counts(np.ma.masked_equal([3, 9999, 4], 9999))
    assert (data.n_missing, data.total_count) == (1, 7)
    assert data.append(np.ma.masked_equal([9999, 1], 9999)).n_missing == 2


@pytest.mark.parametrize("dates", [TABLE.index, TABLE.index.date])
@pytest.mark.parametrize("library", [pd.DataFrame, pa.table])
def test_a_column_of_dates_gives_the_times(library, dates):
    table = library({"date": dates, **TABLE.to_dict("list")})
    for data in (dhp.Counts(table), dhp.read(table), dhp.Counts(TABLE[:5]).append(table[5:])):
        assert data.to_frame().equals(dhp.Counts(TABLE).to_frame())


def test_a_batch_takes_the_series_of_an_arrow_table():
    with warnings.catch_warnings(action="ignore"):
        fits = dhp.fit_many(pa.table({"date": TABLE.index, **TABLE.to_dict("list")}), "geometric")
    assert fits["b"].data.total_count == TABLE["b"].sum()


@pytest.mark.parametrize("given", [WEEKS, WEEKS.to_numpy(), TABLE.assign(start=TABLE.index, end=TABLE.index)])
def test_dates_are_never_taken_for_counts(given):
    with pytest.raises(dhp.InputError, match=r"hold dates.*from_events.*dhp\.read"):
        dhp.Counts(given)


def test_a_column_of_years_is_warned_of_and_kept_by_the_reader_as_an_index():
    table = pd.DataFrame({"year": range(1990, 2020), "cases": TABLE["a"].tolist()})
    with pytest.warns(dhp.HawkesWarning, match="'year' goes up by 1"):
        dhp.Counts(table)
    assert dhp.read(table.set_index("year")).times.tolist() == table["year"].tolist()
    assert dhp.read(TABLE.reset_index().rename_axis("nr")[5:]).series == ("a", "b")
