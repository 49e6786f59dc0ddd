"""Tables whose rows are years, months or days, with the parts of each in the header. They become long tables."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from dhp_jax.data.reading import words
from dhp_jax.data.reading.numbers import numbers_in
from dhp_jax.data.reading.periods import calendar_dates, period_number
from dhp_jax.data.reading.records import Roles, count_matrix, unpadded
from dhp_jax.data.reading.table import Table
from dhp_jax.messages import InputError


def stack_parts(table: Table, roles: Roles, decimal: str | None) -> Roles | None:
    """Give each count in such a table a row of its own, and return the roles that suit it. None for any other."""
    if roles.count or roles.time is not None or (found := _parts(table, roles)) is None:
        return None
    part, across = found
    values, rest = count_matrix(table, across, decimal), table.cells.drop(columns=across)
    unreal = np.zeros(values.shape, bool)
    if part == "day":
        unreal = _unreal_days(table)
        if not unreal.any() or not np.isnan(values[unreal]).all():  # They are 31 numbered series.
            return None
    if part == "week" and len(across) == 53:
        years = rest[words.named(table.names, words.YEAR)[0]]
        unreal[:, -1] = ~years.isin(years[values[:, -1] > 0])
    table.notes.append(f"The columns {across[0]} to {across[-1]} give the {part} of each count.")
    labels = [_clock(name) or name for name in across]
    rows = rest.iloc[np.arange(len(rest)).repeat(len(across))]
    table.cells = rows.assign(**{part: np.tile(labels, len(rest)), "count": values.ravel()})[~unreal.ravel()]
    return replace(roles, count=["count"], covariates=roles.covariates or [])


def within_known(table: Table, times: pd.Index) -> pd.Index:
    """Drop the blank cells that pad a stacked table's first and last rows, and return the times of the others."""
    if table.cells["count"].isna().all():
        raise InputError("The table has no counts in it. Check the export.")
    kept = unpadded(times, table.cells["count"].to_numpy())
    table.cells = table.cells[kept]
    return times[kept]


def _clock(name: str) -> str | None:
    """The time of day in a name such as 14:00 or 2 PM, or the start of a range of those."""
    time = r"(\d\d?)(?=:|\s*[ap]m)(:\d\d)?(?::00)?\s*([ap]m)?"
    match = re.fullmatch(rf"{time}(\s*[-\u2013]\s*{time})?", name.lower())
    return match and f"{match[1]}{match[2] or ':00'}{match[3] or ''}"


def _parts(table: Table, roles: Roles) -> tuple[str, list[str]] | None:
    """What the parts are called, and their columns."""
    names = [name for name in table.names if name not in roles.taken]
    years, months = words.named(table.names, words.YEAR), words.named(table.names, words.MONTH)
    clocks = [name for name in names if _clock(name)]
    dated = years and years[0] in names and any(map(words.is_year, table.sample(years[0])))
    periods = [name for name in names if period_number(name)] if dated else []
    if len(clocks) <= 2 and list(map(period_number, periods)) != list(range(1, max(len(periods), 12) + 1)):
        return None
    if any(table.kind(name) == "date" for name in names if name not in clocks + periods):
        return ("time of day", clocks) if len(clocks) > 2 else None
    if months or words.named(table.names, words.WEEK | words.QUARTER | words.TIME):
        return ("day", periods) if months and len(periods) == 31 else None
    # Numbered columns may be yearly series. With the years first, it is one series unless others are asked for.
    if len(periods) not in (12, 52, 53) or (periods[0].isdigit() and table.cells[years[0]].is_unique):
        return None
    return ("month" if len(periods) == 12 else "week", periods) if years[0] != table.names[0] or roles.series else None


def _unreal_days(table: Table) -> np.ndarray:
    """For each row and each day from 1 to 31, whether its month lacks that day."""
    year, month = (table.cells[words.named(table.names, unit)[0]] for unit in (words.YEAR, words.MONTH))
    years = pd.Series(numbers_in(year, words.plain_number)).ffill().to_numpy()
    months = numbers_in(month, period_number)
    return np.arange(1, 32) > calendar_dates(years, months).days_in_month.to_numpy()[:, None]
