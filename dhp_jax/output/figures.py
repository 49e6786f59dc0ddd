"""What all plots share. Matplotlib is imported only when one is made."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from dhp_jax.data.counts import Counts
from dhp_jax.data.grid import TimeGrid
from dhp_jax.messages import choose
from dhp_jax.output.files import replacing
from dhp_jax.output.lettering import add_fonts, literal, without_letter_warnings

BLUE, ORANGE = "#1f6fb2", "#d9730d"
MOST_PANELS = 6


_narrow = ContextVar("narrow", default=False)


@contextmanager
def narrow(enabled: bool) -> Iterator[None]:
    """Lay the figures made inside the block out in one column, for a phone."""
    token = _narrow.set(enabled)
    try:
        yield
    finally:
        _narrow.reset(token)


@contextmanager
def default_style() -> Iterator[None]:
    import matplotlib.pyplot as plt

    plt.close(plt.figure())  # A notebook sets its display up at the first figure, and leaving a style would undo that.
    with plt.style.context("default"):
        yield


def ink() -> str:
    """The grey of observed counts and of guide lines. It is pale under a style whose text is."""
    from matplotlib import colors, rcParams

    return "#cccccc" if np.mean(colors.to_rgb(rcParams["text.color"])) > 0.5 else "#444444"


def panels(
    count: int, columns: int = 1, size: tuple[float, float] = (9.0, 2.9), **options: Any
) -> tuple[Any, list[Any]]:
    import matplotlib.pyplot as plt

    columns, size = (1, (4.6, min(size[1], 3.9))) if _narrow.get() else (min(columns, count), size)
    rows = -(-count // columns)
    figsize = (size[0] * columns, size[1] * rows + 0.4)
    figure, axes = plt.subplots(rows, columns, figsize=figsize, layout="constrained", squeeze=False, **options)
    for index, axis in enumerate(axes.flat):
        axis.spines[["top", "right"]].set_visible(False)
        axis.set_visible(index < count)
    return figure, list(axes.flat[:count])


def series_panels(data: Counts, series: Sequence[str] | None) -> tuple[Any, list[tuple[int, Any]]]:
    """A panel for each chosen series, by default the busiest few."""
    for name in series or []:
        choose("series", name, data.series)
    busiest = sorted(np.argsort(-data.totals(), kind="stable")[:MOST_PANELS].tolist())
    columns = [data.series.index(name) for name in series] if series else busiest
    figure, axes = panels(len(columns), *((2, (5.5, 2.5)) if len(columns) > 2 else ()))
    for column, axis in zip(columns, axes, strict=True):
        axis.set_title(literal(data.series[column]) * (data.n_series > 1), loc="left", fontsize="medium")
    if len(columns) < data.n_series and not series:
        figure.suptitle(f"The {len(columns)} busiest of {data.n_series} series")
    return figure, list(zip(columns, axes, strict=True))


def legend_below(figure: Any, most_columns: int = 3) -> None:
    """That of the first panel. Inside the axes it would cover data, and its markers would pass for some."""
    columns = -(-most_columns // 2) if _narrow.get() else most_columns
    figure.legend(*figure.axes[0].get_legend_handles_labels(), frameon=False, ncols=columns, loc="outside lower center")


def time_axis(axis: Any, times: pd.Index) -> Any:
    """Set an axis up for these times, and return them in a form it can draw."""
    if not isinstance(times, pd.DatetimeIndex):
        axis.set_xlabel("time")
        return times.to_numpy()
    import matplotlib.dates as dates

    # Matplotlib takes clock times for UTC, and would move them to the zone in its settings.
    axis.xaxis.set_major_locator(locator := dates.AutoDateLocator(UTC, minticks=3, maxticks=8))
    axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, UTC))
    return times.tz_localize(None).to_numpy()


def lag_unit(grid: TimeGrid, max_lag: int) -> tuple[float, str]:
    """The length of a bin in the unit that suits a span of lags, and the name of that unit."""
    if grid.seconds is None:
        return 1.0, "bins"
    units = [(86_400 * 365.25, "years"), (86_400 * 7, "weeks"), (86_400, "days"), (3600, "hours"), (60, "minutes")]
    suitable = (
        (s, name) for s, name in units if grid.seconds * max_lag >= 3 * s and (name != "weeks" or grid.seconds >= s)
    )
    seconds, name = next(suitable, (1, "seconds"))
    return grid.seconds / seconds, name


def per_window(grid: TimeGrid, window: int) -> str:
    length, unit = lag_unit(grid, window)
    return (
        f"count per {grid.describe().removeprefix('1 ') if grid.dated else 'bin'}"
        if window == 1
        else f"count per {length * window:.3g} {unit}"
    )


def round_window(grid: TimeGrid, n_bins: int, most: int) -> int:
    """How many bins to sum so that at most `most` points are drawn: whole hours, days or weeks where possible."""
    least = -(-n_bins // most)
    rounds = [] if grid.seconds is None else [seconds / grid.seconds for seconds in (3600, 86_400, 604_800, 2_419_200)]
    return 1 if least == 1 else next((int(size) for size in rounds if size >= least and size % 1 == 0), least)


def window_sums(data: Counts, window: int) -> tuple[pd.Index, np.ndarray]:
    """Counts summed over whole windows that end with the data."""
    size = data.n_bins // window
    recent = data[data.n_bins - size * window :]
    sums = np.zeros((size, data.n_series))
    np.add.at(sums, (recent.entries.bins // window, recent.entries.series), recent.entries.counts)
    return recent.timeline.labels(np.arange(size) * window), sums


def save_and_close(figure: Any, stream: IO[bytes], kind: str, dpi: int) -> None:
    import matplotlib.pyplot as plt

    with without_letter_warnings():
        figure.savefig(stream, format=kind, dpi=dpi)
    plt.close(figure)


def finish(figure: Any, path: Any) -> Any:
    """Return the figure. With a path, save it first, and close it."""
    add_fonts(figure)
    if path is not None:
        kind = Path(path).suffix.lstrip(".").lower() or "png"
        choose("picture format", kind, figure.canvas.get_supported_filetypes())
        with replacing(path) as stream:
            save_and_close(figure, stream, kind, 120)
    return figure
