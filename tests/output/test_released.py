"""Files saved in each format version, from simulated data. They are never rewritten."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import dhp_jax as dhp

FIXTURES = Path(__file__).parents[1] / "fixtures"
EXPECTED = {
    path.with_name(f"{name}.dhp"): figures
    for path in sorted(FIXTURES.glob("v*/expected.json"))
    for name, figures in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("path", EXPECTED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_kept_file_opens_whole(path):
    result = dhp.load(path)
    found, expected = {}, dict(EXPECTED[path])
    assert type(result).__name__ == expected.pop("kind")
    if not isinstance(result, dhp.State):
        found |= {
            "log_likelihood": float(result.model.log_likelihood(result.data)),
            "sum_of_estimates": np.nansum(result.table()["estimate"]),
            "sum_of_errors": np.nansum(result.table()["std_error"]),
        }
    if hasattr(result, "risk"):
        found["next_mean"] = result.risk()["expected"].iloc[-1]
    assert found == pytest.approx(expected, rel=1e-8)


def test_a_kept_checkpoint_resumes(cases, tmp_path):
    shutil.copytree(FIXTURES / "v1" / "batch", tmp_path / "batch")
    assert dhp.fit_many([cases[:120], cases[:110]], dhp.models.geometric(), checkpoint=tmp_path / "batch").resumed == 2


def test_kept_checkpoints_with_and_without_notes_say_what_the_default_model_chose(cases, tmp_path):
    shutil.copytree(FIXTURES / "v2" / "batch", tmp_path / "batch")
    fits = dhp.fit_many([cases[:120], cases[:110]], checkpoint=tmp_path / "batch")
    assert fits.resumed == 2
    assert all("a season of 52.18 bins" in each.notes[0] for each in fits)
    assert fits[1].selection["half_life"].tolist() == [np.inf, 100]


@pytest.mark.slow
@pytest.mark.ci
def test_a_kept_checkpoint_joins_new_fits_whose_models_have_more_parts(cases, tmp_path):
    shutil.copytree(FIXTURES / "v2" / "batch", tmp_path / "batch")
    fits = dhp.fit_many([cases[:120], cases[:110], cases[10:130]], checkpoint=tmp_path / "batch")
    assert (fits.resumed, ["level_break" in each.model.values for each in fits]) == (2, [False, False, True])
    assert len(fits.table()) == 3
    ahead = fits.forecast(1, key=0)
    np.testing.assert_allclose(ahead["mean"], [each.forecast(1, key=0).mean.item() for each in fits])
