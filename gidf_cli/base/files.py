"""Writing files all at once."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gidf_cli.base.system import replace_file


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once it is whole and on the disk."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        replace_file(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode("utf-8", "replace"))


def relative_to(path: Path | str, start: Path) -> str:
    """With forward slashes, so that any system reads it. It is absolute if the two are on different drives."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:
        return Path(path).absolute().as_posix()


def _is_run_folder(path: Path) -> bool:
    return (path / "experiment.toml").is_file() and any((path / name).exists() for name in ("summary.json", ".lock"))


def _is_passed_over(path: Path) -> bool:
    if path.name in ("__pycache__", ".git") or path.name.startswith(".gidf-"):
        return True
    if not path.is_dir():
        return False
    return _is_run_folder(path) or (path.name == "runs" and all(map(_is_run_folder, path.iterdir())))


def files_under(root: Path, folders: bool = False, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """A file, or a folder's files in order, without run folders, caches and links that lead back up."""
    if not root.is_dir():
        yield from [root] if root.is_file() else []
    elif (real := root.resolve()) not in above:
        yield from [root] if folders else []
        for path in sorted(root.iterdir()):
            if not _is_passed_over(path):
                yield from files_under(path, folders, (*above, real))
