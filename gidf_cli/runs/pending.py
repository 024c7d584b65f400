"""pending.csv: the runs that a manual study waits for, and the answers that are typed into it.

Answers go into the journal before the file is touched, and a file that has been typed in is moved to answered/.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np

from gidf_cli.base import limits
from gidf_cli.base.arrays import Array, Table, with_columns
from gidf_cli.base.errors import Faults, InputError, suggest
from gidf_cli.base.files import write_text
from gidf_cli.base.seeds import stream
from gidf_cli.base.text import listed
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.model import Result
from gidf_cli.models.unlaunched import AS_MADE, UnlaunchedModel
from gidf_cli.readers.cells import folded
from gidf_cli.readers.labels import index_of
from gidf_cli.readers.table import RawTable, read_table
from gidf_cli.readers.text import read_text
from gidf_cli.runs.folder import RunFolder
from gidf_cli.runs.journal import Journal
from gidf_cli.runs.tables import write_table

_SAVED_AS = (".csv", ".xlsx", ".ods")
_FAILED = ("fail", "failed", "failure")  # in the cell of a response
_NOT_FAILED = ("", "0", "false", "no", "none", "ok", "-", "n/a", "na")  # in the column of failures
_NEAR = 0.25  # standard deviations of a variable over its range or its law: about 7% of a range
_SHOWN = 1e-5  # of that deviation: the last digit of a setting
_SURVEY = 256
_UNASKED = -1  # the place in the journal of a run that was not asked for
_ARCHIVE = "answered"
_STRAY, _LEAST_FOR_STRAYS = 3, 6  # ranges of the other answers beyond them all, and how many it takes to have a range


def corrected(folder: RunFolder) -> list[Path]:
    """The files of earlier answers that have been saved since the last answer was taken."""
    files = sorted(own for own in (folder.path / _ARCHIVE).glob("[0-9]*") if own.suffix in _SAVED_AS)
    return [own for own in files if folder.journal.is_file() and own.stat().st_mtime > folder.journal.stat().st_mtime]


@dataclass(eq=False)
class Pending:
    folder: RunFolder
    experiment: Experiment
    journal: Journal
    unfinished: dict[int, dict[str, object]] = field(default_factory=dict)
    """What has been typed in rows that still lack a response, by id and column."""
    _read: dict[Path, bytes] = field(default_factory=dict)

    @property
    def path(self) -> Path:
        return self.folder.path / "pending.csv"

    @cached_property
    def _model(self) -> UnlaunchedModel:
        return cast(UnlaunchedModel, self.experiment.model)

    @cached_property
    def _own(self) -> list[str]:
        """The names of the columns of ids and of failures."""
        taken = dict.fromkeys([*self._model.arguments.layout.columns, *self._model.responses], np.empty(0))
        return list(with_columns(taken, dict.fromkeys(["id", "failure"], np.empty(0))))[-2:]

    @cached_property
    def _words(self) -> dict[str, tuple[str, ...]]:
        layout = self._model.arguments.layout
        return {name: variable.labels for name, variable in zip(layout.columns, layout.owners) if variable.labels}

    @cached_property
    def _asked(self) -> dict[int, Array]:
        """Every row that has been asked for, by its id."""
        if not (path := self.folder.path / "asked.json").is_file():
            return {}
        try:
            return {int(key): np.array(row) for key, row in json.loads(read_text(path, limits.TABLE_BYTES)).items()}
        except (ValueError, AttributeError):
            raise InputError(f"{path}: this is damaged. Delete it, and resume twice.") from None

    @cached_property
    def _spreads(self) -> Array:
        space, inputs, rng = self.experiment.space, self.experiment.inputs, stream(0, "survey")
        rows = self._model.arguments.rows(space.from_unit(rng.random((_SURVEY, space.size))), inputs.draw(_SURVEY, rng))
        return np.asarray(np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1e-3 * np.abs(rows[0])))

    def asked(self, ids: Sequence[int]) -> Table:
        """The ids and the settings of some rows."""
        layout, table = self._model.arguments.layout, {self._own[0]: np.array(ids)}
        for (name, values), spread in zip(layout.table(np.array([self._asked[i] for i in ids])).items(), self._spreads):
            table[name] = values
            if values.dtype.kind == "f" and spread > 0:
                table[name] = np.array(
                    [round(own, -math.floor(math.log10(_SHOWN * spread))) for own in values.tolist()]
                )
        return table

    def _column(self, sheet: RawTable, name: str) -> int:
        if (index := sheet.find(name)) is None:
            raise InputError(f'{sheet.source}: no column "{name}".{suggest(name, sheet.header)} Put its heading back.')
        return index

    def _numbers(self, sheet: RawTable, name: str, is_done: Array, faults: Faults) -> Array:
        """NaN for an empty cell. In the rows `is_done`, any other cell must be a number or one of the words."""
        index, labels = self._column(sheet, name), self._words.get(name)
        values = np.full(len(sheet.rows), np.nan) if labels else sheet.numbers(index, gaps=True)
        for row in np.flatnonzero(is_done & np.isnan(values)).tolist():
            with faults.at(f'row {sheet.lines[row]}, column "{name}"'):
                cell = sheet.cells(index)[row]
                if not labels:
                    cure = "Give a number" + ', or write "failed"' * (name in self._model.responses)
                    raise InputError(
                        f'"{cell[:40]}" is not a number. {cure}.' if cell else f"the cell is empty. {cure}."
                    )
                values[row] = index_of(cell, labels)
        return values

    def _answers(self, sheet: RawTable) -> list[tuple[int | None, Array, Result]]:
        """For each row that is finished: its id if it has one, its settings, and what it gave."""
        responses, faults, (ids, failures) = self._model.responses, Faults(sheet.source), self._own
        cells = np.array([sheet.cells(self._column(sheet, name)) for name in responses])
        reasons = [""] * len(sheet.rows) if (index := sheet.find(failures)) is None else sheet.cells(index)
        has_failed = np.isin(np.vectorize(folded)(cells), _FAILED).any(axis=0)
        has_failed = has_failed | np.array([folded(own) not in _NOT_FAILED for own in reasons])
        is_done = has_failed | (cells != "").all(axis=0)
        outputs = [self._numbers(sheet, name, (own != "") & ~has_failed, faults) for name, own in zip(responses, cells)]
        settings = np.transpose(
            [self._numbers(sheet, n, is_done, faults) for n in self._model.arguments.layout.columns]
        )
        numbers = self._numbers(sheet, ids, np.array(sheet.cells(self._column(sheet, ids))) != "", faults)
        faults.raise_any()
        typed: dict[str, list[object]] = {name: list(sheet.cells(i)) for i, name in enumerate(sheet.header) if name}
        for name, values in zip([*responses, *self._model.arguments.layout.columns], [*outputs, *settings.T]):
            texts = typed.pop(sheet.header[self._column(sheet, name)])
            is_word = name in self._words
            typed[name] = [text if is_word or own != own else own for text, own in zip(texts, values.tolist())]
        del typed[sheet.header[self._column(sheet, ids)]]
        found: list[tuple[int | None, Array, Result]] = []
        for row, number in enumerate(numbers.tolist()):
            asked = int(number) if number in self._asked else None
            if has_failed[row]:
                found.append((asked, settings[row], f"A run by hand failed: {reasons[row] or 'no reason was given'}"))
            elif is_done[row]:
                found.append((asked, settings[row], {name: float(own[row]) for name, own in zip(responses, outputs)}))
            elif asked is not None:
                self.unfinished[asked] = {name: own[row] for name, own in typed.items()}
        return found

    def take(self, sheet: RawTable) -> None:
        """Writes the finished rows into the journal. With a fault it takes none."""
        remarks, columns = self.experiment.remarks, self._model.arguments.layout.columns
        answered = set[int]()
        for number, made, result in self._answers(sheet):
            key, order = made.tobytes(), _UNASKED
            if number is not None and number not in answered:
                reach = np.where(self._model.arguments.layout.unordered, 0, _NEAR * self._spreads)
                if not (is_far := np.abs(made - self._asked[number]) > reach).any():
                    key, order = self._asked[number].tobytes(), number - 1
                    result = result if isinstance(result, str) else result | {AS_MADE: made.tolist()}
                    answered.add(number)
                elif self.journal.recall(key) is None:
                    remarks.warn(
                        f"Run {number} was made at another {listed([columns[i] for i in np.flatnonzero(is_far)])} than "
                        "was asked. The fit takes it as it was made, and the run is asked for again."
                    )
            if (before := self.journal.recall(key)) != result:
                if before is not None:
                    remarks.note(f"Run {number} has a new answer, which replaces the earlier one.")
                self.journal.record(key, result, math.nan, order)

    def _warn_of_strays(self) -> None:
        """A slip of the decimal point gives a sound number, which would spoil the fit."""
        sound = [(key, own) for key, own, _ in self.journal.evaluations() if not isinstance(own, str)]
        ids = {row.tobytes(): number for number, row in self._asked.items()}
        for name in self._model.responses if len(sound) > _LEAST_FOR_STRAYS else ():
            values = np.array([own[name] for _, own in sound])
            row = int(np.abs(values - np.median(values)).argmax())
            low, high = np.quantile(np.delete(values, row), [0, 1])
            if high > low and max(values[row] - high, low - values[row]) > _STRAY * (high - low):
                which = f"Run {ids[sound[row][0]]}" if sound[row][0] in ids else "A run"
                self.experiment.remarks.warn(
                    f"{which} gave {name} = {values[row]:g}, and all the others {low:g} to {high:g}. If that is a "
                    f"slip, correct it in {self.folder.path / _ARCHIVE} and resume."
                )

    def read(self) -> None:
        """Takes what has been typed, and offers the learner the runs that it had not asked for."""
        expected = [*self._model.arguments.layout.columns, *self._model.responses]
        for path in corrected(self.folder):
            self.take(read_table(path, self.experiment.remarks, expected, has_words=True))
        self.unfinished.clear()
        for path in filter(Path.is_file, (self.path.with_suffix(own) for own in _SAVED_AS)):
            self._read[path] = path.read_bytes()
            if self._asked:
                self.take(read_table(path, self.experiment.remarks, expected, has_words=True))
        self._warn_of_strays()
        self.journal.reused |= self.journal.at_order(_UNASKED)

    def put_away(self) -> None:
        """A file that was saved again since it was read stays, for the next resume."""
        archive = self.folder.path / _ARCHIVE
        for path, content in self._read.items():
            if path.is_file() and path.read_bytes() == content:
                archive.mkdir(exist_ok=True)
                names = (archive / f"{number:03}{path.suffix}" for number in range(1, 2**31))
                path.rename(next(name for name in names if not name.exists()))

    def write(self, rows: Mapping[int, Array]) -> list[int]:
        """A batch of the rows, which are by their place in the run. Returns its ids."""
        batch = {order + 1: row for order, row in rows.items()}
        batch = dict(list(batch.items())[: self.experiment.settings.optimizer.parallel])
        self._asked.update(batch)
        write_text(self.folder.path / "asked.json", json.dumps({key: row.tolist() for key, row in self._asked.items()}))
        if list(self._read) == [self.path] and self.unfinished.keys() == batch.keys():  # it asks for just these
            return list(batch)
        self.put_away()
        table = self.asked(list(batch)) | {
            name: np.full(len(batch), "") for name in (*self._model.responses, self._own[1])
        }
        for name in dict.fromkeys(name for number in batch for name in self.unfinished.get(number, ())):
            given = table.get(name, np.full(len(batch), "")).tolist()
            typed = [self.unfinished.get(number, {}).get(name, own) for number, own in zip(batch, given)]
            table[name] = np.array(typed, dtype=object)
        if not self.path.exists():
            write_table(self.path, table)
        return list(batch)
