"""Finished chunks on disk, keyed by the content of the model and of each series."""

import hashlib
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax

from dhp_jax.data.counts import Counts
from dhp_jax.messages import InputError, warn
from dhp_jax.models.automatic import Auto
from dhp_jax.output.archive import fingerprint, load, save, saved_fields
from dhp_jax.workflows.averaging import description
from dhp_jax.workflows.batch.chunks import Outcome
from dhp_jax.workflows.fitting import Found


class Checkpoints:
    def __init__(self, folder: Any, model: Any) -> None:
        self.folder, self.model, self.done = Path(folder).expanduser(), model, dict[str, Any]()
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
        timeline = replace(data.timeline, earlier=None)  # Kept checkpoints were keyed without these values.
        content = self.salt + fingerprint([data.entries, timeline, data.series])
        return hashlib.sha256(content.encode()).hexdigest()[:32]

    def outcome(self, data: Counts) -> Outcome | None:
        """What was recorded for these counts, if anything."""
        kept = self.done.get(key := self.key(data))
        if kept is None or isinstance(kept, str):
            return kept
        if f"{key} choices" not in self.done and isinstance(self.model, Auto):  # Older checkpoints hold no notes.
            return Found(kept, description(kept.model, data))
        return Found(kept, *self.done.get(f"{key} choices", ()))

    def record(self, datasets: Any, outcomes: list[Outcome]) -> None:
        content = dict[str, Any]()
        for key, each in zip(map(self.key, datasets), outcomes, strict=True):
            content[key] = each if isinstance(each, str) else each.estimate
            if isinstance(each, Found) and each.notes:
                content[f"{key} choices"] = each.notes, each.columns()
        save(content, self.folder / f"chunk-{uuid.uuid4().hex}.dhp")
