"""evaluations.csv, which has a row for each evaluation that a run paid for, and `reuse`, which reads such tables."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gidf_cli.base.arrays import Array, Table, with_columns
from gidf_cli.base.errors import Faults, InputError, suggest
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.text import listed
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.arguments import SEED
from gidf_cli.models.derived import Outputs
from gidf_cli.models.model import EXPLANATION, WARNING, Model, Result
from gidf_cli.models.readout import END_TIME, LENGTH
from gidf_cli.models.unlaunched import AS_MADE, as_made
from gidf_cli.readers.labels import column_of, read_labelled_table
from gidf_cli.readers.table import RawTable
from gidf_cli.readers.text import locate
from gidf_cli.readers.toml import read_toml
from gidf_cli.runs.folder import RunFolder
from gidf_cli.runs.journal import Journal
from gidf_cli.runs.sources import model_changes

_ROUNDING = 1e-6  # of a fixed value, as a table may hold it
_OWN = ("seconds", "failure")
_ELEMENT = re.compile(r"(.+)_([1-9]\d*)")


def _output_columns(model: Model, results: Sequence[Result], rows: Array, asked: Sequence[str]) -> Table:
    """A vector has a column for each element. Beside the model's own outputs stand the formulas that were used."""
    columns: Table = {}
    for row, result in enumerate(results):
        for name, value in result.items() if isinstance(result, dict) else ():
            if name.startswith((WARNING, EXPLANATION, END_TIME, LENGTH, AS_MADE)):
                continue
            cells = (
                {f"{name}_{i + 1}": own for i, own in enumerate(value)} if isinstance(value, list) else {name: value}
            )
            for column, cell in cells.items():
                if column not in columns:
                    columns[column] = np.full(len(results), np.nan)
                columns[column][row] = cell
    for name in (name for name in model.derived.names if name in asked and name.isidentifier()):
        usable = [own if isinstance(own, dict) and model.derived.answers([name], own) else "" for own in results]
        columns |= model.derived.from_results((name,), usable, rows)
    return {name: values for name, values in columns.items() if name not in model.arguments.layout.columns}


def evaluations_table(model: Model, evaluations: Sequence[tuple[bytes, Result, float]], asked: Sequence[str]) -> Table:
    """The variables are as the model got them, so a scattered one is the value as made."""
    keys, results, seconds = zip(*evaluations)
    rows = np.frombuffer(b"".join(keys)).reshape(len(keys), len(model.arguments.layout.columns))
    rows = rows if model.is_launched else as_made(rows, results)
    reasons = [_reason(result) if isinstance(result, str) else "" for result in results]
    table = model.arguments.layout.table(rows) | _output_columns(model, results, rows, asked)
    return with_columns(table, {"seconds": np.round(seconds, 6), "failure": np.array(reasons)})


def _reason(story: str) -> str:
    """A failure in one line, without the place, which the row has."""
    lines = story.splitlines()
    head = lines[0].removesuffix(" at").removesuffix(" It ran")
    return f"{head}: {lines[-1]}" if head.endswith("raised an error") else head


@dataclass
class Reused:
    results: dict[bytes, Result] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)


def _fixed_values(experiment: Experiment) -> tuple[Array, Array]:
    """A design and a point with the value of whatever cannot vary in this study, and NaN for the rest."""
    space, laws = experiment.space, experiment.inputs.laws
    design = np.where(space.low < space.high, np.nan, space.low)
    return design, np.array([np.nan if law.low < law.high else law.low for law in laws])


def _arguments(sheet: RawTable, experiment: Experiment) -> Array:
    """A column may be left out if its value follows: a fixed input, a catalogue's column, or a seed."""
    arguments, (design, point) = experiment.model.arguments, _fixed_values(experiment)
    layout, given = arguments.layout, {}
    for column, variable in zip(layout.columns, layout.owners):
        if name := next(
            (own for own in (column, *([variable.name] if variable.size == 1 else [])) if sheet.find(own) is not None),
            None,
        ):
            given[column] = column_of(sheet, name, variable)
    if arguments.is_noisy:
        given.setdefault(SEED, -np.arange(1.0, len(sheet.rows) + 1))
    designs = [given.get(column, fixed) for column, fixed in zip(experiment.space.layout.columns, design)]
    implied = arguments.nominal.run((len(sheet.rows),), design=designs, input=point)
    rows = np.column_stack([given.get(column, own) for column, own in zip(layout.columns, implied)])
    if absent := [column for column, own in zip(layout.columns, rows.T) if np.isnan(own).any()]:
        raise InputError(*(f'{sheet.source}: no column "{name}".{suggest(name, sheet.header)}' for name in absent[:5]))
    return rows


def _at_fixed_values(
    found: dict[bytes, Result], path: Path, experiment: Experiment, remarks: Remarks
) -> dict[bytes, Result]:
    """A fit has no axis for what is fixed, so a row that was made at another value would mislead it."""
    design, point = _fixed_values(experiment)
    fixed = experiment.model.arguments.rows(design[None], point[None])[0]
    rows = np.frombuffer(b"".join(found)).reshape(len(found), len(fixed))
    differs: Array = np.abs(rows - fixed) > _ROUNDING * np.abs(fixed)
    if fidelity := experiment.model.arguments.fidelity:
        column = experiment.model.arguments.level_column
        differs[:, column] = ~np.isin(rows[:, column], fidelity.values)
    if differs.any():
        names = list(itertools.compress(experiment.model.arguments.layout.columns, np.ravel(differs.any(axis=0))))
        text = (
            f"{differs.any(axis=1).sum():,} of the {len(found):,} rows of {path} have another value of {listed(names)}"
        )
        if differs.any(axis=1).all():
            raise InputError(f"all {text}, which is fixed here. Fix it at theirs, or do not reuse them.")
        remarks.warn(f"{text}, which is fixed here. They are not reused.")
    return dict(itertools.compress(found.items(), np.ravel(~differs.any(axis=1))))


def _results(sheet: RawTable, model: Model, needed: Sequence[str]) -> list[Result]:
    """Every other column of numbers is an output, and stress_1, stress_2 and so on are the vector stress too."""
    own = {
        name: next((i for i in (sheet.find(f"gidf_{name}"), sheet.find(name)) if i is not None), None) for name in _OWN
    }
    taken = {*own.values(), *map(sheet.find, model.arguments.layout.columns)}
    header = dict(enumerate(sheet.header))
    header |= {i: name for name in needed if name not in sheet.header and (i := sheet.find(name)) is not None}
    columns = {name: sheet.numbers(i, gaps=True).tolist() for i, name in header.items() if i not in taken}
    vectors = [
        match[1]
        for name in columns
        if (match := _ELEMENT.fullmatch(name)) and match[2] == "1" and match[1] not in columns
    ]
    reasons = [""] * len(sheet.rows) if own["failure"] is None else sheet.cells(own["failure"])
    results: list[Result] = []
    for row, (line, reason) in enumerate(zip(sheet.lines, reasons)):
        found: Outputs = {name: values[row] for name, values in columns.items() if values[row] == values[row]}
        for name in vectors:
            count = next(i for i in range(len(found) + 1) if f"{name}_{i + 1}" not in found)
            if count and not any(f"{name}_{i + 1}" in found for i in range(count, len(columns))):
                found[name] = [columns[f"{name}_{i + 1}"][row] for i in range(count)]
        for name in model.derived.names:  # a formula may have changed since
            if all(source in found for source in model.derived.sources([name])):
                found.pop(name, None)
        has_failed = reason.lower() not in ("", "0", "false", "no", "none", "nan")
        results.append(f"{sheet.source}, row {line}, holds a failure: {reason}" if has_failed else found)
    return results


def _from_journal(run: RunFolder, experiment: Experiment) -> dict[bytes, Result]:
    """For a run that has no table: one of format 1, or one that was killed."""
    layout, before = experiment.model.arguments.layout, read_toml(run.experiment)
    is_alike = run.summary().get("design") == experiment.space.layout.columns and list(
        before.get("uncertain", {})
    ) == list(experiment.settings.uncertain)
    found = {key: result for key, result, _ in Journal(run.journal).evaluations()}
    if not found or not is_alike or any(len(key) != 8 * len(layout.columns) for key in found):
        raise InputError(
            f"{run.path} has no evaluations.csv. A costly model writes one, and so does surrogate. Name such a run."
        )
    return found


def _needed(experiment: Experiment) -> list[str]:
    return [
        own for criteria in (experiment.given_criteria, experiment.report) if criteria for own in criteria.query.outputs
    ]


def _reused_by(folder: Path) -> list[Path]:
    """What a run itself reused, since its table holds only what it paid for."""
    if not (file := RunFolder(folder).experiment).is_file():
        return []
    data = read_toml(file)
    return [locate(folder / data.get("folder", "."), name) for name in data.get("model", {}).get("reuse", [])]


def _read(path: Path, experiment: Experiment, reused: Reused) -> dict[bytes, Result]:
    model, table = experiment.model, path / "evaluations.csv" if path.is_dir() else path
    if path.is_dir() and (changes := model_changes(RunFolder.open(path).path, experiment)):
        raise InputError(
            f"{listed(changes)} changed since {path} ran, so its evaluations may not be this model's. Restore it, or "
            f"if the outputs are still the same, name {table} itself."
        )
    if table.name == "evaluations.csv" and (changes := model_changes(table.parent, experiment)):
        reused.remarks.warn(
            f"{listed(changes)} changed since {table} was written. Its rows are used as if the model had not."
        )
    if path.is_dir() and not table.is_file():
        reused.files.append(RunFolder(path).journal)
        return _from_journal(RunFolder(path), experiment)
    reused.files.append(table)
    sheet = read_labelled_table(table, model.arguments.layout.columns, model.arguments.layout, reused.remarks)
    sources = model.derived.sources(_needed(experiment))
    if (fidelity := model.arguments.fidelity) and sheet.find(fidelity.variable.name) is None:
        raise InputError(f'{table}: no column "{fidelity.variable.name}". Add it, with the level of each run.')
    if not sheet.header:
        raise InputError(f"{table}: it needs a header row that names the variables and the outputs.")
    return {
        row.tobytes(): result for row, result in zip(_arguments(sheet, experiment), _results(sheet, model, sources))
    }


def _take(path: Path, experiment: Experiment, reused: Reused) -> None:
    """Rows that lack an output which the experiment needs are left out, and so are failures that would stop it."""
    model, needed = experiment.model, _needed(experiment)
    found = _at_fixed_values(_read(path, experiment, reused), path, experiment, reused.remarks)
    usable = {
        key: result
        for key, result in found.items()
        if (model.on_failure == "worst" if isinstance(result, str) else model.derived.answers(needed, result))
    }
    if not any(isinstance(result, dict) for result in usable.values()):
        raise InputError(
            f"no row of {path} has all of {listed(model.derived.sources(needed))}. Add a column for each, or remove it."
        )
    if len(usable) < len(found):
        reused.remarks.warn(
            f"{len(found) - len(usable):,} of the {len(found):,} rows of {path} failed or lack a finite output, and "
            "are not reused."
        )
    reused.results |= usable


def read_reused(experiment: Experiment) -> Reused:
    reused, faults, spec = Reused(), Faults(experiment.source), experiment.settings.model
    paths = [locate(experiment.folder, name) for name in (spec and spec.reuse) or []]
    named = len(paths)
    for place, path in enumerate(paths):  # which grows
        with faults.at("[model] reuse"):
            try:
                _take(path, experiment, reused)
                known = [own.resolve() for own in paths]
                paths += [own for own in _reused_by(path) if own.resolve() not in known]
            except InputError as error:
                if place < named:
                    raise
                reused.remarks.warn(f"{path}, which a reused run had reused, is left out: {error}")
    faults.raise_any()
    return reused
