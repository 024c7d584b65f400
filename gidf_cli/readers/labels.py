"""The user's own words for designs: a catalogue's rows, and a word as a spreadsheet gives it back."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError, suggest
from gidf_cli.base.layout import Layout, Variable
from gidf_cli.base.remarks import Remarks
from gidf_cli.readers.cells import folded, is_datum
from gidf_cli.readers.numbers import read_number
from gidf_cli.readers.table import RawTable, read_table

_WITH_UNIT = re.compile(r"[$€£¥]\s*[\d.,+-]+|[\d.,+-]+(\s*[%$€£¥]|\s+[^\d\s]\S*)")  # but not an alloy such as 6061-T6


@dataclass(frozen=True)
class Catalogue:
    source: str
    heading: str
    """Of the column that names the rows."""
    labels: tuple[str, ...]
    columns: dict[str, tuple[float, ...] | tuple[str, ...]]
    unusable: dict[str, str]
    """Columns with a fault, which is one only if something uses them."""


def require_distinct(labels: Sequence[object]) -> None:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f'"{repeated[0]}" is there more than once. Give each a name of its own, or remove one.')


def index_of(given: str | float, labels: Sequence[str]) -> int:
    """The label that is meant, though a spreadsheet may have changed its case or taken it for a number."""
    text = given if isinstance(given, str) else f"{given:.15g}"
    number = read_number(text.replace(",", "."))
    for found in (
        [i for i, label in enumerate(labels) if label == text],
        [i for i, label in enumerate(labels) if folded(label) == folded(text)],
        [i for i, label in enumerate(labels) if number is not None and read_number(label) == number],
    ):
        if len(found) == 1:
            return found[0]
    raise InputError(f'"{text[:60]}" is not one of its choices.{suggest(text, labels)}')


def _column(sheet: RawTable, index: int) -> tuple[float, ...] | tuple[str, ...]:
    """Numbers if half its cells are, and then a word in it is a fault."""
    cells = sheet.cells(index)
    if 2 * sum(is_datum(cell) or bool(_WITH_UNIT.fullmatch(cell)) for cell in cells) >= sum(map(bool, cells)):
        return tuple(sheet.numbers(index).tolist())
    if not all(cells):
        raise InputError(
            f'{sheet.source}: row {sheet.lines[cells.index("")]}, column "{sheet.header[index]}": the cell is empty. '
            "Fill it in."
        )
    return tuple(cells)


def read_catalogue(path: Path, sheet_name: str | None, remarks: Remarks) -> Catalogue:
    """The first column names the rows."""
    sheet = read_table(path, remarks, sheet=sheet_name, has_words=True)
    if any(map(is_datum, sheet.header[1:])):
        raise InputError(f"{sheet.source}: a catalogue needs a header row that names its columns, and rows below it.")
    try:
        require_distinct(list(filter(None, sheet.header[1:])))
        if "" in (labels := sheet.cells(0)):
            raise InputError(f"row {sheet.lines[labels.index('')]} has no name in the first column. Give it one.")
        require_distinct(labels)
    except InputError as error:
        raise InputError(f"{sheet.source}: {error}") from None
    columns, unusable = dict[str, tuple[float, ...] | tuple[str, ...]](), dict[str, str]()
    for index, name in enumerate(sheet.header[1:], 1):
        try:
            columns[name] = _column(sheet, index)
        except InputError as error:
            unusable[name] = error.faults[0]
    return Catalogue(sheet.source, sheet.header[0], tuple(labels), columns, unusable)


def read_labelled_table(path: Path, names: Sequence[str], layout: Layout, remarks: Remarks) -> RawTable:
    """A table of designs or of evaluations."""
    return read_table(path, remarks, names, has_words=bool(layout.unordered.any()))


def labelled_columns(sheet: RawTable, names: Sequence[str], layout: Layout) -> Array:
    """The columns `names`, one for each of the layout's, with each word as its index."""
    return np.column_stack([column_of(sheet, name, variable) for name, variable in zip(names, layout.owners)])


def column_of(sheet: RawTable, name: str, variable: Variable) -> Array:
    if not variable.labels:
        return sheet.columns([name])[:, 0]
    indices, exact = [], {label: i for i, label in enumerate(variable.labels)}
    for line, cell in zip(sheet.lines, sheet.cells(sheet.index(name))):
        try:
            indices.append(exact[cell] if cell in exact else index_of(cell, variable.labels))
        except InputError as error:
            raise InputError(f'{sheet.source}: row {line}, column "{name}": {error}') from None
    return np.array(indices, dtype=float)
