"""Choosing the rows to keep, and the column that names their series."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.reading import words
from dhp_jax.data.reading.numbers import distinct
from dhp_jax.data.reading.table import Table, as_text
from dhp_jax.messages import InputError, counted, listed

_FAILED = re.compile(r"#[A-Z/0]+[!?]|#N/?[AV]|#{4,}")  # What a spreadsheet shows in place of a value.


def as_names(names: str | Sequence[str] | None, table: Table, option: str) -> list[str]:
    """The columns named in a list, or in one text with commas."""
    if isinstance(names, str):
        names = [names] if names in table.names else [name.strip() for name in names.split(",") if name.strip()]
    return [table.find(name, option) for name in names or []]


def keep_rows(table: Table, where: Mapping[str, Any] | Sequence[str] | str | None) -> list[str]:
    """Keep the rows that match, and return the columns used. Several values for one column are alternatives."""
    wanted: dict[str, list[str]] = {}
    if isinstance(where, Mapping):
        pairs = [(name, as_text(v)) for name, values in where.items() for v in np.atleast_1d(values).tolist()]
    else:
        conditions = [where] if isinstance(where, str) else list(where or [])
        if bad := [condition for condition in conditions if "=" not in condition]:
            raise InputError(f"Cannot read the condition {bad[0]!r}. Write it as COLUMN=VALUE.")
        pairs = [condition.partition("=")[::2] for condition in conditions]
    for name, value in pairs:
        wanted.setdefault(table.find(name.strip(), "--where"), []).append(value.strip())
    for name, values in wanted.items():
        codes, texts = distinct(table.cells[name])
        matches = np.zeros(len(texts), bool)
        for value in values:
            found = [text == value if value in texts else text.casefold() == value.casefold() for text in texts]
            if not any(found):
                raise InputError(f"No row has {name}={value}. Its values are: {listed(sorted(set(texts)), 20)}.")
            matches |= found
        table.cells = table.cells[matches[codes]]
        table.notes.append(f"Kept the {counted(len(table.cells), 'row')} where {name} is {' or '.join(values)}.")
    return list(wanted)


def drop_remarks(table: Table, key: str) -> None:
    """Drop rows of totals, repeated headers and notes under the data, none of which has a time in column `key`."""
    cells = table.cells
    if cells[key].dtype.kind != "O":
        return
    initials = cells[key].to_numpy(dtype="U1", na_value="")
    dropped, last = list[int](), len(cells) - 1
    for row in np.flatnonzero((initials < "0") | (initials > "9"))[::-1]:
        texts = [as_text(cell).strip() for cell in cells.iloc[row].tolist()]
        own = texts[table.names.index(key)]
        if words.cell_kind(own) in ("date", "number"):
            if row < last - 50 and not dropped:
                break
            continue
        total = words.plain(own) == "all" or any(words.mentions(text, words.TOTAL) for text in texts)
        footnote = row == last and not any(words.cell_kind(text) == "number" for text in texts)
        if total or footnote or texts == table.names or (own.startswith("#") and not _FAILED.fullmatch(own)):
            dropped.append(cells.index[row])
            last -= row == last
    if dropped:
        table.cells = cells.drop(dropped)
        table.notes.append(f"Skipped totals or remarks on line {listed(sorted(set(dropped)))}.")
    if table.cells.empty:
        raise InputError(f"No row has a time in the column {key!r}. Name the right column with --time.")


def drop_footnotes(table: Table, key: str) -> None:
    """Drop the marks on times, such as those of provisional years."""
    marked = [text for text in table.sample(key) if words.without_footnote(text) != text]
    if marked:
        table.cells = table.cells.assign(**{key: table.cells[key].map(as_text).map(words.without_footnote)})
        table.notes.append(f"Footnote marks on times are ignored, as in {marked[-1]!r}.")


def find_series_column(table: Table, times: pd.Index, names: Sequence[str]) -> list[str]:
    """Where times repeat, the one column that tells their rows apart."""
    if not times.has_duplicates:
        return []
    moments = pd.factorize(times)[0].astype(np.int64)
    groups = {name: pd.factorize(table.cells[name])[0] for name in names}
    groups = {name: codes for name, codes in groups.items() if 0 < codes.max() < len(codes) / 2}
    numeric = [name for name in groups if table.kind(name) != "text"]
    repeats = {name: pd.Index(moments * len(codes) + codes).duplicated().mean() for name, codes in groups.items()}
    # A column of numbers passes for codes only if it gives a full table; a measurement would not.
    fitting = [name for name in groups if name not in numeric and repeats[name] < 0.1] or [
        name
        for name in numeric
        if not repeats[name] and (groups[name].max() + 1) * (moments.max() + 1) < 1.5 * len(moments)
    ]
    alike = [name for name in groups if fitting and (groups[name] == groups[fitting[0]]).all()]
    if fitting and set(fitting) <= set(alike):
        for name in words.named([name for name in alike if name != fitting[0]], words.PLACE_CODE)[:1]:
            table.notes.append(f"To name the series by {name!r}, pass it as --series.")
        return fitting[:1]
    if varying := [name for name in groups if name not in numeric]:
        raise InputError(
            f"Times repeat, and the rows differ in {listed(varying)}. Name the column of series with --series and "
            "narrow the others with --where COLUMN=VALUE. If each row is one event, give a bin width with --bin."
        )
    return []
