"""A run folder."""

import itertools
import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from gidf_cli.base import limits
from gidf_cli.base.arrays import Table
from gidf_cli.base.errors import InputError
from gidf_cli.base.files import write_text
from gidf_cli.base.system import lock
from gidf_cli.readers.text import read_text
from gidf_cli.runs.tables import read_table, write_table

FORMAT = 2


def json_ready(value: Any) -> Any:
    """Plain JSON values. JSON has no infinity, so that and NaN become null."""
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return json_ready(value.tolist())
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def require_unused(out: Path) -> None:
    """A run that was killed before it had a summary has left nothing worth keeping."""
    names = {path.name for path in out.iterdir()} if out.is_dir() else set()
    stillborn = ".lock" in names and all(
        name == "experiment.toml" or name.startswith((".lock", ".experiment.", ".summary.")) for name in names
    )
    if out.exists() and (not out.is_dir() or (names and not stillborn)):
        cure = f' or carry on with "gidf resume {out}"' * (out / "summary.json").exists()
        raise InputError(f"--out {out}: this is not an empty folder. Name a new one{cure}.")


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def create(cls, out: Path | None, label: str) -> "RunFolder":
        """Exactly `out`, or a new folder under runs/. `mkdir` settles races between the jobs of an array."""
        label = re.sub(r"[^\w.-]+", "-", label)[-100:]
        path = out or Path("runs", f"{datetime.now():%Y-%m-%dT%H-%M-%S}_{label}")
        try:
            if out is not None:
                require_unused(out)
                out.mkdir(parents=True, exist_ok=True)
                return cls(out)
            path.parent.mkdir(exist_ok=True)
            names = (path.with_name(f"{path.name}-{n}") if n > 1 else path for n in itertools.count(1))
            while True:
                try:
                    (candidate := next(names)).mkdir()
                except FileExistsError:
                    continue
                return cls(candidate)
        except OSError as error:
            raise InputError(f"{path}: the run folder cannot be made ({error.strerror}). Give --out.") from None

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        run = cls(path)
        if not (path / "summary.json").is_file():
            raise InputError(f"{path}: this is not a run folder, as it has no summary.json. Check the path.")
        if (written := run.summary()["format"]) > FORMAT:
            raise InputError(f"{path}: this run has format {written}, newer than this gidf's {FORMAT}. Upgrade gidf.")
        return run

    @property
    def experiment(self) -> Path:
        return self.path / "experiment.toml"

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint.npz"

    @property
    def journal(self) -> Path:
        return self.path / "journal.jsonl"

    @property
    def attempts(self) -> Path:
        return self.path / "attempts"

    @contextmanager
    def locked(self) -> Iterator[list[str]]:
        """Hold the run for this process, with any warning. The system lets go however the process dies."""
        with (self.path / ".lock").open("a") as file:
            warnings = []
            try:
                if not lock(file):
                    raise InputError(f"{self.path}: another process is running this run. Wait, or stop it.")
            except OSError as error:
                warnings.append(
                    f"The run folder's file system has no locks ({error.strerror}), so nothing keeps a second process "
                    "out of this run. Do not resume it while it is running."
                )
            yield warnings

    def is_in_use(self) -> bool | None:
        """Whether a process holds the run. None if the file system cannot tell."""
        try:
            with (self.path / ".lock").open("r+") as file:
                return not lock(file)
        except FileNotFoundError:
            return False
        except OSError:
            return None

    def summary(self) -> dict[str, Any]:
        path = self.path / "summary.json"
        try:
            summary = json.loads(read_text(path, limits.TABLE_BYTES))
        except (ValueError, RecursionError):
            summary = None
        if not isinstance(summary, dict) or not isinstance(summary.get("format"), int):
            raise InputError(f"{path}: this is damaged, or not gidf's. Restore it, or run the experiment again.")
        return summary

    def write_summary(self, summary: dict[str, Any]) -> None:
        write_text(self.path / "summary.json", json.dumps(json_ready(summary), indent=2, ensure_ascii=False) + "\n")

    def has(self, table: str) -> bool:
        return (self.path / f"{table}.csv").is_file()

    def table(self, name: str) -> Table:
        return read_table(self.path / f"{name}.csv", self.summary().get("words", ()))

    def tables(self) -> dict[str, Table]:
        """Every table that the summary lists and that is still there."""
        return {
            name: self.table(name)
            for name in self.summary().get("tables", [])
            if name.isidentifier() and self.has(name)
        }

    def remove_results(self, tables: list[str]) -> None:
        """Before a run goes on, so that nothing old stands beside what is new."""
        for name in ("report.html", *(f"{table}.csv" for table in tables if table.isidentifier())):
            (self.path / name).unlink(missing_ok=True)

    def write(self, tables: dict[str, Table], summary: dict[str, Any]) -> None:
        """The summary goes last, so that each table that it lists is there."""
        for name, table in tables.items():
            write_table(self.path / f"{name}.csv", table)
        self.write_summary(summary)
