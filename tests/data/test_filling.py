import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import dhp_jax as dhp

GAP = [np.nan] * 4


def test_missing_bins_are_filled_from_the_past_alone():
    np.testing.assert_array_equal(dhp.Counts([2, 6, np.nan, np.nan, 50]).filled(), [2, 6, 6, 4, 50])


@given(st.integers(0, 1000), st.sampled_from([0.3, 8, 40, 900]))
def test_a_recent_fill_looks_back_as_far_as_three_bins_and_100_events(seed, rate):
    rng = np.random.default_rng(seed)
    values = np.where((rng.random((12, 2)) < 0.4).repeat(7, 0), np.nan, rng.poisson(rate, (84, 2)))
    expected = values.copy()
    for row, column in np.argwhere(np.isnan(values)):
        begin = max([0, *np.flatnonzero(~np.isnan(values[:row, column])) + 1])
        window = []
        for count in values[:begin, column][::-1][: row - begin + 1]:
            if len(window) < 3 or np.nansum(window) < 100:
                window.append(count)
        expected[row, column] = np.nanmean(window) if window else 0
    data = dhp.Counts(values)
    np.testing.assert_allclose(data.filled(fill="recent"), expected[data.entries.bins, data.entries.series])


def test_hindsight_fills_openings_and_long_gaps_but_never_across_runs():
    runs = [[*GAP, 200, 200, 200, 200, *GAP, 700, np.nan, 900, *GAP], [np.nan, 50]]
    between = [0.8 * 200 + 0.2 * 800, 0.6 * 200 + 0.4 * 800, 500, 600]  # Three bins after the gap reach the 900 too.
    expected = [[200] * 8, between, [700, 700, 900, 900, 900, 800, 800, 50, 50]]
    found = dhp.Counts.from_runs(runs).filled(fill="recent", hindsight=True)
    np.testing.assert_allclose(found, np.concatenate(expected))
