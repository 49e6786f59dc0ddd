import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import dhp_jax as dhp
from dhp_jax.output import archive
from dhp_jax.output.files import csv_text


@pytest.fixture
def path(cases_fit, tmp_path):
    cases_fit.save(tmp_path / "fit.dhp")
    return tmp_path / "fit.dhp"


def rewrite(path, change):
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    members[archive.MANIFEST] = change(members[archive.MANIFEST].decode())
    with zipfile.ZipFile(path, "w") as new:
        for name, content in members.items():
            new.writestr(name, content)


def test_a_loaded_fit_is_whole_and_updates_without_the_data(cases_fit, path):
    loaded = dhp.load(path)
    assert loaded.summary() == cases_fit.summary()
    np.testing.assert_array_equal(
        loaded.update([30, 40]).forecast(8, key=1).paths, cases_fit.update([30, 40]).forecast(8, key=1).paths
    )
    loaded.state.save(path)
    pd.testing.assert_frame_equal(dhp.load(path).update([30]).risk(), cases_fit.state.update([30]).risk())


def test_a_newer_file_asks_for_an_upgrade(path):
    rewrite(path, lambda text: json.dumps(json.loads(text) | {"version": archive.VERSION + 1}))
    with pytest.raises(dhp.InputError, match="Upgrade"):
        dhp.load(path)


def test_only_registered_classes_are_built(path):
    rewrite(path, lambda text: text.replace('"part": "Geometric"', '"part": "user.Unknown"'))
    with pytest.raises(dhp.InputError, match="Unknown, which is not defined"):
        dhp.load(path)


def test_damage_is_named_or_harmless(cases_fit, path):
    content, refused = path.read_bytes(), 0
    for place in np.random.default_rng(0).integers(len(content), size=60):
        for damaged in (content[:place], content[:place] + bytes([content[place] ^ 255]) + content[place + 1 :]):
            path.write_bytes(damaged)
            try:
                assert dhp.load(path).summary() == cases_fit.summary()
            except dhp.InputError:
                refused += 1
    assert refused > 60


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_save_leaves_the_old_file_whole(cases_fit, path, monkeypatch, failure):
    def fail(*arguments, **options):
        raise failure

    before = path.read_bytes()
    monkeypatch.setattr(np, "save", fail)
    with pytest.raises((KeyboardInterrupt, dhp.InputError)):
        cases_fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_names_stay_text_in_a_spreadsheet():
    assert csv_text(pd.DataFrame({"@name": ["=1+1", "north"], "value": [-1, 2]})) == "'@name,value\n'=1+1,-1\nnorth,2\n"
