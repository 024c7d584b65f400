"""gidf's own CSV files: one header row, floats that round-trip, and no cell that a spreadsheet would run."""

import csv
import io
from collections.abc import Container
from pathlib import Path

import numpy as np

from gidf_cli.base import limits
from gidf_cli.base.arrays import Array, Table, slices
from gidf_cli.base.files import atomic
from gidf_cli.readers.table import parse_own_table
from gidf_cli.readers.text import read_text


def _inert(text: str) -> str:
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def _cells(column: Array) -> list[str]:
    if column.dtype == bool:
        return ["true" if value else "false" for value in column.tolist()]
    if column.dtype.kind in "iuf":
        return ["" if value != value else repr(value) for value in column.tolist()]
    return [repr(value) if isinstance(value, int | float) else _inert(str(value)) for value in column.tolist()]


def write_table(path: Path, table: Table) -> None:
    """NaN, which stands for "does not apply", is an empty cell."""
    with atomic(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "replace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_inert, table))
        for part in slices(max(map(len, table.values())), 50_000):
            writer.writerows(zip(*(_cells(column[part]) for column in table.values()), strict=True))
        text.detach()


def _unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and _inert(text[1:]) == text else text


def read_table(path: Path, words: Container[str] = ()) -> Table:
    """A table that gidf wrote, even if a spreadsheet has saved it since. The columns `words` stay text."""
    sheet = parse_own_table(read_text(path, limits.TABLE_BYTES), str(path))
    table: Table = {}
    for index, name in enumerate(sheet.header):
        cells = sheet.cells(index)
        if name in words:
            table[name] = np.array(list(map(_unescaped, cells)))
            continue
        try:
            table[_unescaped(name)] = np.array([cell.replace(",", ".") or "nan" for cell in cells], dtype=float)
        except ValueError:
            truths = {cell.lower() for cell in cells} <= {"true", "false"}
            table[_unescaped(name)] = np.array([c.lower() == "true" if truths else _unescaped(c) for c in cells])
    return table
