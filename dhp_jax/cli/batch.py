"""The command that fits every series of a file apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from dhp_jax.cli.choices import Choice
from dhp_jax.cli.options import Json, Seed, Source, option
from dhp_jax.cli.printing import data_record, emit, wrote
from dhp_jax.messages import InputError, show_progress, warn, with_example
from dhp_jax.output.files import write_csv
from dhp_jax.output.tables import show_frame
from dhp_jax.workflows.batch.fits import USUALLY_CHECKED
from dhp_jax.workflows.batch.running import fit_many


@contextmanager
def _connected(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address, timeout=15)
    except ImportError:
        raise InputError("--scheduler needs dask. Install this package with its cluster extra.") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {address} ({error}). Start one, or check the address."
        ) from None
    with client:
        yield client


def _warn_of(misfits: dict[str, list[str]], n_fitted: int) -> None:
    found = with_example({name: said[0] for name, said in misfits.items()})
    others = f" Only {USUALLY_CHECKED} of the {n_fitted:,} series were checked." * (n_fitted > USUALLY_CHECKED)
    warn(f"The counts vary too much in {found}{others}")


def batch(
    source: Source,
    choice: Choice,
    out: Annotated[Path | None, option("Where the table of fits goes. Default: NAME_fits.csv.")] = None,
    horizon: Annotated[int | None, option("Also forecast this many bins, into OUT_forecasts.csv.")] = None,
    scheduler: Annotated[str | None, option("The address of a dask scheduler.")] = None,
    memory: Annotated[float | None, option("GB for the chunks being fitted. Default: 1, or more on a GPU.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Fit each series of a file alone. Finished work is kept in OUT.parts, so running again resumes."""
    out = out or Path(f"{source.stem}_fits.csv")
    forecasts = None if horizon is None else out.with_name(f"{out.stem}_forecasts.csv")
    source.check_outputs(out, forecasts)
    if choice.fitting != Choice().fitting or choice.adjacency or choice.offset:
        raise InputError("dhp batch fits each series alone, with no penalty, cap or neighbours. Use dhp fit for those.")
    with show_progress(), _connected(scheduler) as client:
        data = source.counts()
        model = choice.build(data, alone=True)
        fits = fit_many(data, model, client=client, checkpoint=f"{out}.parts", memory=memory and memory * 1e9)
        table = fits.table()
        write_csv(table.reset_index(), out)
        wrote("the fits", out)
        if horizon is not None:
            write_csv(fits.forecast(horizon, key=seed).drop(columns="name", errors="ignore"), forecasts)
            wrote("the forecasts", forecasts)
        if misfits := fits.misfits():
            _warn_of(misfits, len(fits) - len(fits.failures))
    record = data_record(data) | {"n_failed": len(fits.failures), "n_resumed": fits.resumed, "fits": table}
    record["misfits"] = misfits
    if as_json:  # This asks every fit again.
        record["warnings"] = fits.doubts()
    emit(as_json, record, fits, show_frame(table.iloc[:, :6].drop(columns="error"), most=20))
