"""Writing files so that a failure leaves the old one whole, and text so that a spreadsheet keeps it as text."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from dhp_jax.messages import InputError


@contextmanager
def replacing(path: Any) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    path = Path(path).expanduser()
    special = path.exists() and not path.is_file()  # A pipe or a device is written to, never replaced.
    path = path if special else path.resolve()
    draft = path if special else path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            if not special:
                os.fsync(stream.fileno())
        if not special:
            os.replace(draft, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder and the free space."
        ) from None
    finally:
        if not special and draft.exists():
            draft.unlink()


def _as_text(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def csv_text(frame: pd.DataFrame) -> str:
    safe = frame.rename(columns=_as_text)
    for position, dtype in enumerate(frame.dtypes):
        if pd.api.types.is_string_dtype(dtype):
            safe.isetitem(position, frame.iloc[:, position].map(_as_text))
    return safe.to_csv(index=False, lineterminator="\n")


def write_csv(frame: pd.DataFrame, path: Any) -> None:
    with replacing(path) as stream:
        stream.write(csv_text(frame).encode())
