"""Columns of numbers, flags and labels."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dhp_jax.data.reading import words
from dhp_jax.data.reading.table import Table, as_text
from dhp_jax.messages import InputError, choose, listed, warn

_STYLES = {
    point: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}}|\d+|(?=\{point}\d))(\{point}\d*)?(e[-+]?\d+)?"
    )
    for point, group in (".,", ",.")
}


def distinct(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each cell as an index into the distinct texts, so that each text is examined once."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return codes, [as_text(value).strip() for value in values.tolist()]


def numbers_in(column: pd.Series, number: Callable[[str], float | None]) -> np.ndarray:
    """With NaN for each cell in which `number` finds none."""
    codes, texts = distinct(column)
    return np.array([number(text) for text in texts], float)[codes]


def refuse(column: pd.Series, bad: np.ndarray, problem: str, remedy: str) -> InputError:
    """An error that names the first bad cell."""
    first, others = int(np.argmax(bad)), int(bad.sum()) - 1
    more = f" ({others} more like it)" * (others > 0)
    return InputError(
        f"Line {column.index[first]}, column {column.name!r}: {column.iloc[first]!r} {problem}{more}. {remedy}"
    )


def recode_counts(table: Table, recode: Mapping[Any, Any] | Sequence[str] | str | None) -> None:
    """Have each of these texts read as another count, or as a blank, in the columns that turn out to hold counts."""
    if not isinstance(recode, Mapping):
        pairs = [pair.rpartition("=") for pair in ([recode] if isinstance(recode, str) else recode or [])]
        if bad := [count for _, equals, count in pairs if not equals]:
            raise InputError(f"Cannot read {bad[0]!r} for --recode. Write it as TEXT=COUNT, or TEXT= if it is unknown.")
        recode = {text: count for text, _, count in pairs}
    for text, count in ((as_text(each).strip() for each in pair) for pair in recode.items()):
        if not text:
            raise InputError("--recode needs a text to replace. To read blank counts as 0, pass --blanks zero.")
        if not (count.isdecimal() or count.casefold() in words.MISSING):
            raise InputError(f"Cannot recode {text!r} as {count!r}. Give a whole number, or nothing if it is unknown.")
        table.recoded[text] = count if count.isdecimal() else ""
        table.notes.append(f"A count of {text!r} is read as {table.recoded[text] or 'missing'}.")


def _recoded(table: Table, name: str) -> Table:
    codes, texts = distinct(table.cells[name])
    column = np.array(
        [table.recoded.get(text, table.recoded.get(text.removesuffix(".0"), text)) for text in texts], object
    )[codes]
    return replace(table, cells=table.cells.assign(**{name: column}))


def _tidy(text: str) -> str:
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(\D|$))", "", text).replace("\u2212", "-").lower()


def _readings(texts: list[str]) -> dict[str, np.ndarray]:
    """The values under each decimal mark, with infinity where a text is not a number under it."""

    def value(text: str, point: str) -> float:
        if text in words.MISSING:
            return np.nan
        grouping = "," if point == "." else "."
        return float(text.replace(grouping, "").replace(point, ".")) if _STYLES[point].fullmatch(text) else np.inf

    return {point: np.array([value(_tidy(text), point) for text in texts]) for point in _STYLES}


def _mark_used_elsewhere(table: Table) -> str | None:
    texts = [text for name in table.names[:50] for text in table.sample(name) if words.cell_kind(text) == "number"]
    fitting = [point for point, values in _readings(texts).items() if not np.isinf(values).any()]
    return fitting[0] if len(fitting) == 1 else "." if table.separator == "," else None


def parse_numbers(table: Table, name: str, decimal: str | None = None, whole: bool = False) -> np.ndarray:
    """A column as floats, with NaN for the usual missing-value marks. `whole` says that it should hold counts."""
    table = _recoded(table, name) if whole and table.recoded else table
    column = table.cells[name]
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    if decimal != "," and any(re.search(r"\.(\d\d?|\d{4,})$", text) for text in table.sample(name)):
        try:  # Plain decimals, the common case for long columns, need no second look.
            return column.to_numpy().astype(float)
        except ValueError:
            pass
    codes, texts = distinct(column)
    readings = _readings(texts)
    if decimal is not None:
        choose("decimal mark", decimal, readings)
        readings = {decimal: readings[decimal]}
    point = min(readings, key=lambda point: np.isinf(readings[point]).sum())
    if (bad := np.isinf(readings[point])[codes]).any():
        given = shlex.quote(texts[codes[bad.argmax()]] + "=")
        mark = f" If it is a mark, --recode {given} reads it as missing, and a count after the = as that count."
        raise refuse(column, bad, "is not a number", "Correct it, or leave it blank if unknown." + mark * whole)
    if decimal is None and not np.isinf(readings[","]).any() and not np.isinf(readings["."]).any():
        differs = np.nan_to_num(readings["."] - readings[","]) != 0
        if differs.any():
            # Beside plain small counts, 1.234 is a thousand and more; a column of decimals has the mark throughout.
            grouped = whole and any(text.isdigit() and text != "0" for text in texts)
            larger = max(readings, key=lambda point: np.nansum(np.abs(readings[point])))
            if (settled := _mark_used_elsewhere(table) or (larger if grouped else None)) is None:
                raise refuse(
                    column, differs[codes], "could be a fraction or thousands", "Pass --decimal . or --decimal ,"
                )
            point = settled
    return readings[point][codes]


def parse_labels(column: pd.Series) -> pd.Categorical:
    """Series names, kept as text so that 03401 keeps its zero. Whole numbers are put in numeric order."""
    codes, texts = distinct(column)
    if "" in texts:
        raise refuse(column, np.array([not text for text in texts])[codes], "names no series", "Fill it in.")
    texts = [unicodedata.normalize("NFKC" if text.isdecimal() else "NFC", text) for text in texts]
    names = sorted(set(texts), key=lambda text: (int(text) if text.isdecimal() else np.inf, text))
    alike = pd.Index([unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names])
    if alike.has_duplicates:
        shown = listed([repr(name) for name in np.array(names)[alike.duplicated(keep=False)].tolist()])
        warn(f"Column {column.name!r} has names that look alike but are kept apart: {shown}. Spell each one way.")
    return pd.Categorical.from_codes(pd.Index(names).get_indexer(texts)[codes], names)


def parse_marks(column: pd.Series) -> dict[str, np.ndarray]:
    """One 0/1 mark from a yes/no column. From categories, one mark for each but the most common."""
    codes, texts = distinct(column)
    keys = [words.plain(re.sub(r"[.,]0+$", "", text)) for text in texts]
    if all(key in words.TRUE | words.FALSE for key in keys):
        return {str(column.name): np.array([key in words.TRUE for key in keys])[codes]}
    absent = np.array([text.casefold() in words.MISSING for text in texts])
    if absent.any() or len(texts) > 10:
        bad = absent[codes] if absent.any() else np.array([key not in words.TRUE | words.FALSE for key in keys])[codes]
        raise refuse(column, bad, "is not a mark", "Use 0 and 1, yes and no, or up to 10 categories, on every row.")
    labels = parse_labels(column)
    usual = labels.value_counts().idxmax()
    return {f"{column.name}={name}": np.asarray(labels == name) for name in labels.categories if name != usual}
