"""The saved-fit format: a ZIP of one JSON manifest and NumPy arrays. docs/saving.md describes it.

Loading builds only classes that are already defined and registered. It never imports, unpickles or calls anything
that the file names.
"""

import base64
import dataclasses
import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, TypeVar

import jax
import numpy as np

from dhp_jax.data.counts import Counts
from dhp_jax.data.entries import Entries
from dhp_jax.data.events import Events
from dhp_jax.data.grid import TimeGrid
from dhp_jax.data.limits import check_size
from dhp_jax.data.timeline import Timeline
from dhp_jax.inference.draws import Draws
from dhp_jax.inference.estimate import Estimate
from dhp_jax.messages import InputError
from dhp_jax.output.files import replacing
from dhp_jax.parts.base import Part
from dhp_jax.prediction.members import Members

FORMAT, VERSION, MANIFEST = "dhp_jax", 2, "dhp_jax.json"
_INLINE = 64  # Arrays up to this size are kept in the manifest.
_RECORDS: dict[str, type] = {}
Record = TypeVar("Record", bound=type)


def saved(cls: Record) -> Record:
    """Allow a dataclass in saved files, under its own name. Its name and fields are then part of the format."""
    _RECORDS[cls.__name__] = cls
    return cls


for _record in (Entries, Events, TimeGrid, Timeline, Estimate, Draws, Members):
    saved(_record)


def saved_fields(value: Any) -> dict[str, Any]:
    """Fields marked `saved_if_set` are left out at their default, so that adding one changes no fingerprint."""
    pairs = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    return {
        field.name: held
        for field, held in pairs
        if "saved_if_set" not in field.metadata or isinstance(held, np.ndarray | jax.Array) or held != field.default
    }


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray | jax.Array) and value.size <= _INLINE:
        array = np.asarray(value)
        return {"bytes": base64.b64encode(array.tobytes()).decode(), "type": array.dtype.str, "shape": array.shape}
    if isinstance(value, np.ndarray | jax.Array):
        arrays.append(np.asarray(value))
        return {"array": len(arrays) - 1}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, Mapping):
        return {"map": {str(key): _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, Counts):
        return {"counts": _encode([value.entries, value.timeline, value.series, value.notes], arrays)}
    known = isinstance(value, Part) or _RECORDS.get(type(value).__name__) is type(value)
    if not known:
        raise InputError(f"Cannot save a {type(value).__name__}. Keep only numbers, text and parts in a model.")
    fields = {name: _encode(held, arrays) for name, held in saved_fields(value).items()}
    return (
        {"part": value.kind(), "fields": fields}
        if isinstance(value, Part)
        else {"record": type(value).__name__, "fields": fields}
    )


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if not isinstance(node, dict):
        return tuple(_decode(item, archive) for item in node) if isinstance(node, list) else node
    if "float" in node:
        return float(node["float"])
    if "bytes" in node:
        return np.frombuffer(base64.b64decode(node["bytes"]), node["type"]).reshape(node["shape"]).copy()
    if "array" in node:
        return np.load(io.BytesIO(archive.read(f"arrays/{int(node['array'])}.npy")), allow_pickle=False)
    if "map" in node:
        return {key: _decode(item, archive) for key, item in node["map"].items()}
    if "counts" in node:
        return Counts.from_entries(*_decode(node["counts"], archive))
    if "part" in node and node["part"] not in Part.kinds:
        name = str(node["part"]).removeprefix("user.")
        raise InputError(f"The fit uses the part {name}, which is not defined here. Define or import it, then load.")
    cls: Any = Part.kinds[node["part"]] if "part" in node else _RECORDS[node["record"]]
    value = object.__new__(cls)
    for field in dataclasses.fields(cls):
        # A field added by a later release is absent from older files, and takes its default.
        absent = field.name not in node["fields"] and field.default is not dataclasses.MISSING
        object.__setattr__(value, field.name, field.default if absent else _decode(node["fields"][field.name], archive))
    return value


def save(value: Any, path: Any) -> None:
    arrays: list[np.ndarray] = []
    manifest = {"format": FORMAT, "version": VERSION, "content": _encode(value, arrays)}
    with replacing(path) as stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MANIFEST, json.dumps(manifest))
        for index, array in enumerate(arrays):
            with archive.open(f"arrays/{index}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def fingerprint(value: Any) -> str:
    """A hash of everything that `save` would write."""
    arrays: list[np.ndarray] = []
    digest = hashlib.sha256(json.dumps(_encode(value, arrays), sort_keys=True).encode())
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()


def is_saved(path: Any) -> bool:
    """Whether a file was written by `save`, even if it has since been damaged."""
    try:
        with open(path, "rb") as stream:
            return stream.seekable() and MANIFEST.encode() in stream.read(64)
    except OSError:
        return False


def load(path: Any) -> Any:
    """Open a fit or a posterior that was written by its `save` method."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(
                "file_bytes", sum(m.file_size for m in archive.infolist()), f"Opening {path}", "Save fewer draws."
            )
            manifest = json.loads(archive.read(MANIFEST))
            if manifest["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {manifest['version']}, and this release reads up to {VERSION}. "
                    "Upgrade dhp_jax to open it."
                )
            return _decode(manifest["content"], archive)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RuntimeError,
    ) as error:
        raise InputError(f"{path} is damaged, or is not a saved fit ({error}). Restore a copy, or fit again.") from None
