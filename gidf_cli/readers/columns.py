"""Columns of measurements from one file, which is parsed once. A long and regular one takes a far quicker way."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gidf_cli.base import limits
from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.base.remarks import Remarks
from gidf_cli.readers.cells import LIMIT, SIDES
from gidf_cli.readers.rows import is_workbook
from gidf_cli.readers.table import RawTable, parse_table, read_table
from gidf_cli.readers.text import read_text

_HEAD = 50_000  # characters, from which the full reader learns a long table's layout
_PIECE = 500_000  # characters at a time
_LAST_ROWS = 20  # that the full reader sees too, since that is where summaries stand


def _is_regular(lines: list[str], head: RawTable, starts: set[str]) -> bool:
    """Whether each line has the head's width, and begins as one of its rows does. A total or a remark would not."""
    counts = {len(line.split()) - 1 if head.separator == " " else line.count(head.separator or "\0") for line in lines}
    return (
        counts <= {head.width - 1}
        and {"0" if own in "0123456789+-." else own for own in {line[0] for line in lines}} <= starts
    )


def _in_bulk(text: str, head: RawTable, columns: list[int]) -> Array | None:
    """As (columns, rows), or None unless every cell of those columns is a plain number."""
    start, found = 0, []
    for _ in range(head.lines[0] - 1):
        start = text.index("\n", start) + 1
    starts = {
        "0" if own in "0123456789+-." else own for own in {line[:1] for line in text[start:_HEAD].split("\n")} if own
    }
    has_commas = head.marks_in_use == {","}
    if (
        head.overfull
        or starts & set("#/%")
        or (has_commas and head.separator == ",")
        or (head.separator == ";" and not head.marks_in_use)
    ):
        return None
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        piece, start = text[start:end], end
        lines = list(filter(None, (piece.replace(".", "x").replace(",", ".") if has_commas else piece).split("\n")))
        if not _is_regular(lines, head, starts):
            return None
        try:
            separator = head.separator.strip(" ") or None
            found += (
                [np.loadtxt(lines, delimiter=separator, comments=None, quotechar='"', usecols=columns, ndmin=2)]
                if lines
                else []
            )
        except ValueError:
            return None
    values = np.concatenate(found).T
    return values if np.isfinite(values).all() else None


@dataclass(eq=False)
class Columns:
    """`wanted` are all that will be asked for: by name, by number from 1, or None for the only one."""

    path: Path
    sheet: str | None
    wanted: Sequence[str | None]
    remarks: Remarks

    @cached_property
    def _expected(self) -> list[str]:
        return [name for name in self.wanted if name]

    @cached_property
    def _table(self) -> RawTable:
        return read_table(self.path, self.remarks, self._expected, self.sheet)

    @cached_property
    def _quick(self) -> dict[str | None, Array]:
        """Empty unless the table is long and regular. Any fault is left to the full reader to tell."""
        with suppress(InputError, OSError):
            if self.sheet or self.path.stat().st_size < 2 * _HEAD or is_workbook(self.path):
                return {}
            text, told = read_text(self.path, limits.TABLE_BYTES), Remarks()
            head = text[: text.rfind("\n", 0, _HEAD) + 1]
            table = parse_table(head, str(self.path), told, self._expected)
            parse_table(
                head + "\n".join(text[-_HEAD:].rstrip().split("\n")[1:][-_LAST_ROWS:]),
                str(self.path),
                told,
                self._expected,
            )
            columns = [table.index(name) for name in self.wanted]
            for column in columns:
                table.numbers(column)
            if not told.warnings and (found := _in_bulk(text, table, columns)) is not None:
                self.remarks.add(told)
                return dict(zip(self.wanted, map(np.ascontiguousarray, found)))
        return {}

    def numbers(self, name: str | None) -> Array:
        return self._quick[name] if self._quick else self._table.numbers(self._table.index(name))

    def censored(self, name: str | None) -> tuple[Array, Array]:
        """Where ">1000" and "<0.5" are limits: the numbers, and for each 1, -1 or 0 for the side of the true value."""
        if self._quick:
            return self._quick[name], np.zeros(len(self._quick[name]), dtype=int)
        table, index = self._table, self._table.index(name)
        marked = [LIMIT.match(cell) for cell in table.cells(index)]
        rows = [
            [*row[:index], row[index][mark.end() :], *row[index + 1 :]] if mark else row
            for row, mark in zip(table.rows, marked)
        ]
        return replace(table, rows=rows).numbers(index), np.array([SIDES[mark[1]] if mark else 0 for mark in marked])
