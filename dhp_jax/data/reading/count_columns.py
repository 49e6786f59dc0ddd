"""Finding the columns of counts and of covariates among those that hold numbers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dhp_jax.data.reading import words
from dhp_jax.data.reading.derived import CHANCE_STEPS, derived, fractional, named_as_rate
from dhp_jax.data.reading.numbers import numbers_in, parse_numbers
from dhp_jax.data.reading.records import count_matrix
from dhp_jax.data.reading.table import Table
from dhp_jax.messages import InputError, listed


def _describes(table: Table, name: str) -> bool:
    """Whether a column numbers or describes the bins. A name such as "weekend" or "week_n" needs values to match."""
    if words.plain(name) in words.CODE:
        return not (numbers_in(table.cells[name], words.plain_number) > 7).any()
    if re.search(words.ATTRIBUTE, name) and table.cells[name].nunique() == 1 and table.sample(name)[0] != "0":
        return True
    if words.mentions(name, words.LABEL | words.REMARK) and table.kind(name) == "missing":
        return True
    if words.mentions(name, words.LABEL):
        numbers = numbers_in(table.cells[name], words.plain_number)
        counting = np.abs(np.diff(numbers)) <= 1
        return bool(len(counting) > CHANCE_STEPS and (numbers[1:-1] > 0).all() and counting.mean() > 0.9)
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
    if long and len(observed := words.named(numeric, words.OBSERVED)) == 1:
        return observed
    if len(numeric) == 1:
        return numeric
    values = count_matrix(table, numeric, decimal)
    kept = ~derived(numeric, values) & [words.plain(name) not in words.TOTAL for name in numeric]
    if long or fractional(values[:, kept] if kept.any() else values).any():
        raise InputError(
            f"It is not clear which column holds the counts: {listed(numeric, 15)}. Name it with --count. "
            "If each row is one event, give a bin width with --bin."
        )
    return [name for name, own in zip(numeric, kept, strict=True) if own] or numeric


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
    if named_as_rate(name):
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
