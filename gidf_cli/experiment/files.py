"""The files that an experiment rests on: that they exist, and whether they have changed."""

import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path

from gidf_cli.base.errors import Faults
from gidf_cli.base.files import files_under
from gidf_cli.readers.text import locate

MOST_SEARCHED = 2**20
"""Bytes of a model's file. A larger one is data, and no script or template."""


def fingerprint(files: Sequence[Path]) -> dict[str, str]:
    """A hash of each file's content, folders' files included."""
    found = {}
    for path in (path for root in files for path in files_under(root)):
        with path.open("rb") as file:
            found[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()[:24]
    return found


def existing(folder: Path, key: str, written: list[str] | None, faults: Faults) -> list[Path]:
    paths = [locate(folder, name) for name in written or []]
    for path in paths:
        if not os.access(path, os.R_OK):
            faults.add(f"[model] {key}: {path} does not exist or cannot be read. Paths are relative to {folder}.")
    return [path for path in paths if os.access(path, os.R_OK)]


def words_in(texts: list[str], files: Sequence[Path]) -> set[str]:
    """In some texts, and in those of the files that may be scripts or templates."""
    small = [path for root in files for path in files_under(root) if path.stat().st_size <= MOST_SEARCHED]
    scripts = [raw.decode(errors="replace") for path in small if b"\0" not in (raw := path.read_bytes())]
    return set(re.findall(r"\w+", " ".join([*texts, *scripts])))
