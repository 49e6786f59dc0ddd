"""The `dhp` command: argument parsing and printing only."""

import contextlib
import functools
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import typer

from dhp_jax import __version__
from dhp_jax.cli import assess, batch, single
from dhp_jax.cli.options import expanded
from dhp_jax.messages import HawkesWarning, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (
    single.inspect,
    single.fit,
    single.forecast,
    single.simulate,
    single.sample,
    assess.compare,
    assess.backtest,
    assess.report,
    batch.batch,
):
    app.command()(expanded(_command))


def _check_platform() -> None:
    """JAX would only find that it lacks one in the middle of the work."""
    if (chosen := jax.default_device.value) in ("gpu", "tpu"):
        try:
            jax.devices(chosen)
        except RuntimeError:
            raise InputError(
                f"JAX_DEFAULT_DEVICE asks for a {chosen.upper()}, and JAX finds none. "
                "Unset it, or install JAX for that device, as the cuda extra does for NVIDIA's."
            ) from None


@contextlib.contextmanager
def _explaining_backends() -> Iterator[None]:
    """JAX's own error may have no words. It is not looked for sooner, as `inspect` needs no backend."""
    try:
        yield
    except (RuntimeError, AssertionError):
        if asked := os.environ.get("JAX_PLATFORMS"):
            try:
                jax.devices()
            except (RuntimeError, AssertionError):
                raise InputError(
                    f"JAX_PLATFORMS asks for {asked}, which JAX cannot start. Unset it, or install JAX for that device."
                ) from None
        raise


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Fit, explain and forecast counts that excite themselves."""
    if version:
        print(__version__)
    else:
        _check_platform()


def _cache_compiled_programs() -> None:
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        usual = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
        folder = Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or usual) / "dhp_jax"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return  # Without a cache, every run compiles and is otherwise the same.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def run(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with 2 on bad input."""
    show_once = functools.cache(lambda text: print(f"Warning: {text}", file=sys.stderr))
    with warnings.catch_warnings():
        warnings.simplefilter("default", HawkesWarning)
        warnings.showwarning = lambda message, *_, **__: show_once(str(message))
        try:
            with _explaining_backends():
                app(arguments, prog_name="dhp")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)


def main() -> None:
    os.environ["MPLBACKEND"] = "agg"
    gc.freeze()  # Walking the imported modules, while tracing and on exit, would cost the collector most of a second.
    if isinstance(sys.stdout, io.TextIOWrapper):  # A console that lacks a letter of some name must not stop the output.
        sys.stdout.reconfigure(errors="backslashreplace")
    _cache_compiled_programs()
    run()
