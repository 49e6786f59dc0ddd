"""Writes python.md and commands.md from the signatures, docstrings and help texts of the package."""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import typer

import dhp_jax as dhp
from dhp_jax import bayes
from dhp_jax.assessment.held_out import Score
from dhp_jax.cli import app
from dhp_jax.continuous.results import EventResult
from dhp_jax.results.checks import Calibration
from dhp_jax.results.result import Result
from dhp_jax.workflows.backtesting import Backtest
from dhp_jax.workflows.batch.fits import Fits
from dhp_jax.workflows.comparing import Comparison

MODULES = {
    "dhp": dhp,
    "dhp.models": dhp.models,
    "dhp.parts": dhp.parts,
    "dhp.continuous": dhp.continuous,
    "dhp.bayes": bayes,
    "dhp.examples": dhp.examples,
}
BUILT_BY_USERS = (dhp.parts.Part, dhp.Counts, bayes.CountSeries)
SHARED = (Result, EventResult)
WITH_METHODS = (dhp.parts.Part, dhp.Hawkes, dhp.continuous.Process)


def call(name, function):
    shown = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        default = "" if each.default is each.empty else f"={each.default!r}"
        shown += [stars + each.name + ("=..." if "<" in default else default)] * (each.name != "self")
    return f"{name}({', '.join(shown)})"


def prose(thing):
    text = thing.__doc__ or ""
    if dataclasses.is_dataclass(thing) and text.startswith(f"{thing.__name__}("):
        return ""
    head, _, arguments = inspect.cleandoc(text).partition("Args:\n")
    lines = (line[4:] for line in arguments.splitlines())
    return (
        head + "\n".join(line[2:] if line[0] == " " else "- `" + line.replace(":", "`:", 1) for line in lines)
    ).strip()


def members(cls):
    for name in sorted(dir(cls)):
        owners = [base for base in cls.__mro__ if name in vars(base) and base.__module__.startswith("dhp_jax")]
        shared = any(base in SHARED and base is not cls for base in owners)
        inherited = shared or (issubclass(cls, dhp.parts.Part) and owners[:1] != [cls])
        if name.startswith("_") or not owners or inherited:
            continue
        member = getattr(cls, name)
        texts = (vars(base)[name].__doc__ for base in owners if vars(base)[name] is not None)
        line = " ".join((inspect.getdoc(member) or next(filter(None, texts), "")).split("\n\n")[0].split())
        if inspect.isroutine(member) and not isinstance(member, cached_property):
            yield f"- `{call(name, member)}` {line}".rstrip()
        elif isinstance(member, property | cached_property):
            yield f"- `{name}` {line}".rstrip()


def entry(name, thing):
    if not inspect.isclass(thing):
        return [f"### {name}", f"`{call(name, thing)}`", prose(thing)] if inspect.isfunction(thing) else []
    built = issubclass(thing, BUILT_BY_USERS) and not inspect.isabstract(thing)
    listed = thing in WITH_METHODS or not issubclass(thing, dhp.parts.Part)
    return [
        f"### {name}",
        f"`{call(name, thing.__init__)}`" if built else "",
        prose(thing),
        *(
            f"It has everything under [{base.__name__}](#{base.__name__.lower()})."
            for base in thing.__mro__[1:]
            if base in SHARED
        ),
        "\n".join(members(thing)) * listed,
    ]


def python_page():
    blocks = ["# Python reference", "Written by `docs/make_reference.py`. A `key` is a JAX key or an integer seed."]
    for title, module in MODULES.items():
        names = [name for name in module.__all__ if module is dhp or name not in dhp.__all__ or "cont" in title]
        blocks += [f"## {title}", *(block for name in names for block in entry(name, getattr(module, name)))]
    blocks.append("## Other results")
    blocks += [
        block for cls in (*SHARED, Score, Calibration, Comparison, Backtest, Fits) for block in entry(cls.__name__, cls)
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def table(options):
    rows = [
        f"| `{'/'.join([*each.opts, *each.secondary_opts])}` | {each.help} | {each.default or ''} |" for each in options
    ]
    return "\n".join(["| Option | Meaning | Default |", "|---|---|---|", *rows])


def commands_page():
    commands = typer.main.get_command(app).commands
    blocks = [
        "# Command reference",
        "Written by `docs/make_reference.py`. Each command takes a file: a table, `-` for standard input, or "
        "`example` for simulated cases. With `--json`, standard output is one object. Progress and warnings go to "
        "standard error. Bad input exits with status 2.",
    ]
    groups = {}
    for name, command in commands.items():
        options = [each for each in command.params if each.opts[0].startswith("--")]
        blocks += [f"## dhp {name}", command.help, table(each for each in options if not each.rich_help_panel)]
        for each in options:
            groups.setdefault(each.rich_help_panel, {})[each.name] = each
    for panel, options in groups.items():
        blocks += [f"## Options: {panel.lower()}", table(options.values())] if panel else []
    return "\n\n".join(blocks) + "\n"


PAGES = {"python.md": python_page, "commands.md": commands_page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        Path(__file__).with_name(name).write_text(page(), encoding="utf-8")
