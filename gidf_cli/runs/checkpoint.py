"""Checkpoints: arrays and JSON in one .npz file. Nothing in it is a pickle."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from gidf_cli.base.errors import InputError
from gidf_cli.base.files import atomic
from gidf_cli.runs.migrations import migrated_checkpoint
from gidf_cli.search.checkpoint import Checkpoint, Plain, as_plain, as_typed

JOURNAL_LINES = "journal_lines"


def _save(path: Path, state: object) -> None:
    """`state` holds arrays and JSON values, in dicts and lists of any depth."""
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays[name := f"array{len(arrays)}"] = value
        return {"$array": name}

    text = json.dumps(state, default=set_aside)
    with atomic(path) as file:
        np.savez(file, state=np.frombuffer(text.encode(), np.uint8), **arrays)


def _load(path: Path) -> dict[str, Any] | None:
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            state: dict[str, Any] = json.loads(
                arrays["state"].tobytes(), object_hook=lambda item: arrays[item["$array"]] if "$array" in item else item
            )
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: the checkpoint is damaged ({error}). Delete it and resume: the search starts over, "
            "and the journal answers for the evaluations that it holds."
        ) from None
    return state


@dataclass(frozen=True)
class CheckpointFile:
    path: Path
    journal_lines: Callable[[], int] = int
    """Saved beside the state, since a run that is killed leaves no other count of what its journal held."""

    def saved_journal_lines(self) -> int:
        return int((_load(self.path) or {}).get(JOURNAL_LINES, 0))

    def load(self) -> Checkpoint | None:
        saved = _load(self.path)
        return None if saved is None else as_typed(Checkpoint, migrated_checkpoint(saved))

    def save(self, checkpoint: Checkpoint) -> None:
        _save(self.path, cast(Plain, as_plain(checkpoint)) | {JOURNAL_LINES: self.journal_lines()})
