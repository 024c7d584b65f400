"""gidf from Python: build an experiment, run a command on it, and get NumPy arrays back."""

import os
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gidf_cli.base.arrays import Table
from gidf_cli.base.errors import GidfError, InputError, RunError
from gidf_cli.experiment import experiment as _experiment
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.unlaunched import Awaiting
from gidf_cli.readers.table import RawTable
from gidf_cli.readers.toml import with_changes
from gidf_cli.runs import runner
from gidf_cli.runs.folder import RunFolder
from gidf_cli.runs.journal import Journal
from gidf_cli.runs.pending import Pending
from gidf_cli.runs.runner import Result
from gidf_cli.runs.sources import load_run
from gidf_cli.studies import STUDIES, study_of

__all__ = [
    "Experiment",
    "GidfError",
    "InputError",
    "Manual",
    "Result",
    "RunError",
    "from_dict",
    "load",
    "open_run",
    "run",
]

_PathLike = str | os.PathLike[str]


def load(path: _PathLike, changes: Mapping[str, Any] | None = None) -> Experiment:
    """The experiment in a TOML file. `changes` sets dotted keys, as --set does."""
    return _experiment.load(Path(path), dict(changes or {}))


def from_dict(settings: Mapping[str, Any], model: Callable[..., Any] | None = None) -> Experiment:
    """The experiment with a TOML file's keys. `model` is called as a Python model is, in this process."""
    data = dict(settings)
    if model is not None:
        name = f"{getattr(model, '__module__', None) or '__main__'}:{getattr(model, '__name__', 'model')}"
        data = with_changes(data, {"model.python": name})
    return _experiment.build(data, "experiment", Path(), model)


def run(
    experiment: Experiment, command: str = "optimize", *, out: _PathLike | None = None, workers: int | None = None
) -> Result:
    """Run a command. Nothing is written unless `out` names a run folder."""
    options = runner.Options(None if out is None else Path(out), out is not None, workers)
    return runner.execute(command, study_of(command), experiment, options)


def open_run(path: _PathLike) -> Result:
    """The tables and the summary of a run folder. No model is loaded."""
    folder = RunFolder.open(Path(path))
    return Result(folder.tables(), folder.summary(), folder.path)


class Manual:
    """A study with `manual = true`, in its run folder. It is the one that `gidf resume` carries on."""

    def __init__(self, path: _PathLike) -> None:
        self._folder = RunFolder.open(Path(path))

    @classmethod
    def start(cls, experiment: Experiment, command: str = "optimize", *, out: _PathLike) -> "Manual":
        if not (experiment.settings.model and experiment.settings.model.manual):
            raise experiment.fault("[model]: ask and tell are for a model with manual = true. Set that, or use run.")
        with suppress(Awaiting):
            run(experiment, command, out=out)
        return cls(out)

    def ask(self) -> Table | None:
        """The runs to make next: a column of ids, and one for each variable. None once the study has ended."""
        try:
            runner.resume(self._folder.path, STUDIES, {}, runner.Options())
        except Awaiting:
            return self._pending(Journal()).asked(self._folder.summary()["pending"])
        return None

    def _pending(self, journal: Journal) -> Pending:
        return Pending(self._folder, load_run(self._folder, {}), journal)

    def tell(self, rows: Mapping[str, ArrayLike]) -> None:
        """Some of those rows, with a column for each response. NaN marks a run as failed."""
        columns = [np.ravel(own).tolist() for own in rows.values()]
        if len(set(map(len, columns))) != 1:
            raise InputError("tell: its columns differ in length. Give each a value for every row.")
        cells = [["failed" if own != own else "" if own is None else str(own) for own in row] for row in zip(*columns)]
        with self._folder.locked(), closing(Journal(self._folder.journal)) as journal:
            self._pending(journal).take(RawTable("tell", list(rows), cells, list(range(1, len(cells) + 1)), ","))

    @property
    def result(self) -> Result:
        return open_run(self._folder.path)
