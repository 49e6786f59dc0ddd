import datetime
import functools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax.recursions.keys import as_key

pytestmark = pytest.mark.filterwarnings("error::dhp_jax.HawkesWarning")

DAYS = dhp.Counts(np.ones(3000), start="2020-01-01", step="1D")
NUMBERED = dhp.Counts(np.random.default_rng(0).poisson(9, (40, 2)), series=["a", "b"])


@pytest.mark.parametrize(
    ("step", "second"),
    [
        ("MS", "2020-02-01"),
        ("3MS", "2020-04-01"),
        ("QS", "2020-04-01"),
        ("5ms", "2020-01-01 00:00:00.005"),
        ("500MS", "2020-01-01 00:00:00.5"),
        (pd.Timedelta("7D"), "2020-01-08"),
        (datetime.timedelta(minutes=90), "2020-01-01 01:30"),
        (np.timedelta64(1, "M"), "2020-02-01"),
    ],
)
def test_widths_mean_what_they_do_in_pandas(step, second):
    assert dhp.Counts([1, 2], start="2020-01-01", step=step).times[1] == pd.Timestamp(second)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("03.06.2024", "2024-06-03"),
        ("3.6.24", "2024-06-03"),
        ("06.13.2024", "2024-06-13"),
        ("2024.06.03", "2024-06-03"),
        ("13/06/2024", "2024-06-13"),
        ("06/13/2024", "2024-06-13"),
        ("06/06/2024", "2024-06-06"),
    ],
)
def test_dates_in_options_are_read_as_those_in_files_are(written, meant):
    assert DAYS.timeline.show(DAYS.split_index(written)) == meant
    assert dhp.Counts([1], start=written).timeline.show(0) == meant
    assert dhp.Events.of(["2025-01-01"], start=written).origin.startswith(meant)


def test_a_date_that_reads_both_ways_gets_a_warning_and_one_that_reads_neither_an_error():
    with pytest.warns(dhp.HawkesWarning, match="03/06/2024 is read with its month first, as 2024-03-06"):
        DAYS.split_index("03/06/2024")
    with pytest.raises(dhp.InputError, match="Cannot read 'soon' as a time"):
        dhp.Counts([1], start="soon")


def test_a_position_that_could_be_a_year_of_the_data_gets_a_warning():
    with pytest.warns(dhp.HawkesWarning, match="2023 is taken for the position of a bin.*2023-01-01"):
        assert DAYS.split_index("2023") == 2023
    with pytest.warns(dhp.HawkesWarning, match="2025-01-01"):
        dhp.Counts.from_events(["2024-03-01", "2024-11-05"], "1D", end="2025")
    assert DAYS.split_index(2500) == 2500


@pytest.mark.parametrize(("first", "said"), [(0, "30 bins"), (20, "10 bins"), (29, "1 bin")])
def test_numbered_counts_that_repeat_earlier_ones_get_a_warning(first, said):
    with pytest.warns(dhp.HawkesWarning, match=f"begin with {said} that the earlier ones hold too.*from 30 on"):
        NUMBERED[:30].append(NUMBERED[first:])


def test_numbered_counts_that_follow_or_differ_get_none():
    assert NUMBERED[:30].append(NUMBERED[30:]).n_bins == 40
    assert NUMBERED.append(dhp.Counts(NUMBERED.values[::-1])).n_bins == 80
    assert NUMBERED.append(dhp.Counts(NUMBERED.values[:1])).n_bins == 41


def test_one_bin_of_a_panel_is_taken_as_a_row_or_a_dict():
    table = NUMBERED.to_frame().set_axis(DAYS.times[:40])
    earlier = dhp.Counts(table[:39])
    for row in (table.iloc[39], table.iloc[39, ::-1].to_dict()):
        assert earlier.append(row).values.tolist() == NUMBERED.values.tolist()
    with pytest.raises(dhp.InputError, match="must start at 2020-02-09"):
        earlier.append(table.iloc[38])


def test_one_name_is_not_split_into_letters():
    assert dhp.Counts([1, 2], series="cases").series == ("cases",)
    assert dhp.models.auto(covariates="heat").covariates == ("heat",)
    assert [term.name for term in dhp.models.endemic_epidemic(covariates="heat").baseline.terms] == ["heat"]
    assert dhp.models.gp(covariates="heat").baseline.covariates == ("heat",)
    assert dhp.models.geometric(decay=0.5, fixed="decay").parameters()["decay"].fixed


def test_a_log_takes_a_table_of_marks_and_refuses_too_few_counts():
    log = pd.DataFrame({"time": [0.5, 1.5, 1.7], "alarm": [0, 1, 1]})
    assert dhp.Counts.from_events(log["time"], 1, marks=log[["alarm"]]).totals("alarm") == 2
    assert dhp.Counts.from_events(log["time"], 1, marks=[]).marks == dhp.Counts([1], marks=()).marks == ()
    with pytest.raises(dhp.InputError, match="one count for each time"):
        dhp.Counts.from_events(log["time"], 1, counts=[1, 2])


def test_slicing_by_a_date_names_the_remedy():
    with pytest.raises(dhp.InputError, match="split_index"):
        DAYS["2021-01-01":]


def test_a_seed_gives_the_same_counts_whatever_generator_jax_is_set_to():
    model = dhp.models.geometric(2.0, 0.5, 0.5)
    with jax.default_prng_impl("rbg"):
        drawn = model.simulate(20, key=0)
    assert drawn.values.tolist() == model.simulate(20, key=0).values.tolist()


@pytest.mark.parametrize("make", [jax.random.key, jax.random.PRNGKey])
def test_a_key_of_another_generator_draws_the_same_distribution(make, cases_fit):
    with jax.default_prng_impl("rbg"):
        first, second = (cases_fit.forecast(1, key=make(seed)).paths.ravel() for seed in (0, 1))
    assert (first != second).any()
    assert stats.ks_2samp(first, cases_fit.forecast(1, key=0).paths.ravel()).pvalue > 0.01


def test_a_batch_is_forecast_with_a_key_of_another_generator():
    fits = dhp.fit_many([NUMBERED.select("a")] * 2, "geometric")
    table = fits.forecast(1, key=jax.random.key(0, impl="rbg"))
    assert table["q0.5"].tolist() == pytest.approx(stats.poisson.median(table["mean"]), abs=1)


def test_a_key_of_plain_words_keeps_its_generator_in_a_thread_that_is_set_to_another():
    with jax.default_prng_impl("rbg"):
        key, drawn = as_key(jax.random.PRNGKey(0)), jax.random.bits(jax.random.PRNGKey(0))
    assert jax.random.bits(key) == drawn


@pytest.mark.parametrize("kind", [list, tuple, pd.Index])
def test_several_names_may_come_as_one_list(kind):
    assert NUMBERED.select(kind(["b", "a"])).values.tolist() == NUMBERED.values[:, ::-1].tolist()
    model = dhp.models.geometric(2.0, 0.5, 0.5).fix(kind(["gain", "decay"]))
    assert [name for name, entry in model.parameters().items() if entry.fixed] == ["gain", "decay"]
    with pytest.raises(dhp.InputError, match="Unknown series 'c'"):
        NUMBERED.select(kind(["b", "c"]))


def test_runs_are_joined_by_the_names_of_their_series():
    joined = dhp.Counts.from_runs([NUMBERED, NUMBERED.select("b", "a")])
    assert joined.values[40:].tolist() == NUMBERED.values.tolist()
    with pytest.warns(dhp.HawkesWarning, match="first run lacks the covariates heat"):
        dhp.Counts.from_runs([[1, 2], dhp.Counts([3, 4], covariates={"heat": [0, 1]})])


def test_changing_an_array_changes_no_model_or_counts_made_from_it():
    gain, table = np.array([[0.2]]), pd.DataFrame({"heat": [0.0, 1.0]})
    model, data = dhp.models.geometric(1.0, gain, 0.5), dhp.Counts([1, 2], covariates=table)
    gain[0, 0], table.iloc[0, 0] = 0.9, 9.0
    assert (model.values["gain"].item(), data.timeline.covariates["heat"][0]) == (0.2, 0.0)


def test_a_fit_is_no_model_and_a_number_is_no_prior(cases, cases_fit):
    with pytest.raises(dhp.InputError, match=r"a fit, not a model\. Pass its \.model"):
        dhp.backtest(cases, cases_fit, key=0)
    with pytest.raises(dhp.InputError, match=r"prior of gain must be a numpyro distribution.*model\.fix"):
        dhp.fit(cases, "geometric", priors={"gain": 0.5})


def test_a_scenario_that_names_no_covariate_or_has_the_wrong_shape_is_not_passed_over():
    data = dhp.Counts(NUMBERED.values, covariates={"heat": np.sin(np.arange(43))})
    fit = dhp.fit(data, dhp.models.endemic_epidemic(covariates=["heat"], family="poisson"))
    with pytest.warns(dhp.HawkesWarning, match=r"no covariate named Heat\. Choose from: heat"):
        fit.forecast(3, key=0, covariates={"Heat": [9, 9, 9]})
    fit.forecast(3, key=0, covariates={"heat": [9, 9, 9], "rain": [0, 0, 0]})
    with pytest.raises(dhp.InputError, match=r"'heat' has shape \(2, 3\)"):
        fit.forecast(3, key=0, covariates={"heat": np.ones((2, 3))})


def test_a_sum_beyond_the_forecast_and_a_coverage_in_percent_are_not_passed_over(cases_fit):
    ahead = cases_fit.forecast(8, key=0)
    assert ahead.quantiles(0.5).tolist() == ahead.quantiles([0.5])[0].tolist()
    assert ahead.totals(None, 8).tolist() == ahead.totals().tolist()
    with pytest.warns(dhp.HawkesWarning, match="only 8 bins"):
        ahead.totals(0, 52)
    with pytest.raises(dhp.InputError, match="from 0 to 1"):
        cases_fit.calibration().coverage(95)


def test_a_simulation_takes_the_dates_and_names_of_a_table():
    table = NUMBERED.to_frame().set_axis(DAYS.times[:40])
    drawn = dhp.models.geometric(np.ones(2), np.eye(2) / 2, 0.5).simulate(5, key=0, like=table)
    assert (drawn.series, drawn.timeline.show(4)) == (("a", "b"), "2020-01-05")


def test_arguments_that_overrule_a_table_in_a_surprising_way_get_a_warning():
    table = NUMBERED.to_frame().set_axis(pd.date_range("2024-01-01", periods=40, freq="7D"))
    with pytest.warns(dhp.HawkesWarning, match="swaps their names"):
        dhp.Counts(table, series=["b", "a"])
    with pytest.warns(dhp.HawkesWarning, match="bins of 1 week become days"):
        dhp.Counts(table, start="2024-03-04")
    assert dhp.Counts(table, series=["x", "y"], start="2024-03-04", step="1W").timeline.show(1) == "2024-03-11"


def test_one_name_or_level_needs_no_list(cases_fit):
    assert cases_fit.model.simulate(5, key=0, series="cases").series == ("cases",)
    ahead = cases_fit.forecast(2, key=0)
    pd.testing.assert_frame_equal(ahead.table(0.5), ahead.table([0.5]))


@pytest.mark.parametrize("kind", [np.int64, np.array, jax.numpy.array])
def test_a_seed_may_be_an_element_of_an_array(kind, cases_fit):
    assert (cases_fit.forecast(2, key=kind(7)).paths == cases_fit.forecast(2, key=7).paths).all()


def test_a_seed_over_64_bits_is_refused(cases_fit):
    with pytest.raises(dhp.InputError, match="does not fit in 64 bits"):
        cases_fit.forecast(2, key=2**70)


@pytest.mark.parametrize("period", ["1Y", pd.Timedelta(days=365)])
def test_a_period_that_is_no_number_of_bins_is_refused(period, cases):
    backtest = functools.partial(dhp.backtest, cases, "geometric", key=0)
    for build in (dhp.models.auto, dhp.models.gp, dhp.models.endemic_epidemic, backtest):
        with pytest.raises(dhp.InputError, match="A period is a number of bins"):
            build(period=period)


@pytest.mark.parametrize("make", [jax.random.key, jax.random.PRNGKey])
def test_one_key_of_either_kind_is_taken_and_several_are_refused(make, cases_fit):
    assert (cases_fit.forecast(2, key=make(7)).paths == cases_fit.forecast(2, key=7).paths).all()
    with pytest.raises(dhp.InputError, match=r"needs one key.*shape \(3,.*keys\[0\]"):
        cases_fit.forecast(2, key=jax.random.split(make(7), 3))


def test_jitter_takes_the_seeds_and_keys_that_forecasts_do():
    def jittered(key):
        return dhp.Events.of([1, 1, 2], end=4).jittered(1, key=key).times.tolist()

    assert jittered(np.array(7)) == jittered(7) == [*np.sort(1 + np.random.default_rng(7).random(2)), 2]
    assert jittered(-7) == jittered(np.int8(-7)) != jittered(7)
    assert jittered(jax.random.key(7)) == jittered(jax.random.PRNGKey(7))
    for key in (None, 1.5, jax.random.split(jax.random.key(7))):
        with pytest.raises(dhp.InputError, match="Randomness needs"):
            jittered(key)


@pytest.mark.parametrize("key", [np.array(1.5), np.arange(2)])
def test_an_array_that_is_no_key_is_refused(key, cases_fit):
    with pytest.raises(dhp.InputError, match="needs one key"):
        cases_fit.model.simulate(5, key=key)


def test_an_empty_name_is_no_day_of_the_year():
    with pytest.raises(dhp.InputError, match="'' is no day of the year"):
        dhp.parts.AnnualDays("")
