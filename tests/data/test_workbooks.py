import pandas as pd
import pytest

import dhp_jax as dhp

TABLE = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=3), "cases": [4, 0, 7]})
NOTES = pd.DataFrame({"About this file": ["Simulated cases, from 2024 on.", "Not for citation."]})


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
            for name, frame in sheets.items():
                frame.to_excel(book, sheet_name=name, index=False)
        return path

    return write


@pytest.mark.parametrize("table", [TABLE, TABLE.astype(str)], ids=["numbers", "stored as text"])
def test_sheets_of_notes_are_passed_over_and_the_one_read_is_named(workbook, table):
    data = dhp.read(workbook(about=NOTES, weekly=table, terms=NOTES))
    assert data.values[:, 0].tolist() == [4, 0, 7]
    assert any("'weekly'" in note for note in data.notes)


def test_two_tables_need_a_choice(workbook):
    path = workbook(about=NOTES, north=TABLE, south=TABLE.assign(cases=[1, 2, 3]))
    with pytest.raises(dhp.InputError, match=r"2 sheets with data \(north, south\).*--sheet"):
        dhp.read(path)
    assert dhp.read(path, sheet="south").values[:, 0].tolist() == [1, 2, 3]
    with pytest.raises(dhp.InputError, match=r"Unknown sheet 'west'.*north, south"):
        dhp.read(path, sheet="west")


def test_a_workbook_without_rows_is_not_asked_for_a_sheet(workbook):
    with pytest.raises(dhp.InputError, match=r"No sheet .* has rows of data"):
        dhp.read(workbook(weekly=TABLE[:0]))
