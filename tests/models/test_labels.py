import pickle

import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp

pytestmark = pytest.mark.filterwarnings("error::dhp_jax.HawkesWarning")

NAMES, SHUFFLED = ["a", "b", "c"], ["c", "a", "b"]
DATA = dhp.Counts(np.random.default_rng(0).poisson([2, 5, 9], (60, 3)), series=NAMES)
LINKS = pd.DataFrame([[0, 1, 0], [0, 0, 2], [3, 0, 0]], NAMES, NAMES)
PEOPLE = pd.Series([20, 50, 90], NAMES)


def adjacency_in(data, given):
    return dhp.models.endemic_epidemic(adjacency=given).start(data).channels[0].gain.adjacency.tolist()


def test_neighbours_and_populations_are_matched_to_the_series_by_name(tmp_path):
    plain = dhp.fit(DATA, dhp.models.endemic_epidemic(adjacency=LINKS.to_numpy(), offset=PEOPLE.to_numpy()))
    model = dhp.models.endemic_epidemic(adjacency=LINKS.loc[SHUFFLED, NAMES[::-1]], offset=PEOPLE[SHUFFLED])
    fit = dhp.fit(DATA, pickle.loads(pickle.dumps(model)))
    assert fit.log_likelihood == plain.log_likelihood
    fit.save(tmp_path / "fit.dhp")
    again = dhp.load(tmp_path / "fit.dhp").model.start(DATA)
    assert again.channels[0].gain.adjacency.tolist() == LINKS.to_numpy().tolist()


def test_a_mask_and_given_values_are_matched_by_name():
    links = LINKS.loc[SHUFFLED, SHUFFLED]
    values = dhp.models.geometric(PEOPLE[SHUFFLED], (links + 1) / 10, mask=links > 0).start(DATA).values
    assert values["baseline"].tolist() == PEOPLE.tolist()
    np.testing.assert_allclose(values["gain"], (LINKS + 1) / 10 * (LINKS > 0))


def test_a_larger_matrix_gives_the_part_that_the_data_have():
    assert adjacency_in(DATA.select("c", "b"), LINKS) == [[0, 0], [2, 0]]


def test_rows_without_names_follow_the_columns():
    assert adjacency_in(DATA, LINKS.loc[SHUFFLED, SHUFFLED].reset_index(drop=True)) == LINKS.to_numpy().tolist()


def test_labels_that_name_no_series_or_only_number_them_move_nothing():
    assert adjacency_in(DATA, LINKS.rename(index=str.upper, columns=str.upper)) == LINKS.to_numpy().tolist()
    numbered = dhp.Counts(DATA.values).select("2", "0", "1")
    assert adjacency_in(numbered, pd.DataFrame(LINKS.to_numpy())) == LINKS.to_numpy().tolist()


def test_a_misspelt_name_in_another_order_gets_a_warning():
    with pytest.warns(dhp.HawkesWarning, match="labels of offset lack the series b, so it is matched by position"):
        dhp.models.endemic_epidemic(offset=PEOPLE[SHUFFLED].rename({"b": "B"})).start(DATA)
