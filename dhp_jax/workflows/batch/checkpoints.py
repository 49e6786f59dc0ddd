"""Finished chunks on disk, keyed by the content of the model and of each series."""

import hashlib
import uuid
from pathlib import Path
from typing import Any

import jax

from dhp_jax.data.counts import Counts
from dhp_jax.messages import InputError, warn
from dhp_jax.output.archive import fingerprint, load, save, saved_fields
from dhp_jax.workflows.batch.chunks import Outcome


class Checkpoints:
    def __init__(self, folder: Any, model: Any) -> None:
        self.folder, self.done = Path(folder).expanduser(), dict[str, Outcome]()
        self.salt = fingerprint([jax.enable_x64.value, saved_fields(model)])
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot keep finished work in {folder}: {error.strerror}. Name another folder.") from None
        for path in sorted(self.folder.glob("chunk-*.dhp")):
            try:
                self.done |= load(path)
            except InputError as error:
                warn(f"{error} Its series are fitted again.")

    def key(self, data: Counts) -> str:
        return hashlib.sha256(
            (self.salt + fingerprint([data.entries, data.timeline, data.series])).encode()
        ).hexdigest()[:32]

    def record(self, datasets: Any, outcomes: list[Outcome]) -> None:
        save(dict(zip(map(self.key, datasets), outcomes, strict=True)), self.folder / f"chunk-{uuid.uuid4().hex}.dhp")
