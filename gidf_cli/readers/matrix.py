"""A square matrix as a spreadsheet saves it: whole or as one triangle, with or without labels."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError, suggest
from gidf_cli.readers.cells import folded, is_datum
from gidf_cli.readers.rows import read_rows
from gidf_cli.readers.table import RawTable


def _places(labels: Sequence[str], names: Sequence[Sequence[str]], source: Path) -> list[int]:
    """Where each wanted input is among the labels. `names` has the ways to write each."""
    places = []
    for ways in names:
        found = [i for i, label in enumerate(labels) if label in ways]
        found = found or [i for i, label in enumerate(labels) if folded(label) in map(folded, ways)]
        if len(found) != 1:
            cure = " Keep one." if found else suggest(ways[0], labels)
            raise InputError(f'{source}: {len(found) or "no"} rows or columns are labelled "{ways[0]}".{cure}')
        places += found
    if len(set(places)) < len(places):
        raise InputError(f"{source}: two inputs match one label. Write the labels as the inputs are written.")
    return places


def read_matrix(path: Path, names: Sequence[Sequence[str]]) -> Array:
    """In the order of `names`, by the labels if there are any. A cell that is left empty is NaN."""
    found = read_rows(path, expect=[way for ways in names for way in ways])
    split, separator = [(row.line, row.cells) for row in found.rows if not row.is_remark], found.separator
    remarked = [row.unmarked for row in takewhile(lambda row: row.is_remark, found.rows)]
    body = [(line, cells) for line, cells in split if any(map(is_datum, cells))]
    if not body:
        raise InputError(f"{path}: there are no rows of numbers.")
    if stray := [line for line, cells in split if line > body[0][0] and not any(map(is_datum, cells))]:
        raise InputError(f"{path}: row {stray[0]} holds no number. Remove it.")
    above = [cells for line, cells in split if line < body[0][0]]
    has_row_labels = all(cells[0] and not is_datum(cells[0]) for _, cells in body)
    rows = [cells[1:] if has_row_labels else cells for _, cells in body]
    if (width := max(map(len, rows))) != len(rows):
        raise InputError(
            f"{path}: a matrix must be square, but this has {len(rows)} rows and {width} columns of numbers."
        )
    known = {folded(way) for ways in names for way in ways}
    headers = [own[-width:] for own in [*remarked, *above] if len(own) >= width]
    across = next((own for own in reversed(headers) if known & set(map(folded, own))), None)
    down = [cells[0] for _, cells in body] if has_row_labels else across
    if down is None and above and len(above[-1]) >= width:
        down = above[-1][-width:]
    sheet = RawTable(str(path), [], rows, [line for line, _ in body], separator)
    matrix = np.column_stack([sheet.numbers(i, gaps=True) for i in range(width)])
    for row, column in np.argwhere(np.isnan(matrix)):
        if cell := sheet.cells(column)[row]:
            raise InputError(f'{path}: row {sheet.lines[row]}: "{cell[:40]}" is not a finite number. Mend it.')
    if down is None:
        return matrix
    return matrix[np.ix_(_places(down, names, path), _places(across or down, names, path))]
