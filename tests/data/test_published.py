"""Files exactly as their agencies publish them."""

import numpy as np
import pytest

import dhp_jax as dhp


@pytest.fixture
def folder(shared):
    return shared / "as_published"


def test_cdc_title_row_and_year_and_week_columns(folder):
    data = dhp.read(folder / "ILINet.csv", count="ILITOTAL")
    assert (data.n_bins, data.n_series, data.total_count) == (238, 1, 13_804_328)


def test_rki_long_table_and_its_gaps(folder):
    def read(region, **options):
        where = ["Altersgruppe=00+", f"Region={region}"]
        return dhp.read(folder / "IfSG_Influenzafaelle.tsv", count="Fallzahl", where=where, **options)

    assert (read("Deutschland").n_bins, read("Deutschland").total_count) == (338, 1_368_191)
    with pytest.raises(dhp.InputError, match=r"22 of the 338 bins.*2020-.*--gaps zero or --gaps missing"):
        read("Bayern")
    for choice, missing in [("zero", 0), ("missing", 22)]:
        data = read("Bayern", gaps=choice)
        assert (data.n_bins, data.total_count, data.n_missing) == (338, 285_843, missing)


def test_jhu_dates_as_columns(folder):
    data = dhp.read(
        folder / "time_series_covid19_deaths_global_2020-04.csv", where={"Country/Region": "Italy"}, cumulative=True
    )
    assert (data.n_bins, data.n_series, data.total_count) == (82, 1, 19_899)


def test_rki_negative_corrections(folder):
    path = folder / "COVID-19-Todesfaelle_Deutschland.csv"
    with pytest.raises(dhp.InputError, match=r"8 counts are negative: -\d+ at 2020-06-21.*--negatives clip"):
        dhp.read(path, count="Todesfaelle_neu")
    assert dhp.read(path, count="Todesfaelle_neu", negatives="clip").total_count == 189_800


def test_survstat_week_by_year_matrix(folder):
    data = dhp.read(folder / "survstat_Data.csv")
    assert (data.n_series, data.total_count) == (1, 40_430)
    assert np.nansum(data.values[data.times.isocalendar().year.between(2001, 2019)]) == 26_024


@pytest.mark.parametrize(
    ("name", "shape", "covariates"),
    [
        ("dengue_singapore", (574, 1), 0),
        ("cryptosporidiosis_2001_2019", (991, 1), 0),
        ("cryptosporidiosis_365", (365, 1), 0),
        ("nyc_shootings_covariates", (7305, 1), 10),
        ("influenza_16_states", (338, 16), 0),
        ("measles_17_districts", (104, 17), 0),
    ],
)
def test_tidy_files_need_no_options(shared, name, shape, covariates):
    data = dhp.read(shared / "counts" / f"{name}.csv")
    assert (data.values.shape, len(data.timeline.covariates)) == (shape, covariates)
