import numpy as np
import pytest
from scipy import stats

import dhp_jax as dhp
from dhp_jax.assessment.ending import ending_doubts
from dhp_jax.prediction.members import Members


def doubts(means, last):
    """For Poisson counts of known means."""
    model = dhp.Hawkes(dhp.parts.Constant(means), channels=())
    data = dhp.Counts(np.array([means, last], float), series=list("abcd")[: len(means)])
    return ending_doubts(Members.single(model), data)


@pytest.mark.parametrize("n_series", [1, 4])
def test_the_limits_are_the_poissons_quantiles_shared_among_the_series(n_series):
    lowest, highest = stats.poisson(9).ppf(0.01 / n_series), stats.poisson(3).isf(0.01 / n_series)
    for mean, count, warned in [(9, lowest - 1, 1), (9, lowest, 0), (3, highest, 0), (3, highest + 1, 1)]:
        assert len(doubts([mean] * n_series, [count] + [mean] * (n_series - 1))) == warned


@pytest.mark.parametrize("count", [600, 1900, np.nan])
def test_a_modest_or_unknown_last_count_draws_no_warning(count):
    assert doubts([1000], [count]) == []


def test_a_panel_names_the_series_on_each_side():
    low, high = doubts([100, 100, 100], [20, 100, 1500])
    assert "low: 20 against 100.0 expected in a." in low
    assert "high: 1,500 against 100.0 expected in c." in high


def test_the_forecast_command_and_the_report_warn_of_an_incomplete_period(command, cases_fit, tmp_path):
    whole, cut = (cases_fit.update([60, 80, 100, 120, count]) for count in (100, 0))
    for fit, warned in ((whole, False), (cut, True)):
        fit.save(tmp_path / "fit.dhp")
        assert ("incomplete" in str(command("forecast", "fit.dhp", "--json")["warnings"])) is warned
    command("report", "fit.dhp")
    assert "is unusually low: 0 against" in (tmp_path / "fit_report.html").read_text()
