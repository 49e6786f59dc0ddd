"""How the package speaks to its user: one error, one warning and a progress display."""

import importlib.util
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class InputError(ValueError):
    """Data or arguments that cannot be used. The message names the cause and a remedy."""


class HawkesWarning(UserWarning):
    """A result was produced, but something about it deserves attention."""


WARNING = "Warning: "  # Saved counts hold notes that begin so, and the report knows them by it.
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def warn(message: str) -> None:
    if (notes := _notes.get()) is not None:
        notes.append(WARNING + message)
    warnings.warn(message, HawkesWarning, stacklevel=3)


@contextmanager
def noted_in(notes: list[str]) -> Iterator[None]:
    """Warnings raised inside the block are shown as usual, and also added to these notes."""
    token = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(token)


def warnings_among(notes: Iterable[str]) -> list[str]:
    return [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]


@contextmanager
def recorded() -> Iterator[list[str]]:
    """Collect, in place of showing, the warnings raised inside the block. The list is filled when the block ends."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=HawkesWarning) as caught:
        yield messages
    messages += [str(each.message) for each in caught or () if each.category is HawkesWarning]


def listed(items: Iterable[object], most: int = 6) -> str:
    """The first few items, for use in a sentence."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def with_example(reasons: Mapping[str, str]) -> str:
    """The first few names, and the reason of the first, to end a sentence."""
    return f"{listed(reasons)}. The first: {next(iter(reasons.values()))}"


def counted(number: int, one: str, many: str = "") -> str:
    """The number with the words that agree with it. By default, `many` adds an s."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def rounded(expected: float, decimals: int = 1) -> str:
    """An expected count with that many decimals, or with two significant digits if it is too small for them."""
    return f"{expected:#.2g}" if 0 < expected < 10 ** (1 - decimals) / 2 else f"{expected:,.{decimals}f}"


def choose(what: str, name: object, options: Iterable[object]) -> None:
    """Refuse a name that is not among the options."""
    options = list(options)
    if name not in options:
        raise InputError(f"Unknown {what} {name!r}. Choose from: {listed(options, 30) or 'none are available'}.")


def require_whole(what: str, value: Any, least: int = 1) -> None:
    if not hasattr(value, "__index__") or value < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")


_display: ContextVar[Any] = ContextVar("display", default=None)


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[None]:
    """Show the progress of long work done inside the block, on standard error."""
    if not enabled or _display.get() is not None:
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (SpinnerColumn(), *Progress.get_default_columns()[:2], TimeElapsedColumn())
    live = importlib.util.find_spec("ipywidgets") if console.is_jupyter else console.is_terminal
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, disable=not live) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


@contextmanager
def task(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A step of long work. Yields a function to call with the number of units just finished."""
    display = _display.get()
    if display is None:
        yield lambda done: None
        return
    if display.disable and total is not None:  # A log file gets one line for each counted step, not a bar.
        display.console.print(f"{description}...", markup=False, highlight=False)
    handle = display.add_task(description, total=total)
    try:
        yield lambda done: display.advance(handle, done)
    finally:
        display.remove_task(handle)
