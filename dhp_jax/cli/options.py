"""Options that several commands share, declared once in groups."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from dhp_jax.data.counts import Counts
from dhp_jax.data.events import Events
from dhp_jax.data.reading import read, read_events
from dhp_jax.examples import CASES_FILE
from dhp_jax.messages import InputError


def option(help: str, *names: str, panel: str | None = None) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel)


def _column(help: str) -> Any:
    return option(help, panel="Columns")


def _format(help: str, *names: str) -> Any:
    return option(help, *names, panel="Formats and repairs")


Json = Annotated[bool, option("Print one JSON object.", "--json")]
Seed = Annotated[int, typer.Option(help="Seed of the random numbers.", min=0, max=2**32 - 1)]
TestFrom = Annotated[str | None, option("Learn from bins before this date or index, and score the rest.")]
Plot = Annotated[Path | None, option("Write a picture here.")]


@dataclass
class Source:
    file: Annotated[str, typer.Argument(help="A table, '-' for standard input, or 'example' for simulated cases.")]
    time: Annotated[str | None, _column("The time column, or several: year,week or date,hour.")] = None
    count: Annotated[str | None, _column("The count column, or several.")] = None
    series: Annotated[str | None, _column("The column that names the series.")] = None
    mark: Annotated[str | None, _column("Columns that flag marked events.")] = None
    covariates: Annotated[str | None, _column("Covariate columns, as a,b.")] = None
    bin: Annotated[str | None, _column("Bin width for a log with one row an event, such as 5min.")] = None
    where: Annotated[list[str] | None, _column("Keep rows with COLUMN=VALUE. May repeat.")] = None
    cumulative: Annotated[bool, _format("The values are running totals.", "--cumulative")] = False
    gaps: Annotated[str | None, _format("Bins without a row are: zero or missing.")] = None
    duplicates: Annotated[str | None, _format("Of rows with one time keep: sum, first or last.")] = None
    negatives: Annotated[str | None, _format("Negative counts: clip or missing.")] = None
    fractions: Annotated[str | None, _format("Fractional counts: round or missing.")] = None
    blanks: Annotated[str | None, _format("Blank counts, and marks such as -, are: zero or missing.")] = None
    recode: Annotated[list[str] | None, _format("Read a mark as a count, '<5=2', or unknown, 999=. May repeat.")] = None
    day_first: Annotated[bool | None, _format("How to read 01/02/2024.", "--day-first/--month-first")] = None
    weeks: Annotated[str | None, _format("Week numbering: iso or mmwr.")] = None
    timezone: Annotated[str | None, _format("The zone of local times, such as Europe/Berlin.")] = None
    decimal: Annotated[str | None, _format("The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, _format("The text encoding, such as cp1252.")] = None
    separator: Annotated[str | None, _format("The character between columns.")] = None
    sheet: Annotated[str | None, _format("The sheet of a workbook.")] = None

    @property
    def path(self) -> Any:
        return CASES_FILE if self.file == "example" and not Path(self.file).exists() else self.file

    @property
    def stem(self) -> str:
        return "input" if self.file == "-" else Path(self.file).stem

    def _options(self, reader: Callable[..., Any]) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in inspect.signature(reader).parameters}

    def counts(self) -> Counts:
        return read(self.path, **self._options(read))

    def events(self, **window: Any) -> Events:
        return read_events(self.path, **self._options(read_events), **window)

    def check_outputs(self, *paths: Path | None) -> None:
        """Refuse, before any work is done, outputs that cannot be written or that would replace something else."""
        taken = [Path(self.path).resolve()]
        for path in filter(None, paths):
            if path.resolve() in taken:
                raise InputError(f"Writing {path} would replace the input or another output. Choose another name.")
            if not path.resolve().parent.is_dir() or path.is_dir():
                raise InputError(f"Cannot write {path}: it must name a file in a folder that exists.")
            taken.append(path.resolve())


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """A command in which each argument that is a group of options is replaced by the fields of that group."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if dataclasses.is_dataclass(each.annotation)
    }
    flat = [each for name, each in own.items() if name not in groups]
    flat += [each for group in groups.values() for each in inspect.signature(group).parameters.values()]

    @functools.wraps(command)
    def call(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        command(**given)

    call.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in flat}
    return call
