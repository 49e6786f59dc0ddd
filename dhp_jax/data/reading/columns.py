"""Finding which rows and columns hold what."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.reading import words
from dhp_jax.data.reading.numbers import distinct, numbers_in, parse_numbers
from dhp_jax.data.reading.records import count_matrix
from dhp_jax.data.reading.table import Table, as_text
from dhp_jax.messages import InputError, counted, listed

_DERIVED = r"rate|in[cz]iden|per|share|%|cum|avg|average|mean|smooth|log"
_CHANCE_STEPS = 5  # With no more counts above zero, one column could add up another by chance.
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
        total = any(words.mentions(text, words.TOTAL) for text in texts)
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
    if fitting and all((groups[name] == groups[fitting[0]]).all() for name in fitting):
        return fitting[:1]
    if varying := [name for name in groups if name not in numeric]:
        raise InputError(
            f"Times repeat, and the rows differ in {listed(varying)}. Name the column of series with --series and "
            "narrow the others with --where COLUMN=VALUE. If each row is one event, give a bin width with --bin."
        )
    return []


def _running_totals(values: np.ndarray) -> list[bool]:
    """For each column, whether it adds up another, down the rows or up them."""
    earlier, later = values[:-1].T, values[1:].T
    full = (values >= 0).all(0) & ((values > 0).sum(0) > _CHANCE_STEPS)
    steps = {each.tobytes() for each in (*later[full], *(0.0 - earlier[full]))}
    return [each.tobytes() in steps for each in later - earlier]


def _describes(table: Table, name: str) -> bool:
    """Whether a column numbers or describes the bins. A name such as "weekend" or "week_n" needs values to match."""
    if words.plain(name) in words.CODE:
        return not (numbers_in(table.cells[name], words.plain_number) > 7).any()
    if words.mentions(name, words.LABEL | words.REMARK) and table.kind(name) == "missing":
        return True
    if words.mentions(name, words.LABEL):
        numbers = numbers_in(table.cells[name], words.plain_number)
        counting = np.abs(np.diff(numbers)) <= 1
        return bool(len(counting) > _CHANCE_STEPS and (numbers[1:-1] > 0).all() and counting.mean() > 0.9)
    return words.plain(name) in words.NO_COUNT or re.fullmatch(words.WEATHER, words.plain(name)) is not None


def find_count_columns(table: Table, numeric: list[str], long: bool, decimal: str | None) -> list[str]:
    """The only numeric column that may hold counts, or all of them as the series of a wide table."""
    if not numeric:
        for name in words.named(table.names, words.COUNT):
            if "number" in map(words.cell_kind, table.sample(name)):
                parse_numbers(table, name, decimal, whole=True)  # This names the marks that outnumber the counts.
        raise InputError(
            "No column holds counts. If each row is one event, give a bin width, as in --bin 1D (or --bin 1, if the "
            "times are plain numbers)."
        )
    numeric = [name for name in numeric if not _describes(table, name)] or numeric
    if len(numeric) == 1:
        return numeric
    values = count_matrix(table, numeric, decimal)
    if long or ((values % 1 > 0).mean(0) > 0.2).any():
        raise InputError(
            f"It is not clear which column holds the counts: {listed(numeric, 15)}. Name it with --count. "
            "If each row is one event, give a bin width with --bin."
        )
    totals = zip(numeric, _running_totals(values), strict=True)
    return [name for name, running in totals if not running and words.plain(name) not in words.TOTAL] or numeric


def _against_covariate(table: Table, name: str, counts: np.ndarray, decimal: str | None) -> str | None:
    """Why a column is not taken unasked. Other counts, and rates of these, would give the answer away."""
    try:
        values = parse_numbers(table, name, decimal)
    except InputError:
        return "a cell is not clearly a number"
    if not (known := np.isfinite(values)).all():
        return f"no value on line {table.cells.index[known.argmin()]}"
    if not np.ptp(values):
        return "it never changes"
    if not (np.isin(values, (0, 1)).all() or (values < 0).any() or (values % 1 > 0).any()):
        return "whole numbers, which may be other counts"
    if re.search(_DERIVED, name.lower().replace("temper", "")):
        return "by its name, it may be worked out from the counts"
    if abs(pd.Series(values).rank().corr(pd.Series(counts).rank())) > 0.9:
        return "it follows the counts so closely that it may be worked out from them"
    return None


def find_covariates(
    table: Table, names: Sequence[str], counts: np.ndarray, decimal: str | None
) -> tuple[list[str], dict[str, str]]:
    """The complete columns of flags or measurements, and the reason against each of the others."""
    reasons = {name: why for name in names if (why := _against_covariate(table, name, counts, decimal))}
    return [name for name in names if name not in reasons], reasons
