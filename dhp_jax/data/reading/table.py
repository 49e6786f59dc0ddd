"""From file content to a table of text cells under one header, with each row's line number."""

import csv
import datetime
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.reading import words
from dhp_jax.data.reading.frames import plain_columns
from dhp_jax.data.reading.source import is_workbook, read_bytes, to_utf8
from dhp_jax.data.reading.workbooks import read_sheet
from dhp_jax.data.tables import as_frame, as_pandas
from dhp_jax.messages import InputError, listed

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_ROWS, _SAMPLE_BYTES = 80, 1 << 22
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?Z?")


@dataclass
class Table:
    cells: pd.DataFrame  # Indexed by line number. Columns are text, or typed where that loses nothing.
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    recoded: dict[str, str] = field(default_factory=dict)  # What stands for each of these texts, where it is a count.

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, name: str, option: str) -> str:
        """The column that a user's name refers to, ignoring case and punctuation."""
        matches = [name] if name in self.names else [c for c in self.names if words.plain(c) == words.plain(name)]
        if len(matches) != 1:
            raise InputError(f"There is no column {name!r} for {option}. The columns are: {listed(self.names, 20)}.")
        return matches[0]

    def sample(self, name: str) -> list[str]:
        rows = np.unique(np.linspace(0, len(self.cells) - 1, 200, dtype=int))
        return [as_text(cell).strip() for cell in self.cells[name].iloc[rows].tolist()]

    def kind(self, name: str) -> str:
        texts = self.sample(name)
        if self.recoded:
            texts = [self.recoded.get(text, text) if words.cell_kind(text) == "text" else text for text in texts]
        return _usual_kind(texts)


def as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if pd.isna(cell):
        return ""
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, float):  # With an exponent, no fraction can be mistaken for a group of thousands.
        return str(int(cell)) if cell.is_integer() else f"{cell:.16e}"
    return str(cell)


def _usual_kind(cells: list[str]) -> str:
    kinds = Counter(map(words.cell_kind, cells))
    kinds.pop("missing", None)
    return kinds.most_common(1)[0][0] if kinds else "missing"


def read_table(source: Any, encoding: str | None, separator: str | None, sheet: str | None) -> Table:
    source = as_pandas(source)
    if isinstance(source, pd.Series):
        return _from_frame(as_frame(source), "A Series.")
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "A DataFrame.")
    content = read_bytes(source)
    if content.startswith(b"PAR1"):
        return _from_frame(_read_parquet(content), "A Parquet file.")
    if is_workbook(content):
        held, sheet = read_sheet(content, sheet)
        rows, note = [[as_text(cell) for cell in row] for row in held], f"Sheet {sheet!r} of a workbook."
        rows[:_SAMPLE_ROWS] = map(_without_footnotes, rows[:_SAMPLE_ROWS])
        header = _find_header(rows[:_SAMPLE_ROWS])
        return _finish(pd.DataFrame(rows[header + 1 :], dtype=str), rows, header, None, note)
    content, encoding = to_utf8(content, encoding)
    if re.match(rb'\s*(\[\s*)?\{\s*"', content):
        raise InputError(
            "The file is JSON, not a table. Save it as CSV, or pass dhp.read a frame from pandas.read_json."
        )
    content = content.rstrip(b"\x1a")
    if b"\n" not in content[: 1 << 16] or b"\r\r\n" in content[: 1 << 16]:  # pandas miscounts lines that end in CR.
        content = re.sub(rb"\r+\n|\r", b"\n", content)
    lines = content[:_SAMPLE_BYTES].decode(errors="ignore").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    lines = lines[: min(_SAMPLE_ROWS, len(lines) - (len(content) > _SAMPLE_BYTES))]
    separator = {"\\t": "\t", "tab": "\t"}.get(separator or "", separator) or _find_separator(lines)
    if len(separator) != 1:
        raise InputError(f"The separator must be one character, not {separator!r}.")
    rows = list(map(_without_footnotes, _split(lines, separator)))
    header = _find_header(rows)
    cells = _typed_cells(content, separator, rows, header) if len(content) > _SAMPLE_BYTES else None
    if cells is None:
        cells = _cells(content, separator, rows, header, dtype=object)
    return _finish(
        cells, rows, header, separator, f"Text in {encoding}, separated by {_SEPARATORS.get(separator, separator)}."
    )


def _cells(content: bytes, separator: str, rows: list[list[str]], header: int, **types: Any) -> pd.DataFrame:
    try:
        return pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(max(map(len, rows[max(header, 0) :]))),
            skiprows=header + 1,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
            **types,
        )
    except pd.errors.ParserError as error:
        raise InputError(
            f"The rows do not line up ({str(error).split('C error: ')[-1].strip()}). "
            "Put quotes round cells that hold the separator, or name the right one with --separator."
        ) from None


def _typed_cells(content: bytes, separator: str, rows: list[list[str]], header: int) -> pd.DataFrame | None:
    """A long log with a clean column of ISO times, read without making a Python string of each cell."""
    sample = list(zip_longest(*rows[header + 1 :], fillvalue=""))
    stamps = [column for column, texts in enumerate(sample) if all(map(_ISO_TIME.fullmatch, texts))][:1]
    if not stamps:
        return None
    types: dict[int, Any] = dict.fromkeys(range(max(map(len, rows[max(header, 0) :]))), object)
    types |= {column: "category" for column, texts in enumerate(sample) if len(set(texts)) < 0.75 * len(texts)}
    del types[stamps[0]]
    cells = _cells(content, separator, rows, header, dtype=types, parse_dates=stamps, date_format="ISO8601")
    return cells if cells[stamps[0]].dtype.kind == "M" and not cells[stamps[0]].hasnans else None


def _named_twice(name: str) -> InputError:
    return InputError(f"Two columns are both called {name!r}. Rename one.")


def _from_frame(frame: pd.DataFrame, note: str) -> Table:
    frame = plain_columns(frame).rename(columns=as_text)
    if frame.columns.has_duplicates:
        raise _named_twice(frame.columns[frame.columns.duplicated()][0])
    if frame.empty:
        raise InputError("The table has no rows. Check how it was made.")
    return Table(frame.set_axis(np.arange(1, len(frame) + 1)), None, [note])


def _read_parquet(content: bytes) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(content))
    except ImportError:
        raise InputError("Reading Parquet needs pyarrow: pip install pyarrow.") from None
    except (ValueError, OSError) as error:
        raise InputError(f"The Parquet file is damaged ({error}). Fetch it again.") from None


def _split(lines: list[str], separator: str) -> list[list[str]]:
    tidy = (re.sub(r"\s+", " ", line.strip()) if separator == " " else line for line in lines)
    try:
        return list(csv.reader(tidy, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"The file is not a table ({error}). Save it as CSV.") from None


def _find_separator(lines: list[str]) -> str:
    filled = [line for line in lines if line.strip()]
    if filled and (declared := re.fullmatch(r'(?i)"?sep=(.)"?\s*', filled[0])):
        return declared[1]
    for separator in _SEPARATORS:
        rows = _split(filled, separator)
        body = [len(row) for row in rows[len(rows) // 3 :]]
        if body and sum(width > 1 for width in body) >= 0.7 * len(body):
            width = Counter(body).most_common(1)[0][0]
            named = any(len(row) == width and words.cell_kind(row[0]) == "text" for row in rows)
            # Spaces and commas also occur inside the times and numbers of a file with a single column.
            inside = separator == " " or (separator == "," and words.cell_kind(rows[-1][0]) == "number")
            return ";" if inside and len(rows[0]) == 1 and not named else separator
    return ","


def _without_footnotes(row: list[str]) -> list[str]:
    """For a row that lists times, as the header of a table of years does."""
    bare = list(map(words.without_footnote, row))
    listing = bare != row and sum(words.is_year(cell) or words.cell_kind(cell) == "date" for cell in bare) > 1
    return bare if listing and len(set(bare)) == len(set(row)) else row


def _find_header(rows: list[list[str]]) -> int:
    """The row of column names, or -1 if the data start without one."""
    filled = [index for index, row in enumerate(rows) if any(cell.strip() for cell in row)]
    if len(filled) < 2:
        raise InputError("The file has no rows of data. It needs a header and at least one row.")
    width = max(len(rows[index]) for index in filled)
    rows = [row + [""] * (width - len(row)) for row in rows]
    body = [rows[index] for index in filled[max(len(filled) // 3, 1) :]]
    kinds = {column: _usual_kind([row[column] for row in body]) for column in range(width)}
    kinds = {column: kind for column, kind in kinds.items() if kind in ("number", "date")}

    def matches(index: int) -> list[bool]:
        return [words.cell_kind(rows[index][column]) == kind for column, kind in kinds.items()]

    def fullness(index: int) -> int:
        return sum(bool(cell.strip()) for cell in rows[index])

    def is_data(index: int) -> bool:
        cells, found = [rows[index][column].strip() for column in kinds], matches(index)
        years = len(cells) > 2 and all(map(words.is_year, cells)) and cells == sorted(set(cells))
        lone_title = width > 1 and all(fullness(earlier) < 2 for earlier in range(index + 1))
        if years or lone_title or re.match(r"#|.*:\s*$", rows[index][0]):
            return False
        dated = any(ok and kind == "date" for ok, kind in zip(found, kinds.values(), strict=True))
        fits = [ok or words.cell_kind(cell) == "missing" for ok, cell in zip(found, cells, strict=True)]
        return dated or (found[:1] == [True] and 2 * sum(fits) > len(fits))

    first = next((index for index in filled if is_data(index)), filled[1])
    above = [index for index in filled if index < first]
    if not above:
        return -1
    fullest = [index for index in above if fullness(index) == max(map(fullness, above))]
    # A first row of data with one bad cell must be reported, not taken for the header.
    return next((index for index in reversed(fullest) if not any(matches(index))), fullest[-1])


def _finish(cells: pd.DataFrame, rows: list[list[str]], header: int, separator: str | None, note: str) -> Table:
    given = [" ".join(cell.split()) for cell in rows[header]] if header >= 0 else []
    notes = [note] + [f"The header is on line {header + 1}; the lines above it are skipped."] * (header > 0)
    notes += ["There is no header, so the columns are numbered."] * (header < 0)
    cells.index = cells.index + header + 2
    timed = cells.select_dtypes(["datetime", "datetimetz"]).columns
    blank = cells.index[:0] if cells.empty or len(timed) else cells.index[cells[0].to_numpy(dtype="U1") <= " "]
    blank = blank[[not "".join(row).strip() for row in cells.loc[blank].to_numpy().tolist()]] if len(blank) else blank
    inside = blank[blank < cells.index.difference(blank).max()] if len(blank) else blank
    # In a single column, a blank line between values may be a bin without a count, so it is kept.
    cells = cells.drop(blank.difference(inside) if cells.shape[1] == 1 else blank) if len(blank) else cells
    if cells.empty:
        raise InputError("The file has no rows of data. It needs a header and at least one row.")
    names: dict[int, str] = {}
    for column in range(cells.shape[1]):
        name = given[column] if column < len(given) else ""
        used = cells.index[:1] if name or column in timed else cells.index[cells[column].str.strip() != ""]
        if len(used) and column >= len(given) > 0:
            raise InputError(
                f"Line {used[0]} has more cells than the header's {len(given)}. Put quotes round cells that hold "
                "the separator, such as 1,234, or name every column."
            )
        if name in names.values():
            raise _named_twice(name)
        if len(used):
            names[column] = name or f"column {column + 1}"
    return Table(cells[list(names)].set_axis(list(names.values()), axis=1), separator, notes)
