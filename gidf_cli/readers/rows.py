"""A file as rows of cells: text with any separator, or a sheet of a workbook.

The `csv` module splits the cells. Its sniffer is not used: a title line or a decimal comma misleads it.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gidf_cli.base import limits
from gidf_cli.base.errors import InputError, suggest
from gidf_cli.readers.cells import GROUPED, folded, is_datum
from gidf_cli.readers.text import read_text

LOOK_AHEAD = 200
"""Rows, in which the separator and the header are sought."""
WORKBOOK = "workbook"
"""In place of a separator."""
REMARK = re.compile(r"\s*\"?(#(?![A-Z/0]+[!?]|N/A|#{2,}\"?\s*[,;\t|])|//|%)")
"""Not a spreadsheet's #N/A, nor the ######## of a date that did not fit its column."""
_QUOTED_CELL = re.compile(r'(?:^|(?<=[,;\t|])) *"(?:[^"]|"")*+(?P<closed>")?')
_COMMA_NUMBER = re.compile(r"[+\u2212-]?\d*,\d+([eE][+-]?\d+)?")
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Without the empty ones at its end."""
    width: int
    """With them."""
    is_remark: bool = False

    @property
    def unmarked(self) -> list[str]:
        """A remark's cells without its sign. Between spaces, the sign may have been a cell of its own."""
        return [REMARK.sub("", self.cells[0], 1).strip(), *self.cells[1:]] if self.is_remark else self.cells


@dataclass(frozen=True)
class Rows:
    """Those that are not empty."""

    source: str
    rows: list[Row]
    separator: str


def _separator(lines: list[str]) -> str:
    """What most lines are split by: " " for any white space, "" for a single column."""
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    data = [line for line in bare if any(is_datum(cell) for cell in re.split(r"[\s;,|]+", line))] or bare

    def mostly(hits: list[bool]) -> bool:
        return 2 * sum(hits) > len(hits)

    for mark in "\t;|":
        if mostly([mark in line for line in data]) and not mostly([f",{mark}" in line for line in data]):
            return mark
    if mostly(['","' in line for line in lines]):
        return ","
    words = [line.split() for line in data]
    if mostly([len(row) > 1 and all("," not in w or bool(_COMMA_NUMBER.fullmatch(w)) for w in row) for row in words]):
        return "" if mostly([bool(GROUPED[","].fullmatch(line) and "\u00a0" in line) for line in data]) else " "
    above = bare[: bare.index(data[0])]
    one_number_a_line = mostly([is_datum(line.strip()) for line in data])
    if above and "," not in above[-1] and one_number_a_line:
        return ""
    if not above and one_number_a_line and any("," in line for line in data):
        raise InputError(f'"{data[0].strip()[:40]}" may be one number with a decimal comma, or two. Add a header row.')
    return "," if mostly(["," in line for line in data]) or (above and "," in above[-1]) else ""


def _split(number: int, line: str, separator: str) -> Row:
    is_remark = bool(REMARK.match(line))
    if separator == " ":
        line = re.sub(r"^(#|//|%) +", r"\1", line.replace("\t", " ").strip())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator or "\0", skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator or "\0")
    return _row(number, [cell.strip() for cell in cells], is_remark)


def _row(number: int, cells: list[str], is_remark: bool) -> Row:
    width = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells, width, is_remark)


def _records(text: str, source: str) -> list[str]:
    """One item for each line.

    A row whose quoted cell runs on stands whole at its first line, and the rest are empty.
    """
    lines = text.split("\n")
    start = 0 if '"' in text else len(lines)
    while start < len(lines):
        record, end = lines[start], start
        while _has_open_cell(record):
            end += 1
            while end < len(lines) and '"' not in lines[end]:
                end += 1
            if end == len(lines):
                raise InputError(
                    f"{source}: row {start + 1} opens a quote that is never closed. Close it, or remove it."
                )
            record = "\n".join(lines[start : end + 1])
        lines[start : end + 1] = [record, *[""] * (end - start)]
        start = end + 1
    return lines


def _has_open_cell(record: str) -> bool:
    """A quote opens a cell only at the cell's start, so the inch mark in `pipe 2"` opens nothing."""
    if '"' not in record or (not record.startswith('"') and REMARK.match(record)):
        return False
    return any(not cell["closed"] for cell in _QUOTED_CELL.finditer(record))


def rows_in(text: str, source: str) -> Rows:
    lines = _records(text, source)
    declared = re.fullmatch(r'"?sep=([,;\t|])"?', lines[0].strip(" "), re.IGNORECASE)
    used = [i for i, line in enumerate(lines) if line.strip(' \t,;"|\u00a0') and not (declared and i == 0)]
    if not used:
        raise InputError(f"{source}: the table is empty.")
    first = [lines[i] for i in used[:LOOK_AHEAD]]
    plain = [line for line in first if not REMARK.match(line)]
    if len(plain) < 2 or (plain[0] != first[0] and re.search("[,;]", first[first.index(plain[0]) - 1])):
        plain = first[max(first.index(plain[0]) - 1, 0) :] if plain else first  # that remark may be the header
    try:
        separator = declared[1] if declared else _separator(plain)
        return Rows(source, [row for i in used if (row := _split(i + 1, lines[i], separator)).cells], separator)
    except (InputError, csv.Error) as error:
        raise InputError(f"{source}: {error}") from None


def _text_of(cell: object) -> str:
    is_whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15
    return f"{cell:.0f}" if is_whole else str(cell).strip()


def _sheets(path: Path) -> dict[str, list[Row]]:
    """Each formula has the value that was saved with it."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
            sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"{path}: cannot be read as a workbook ({error}). Save it again, with no password.") from None
    found = {}
    for name, rows in sheets.items():
        texts = [list(map(_text_of, row)) for row in rows]
        start = next((i for i, column in enumerate(zip(*texts)) if any(column)), 0)
        found[name] = [
            row._replace(width=len(row.cells))
            for number, cells in enumerate(texts, 1)
            if (row := _row(number, cells[start:], bool(cells and REMARK.match(cells[start] + ",")))).cells
        ]
    return found


def _sheet(path: Path, name: str | None, expect: Sequence[str]) -> Rows:
    """With no name, the only one that has rows, or the only one that has an expected column."""
    sheets, wanted = _sheets(path), {folded(own) for own in expect if not own.isdecimal()}
    if name is not None:
        if not (names := [own for own in sheets if folded(own) == folded(name)]):
            raise InputError(f'{path}: there is no sheet "{name}".{suggest(name, sheets)}')
    else:
        names = [own for own, rows in sheets.items() if rows] or list(sheets)[:1]
        names = [
            own for own in names if any(wanted & set(map(folded, row.cells)) for row in sheets[own][:LOOK_AHEAD])
        ] or names
        if len(names) > 1:
            raise InputError(
                f"{path}: the table may be on any of the sheets {', '.join(names)}. Say which with sheet, or save it "
                "in a workbook of its own."
            )
    if not names or not sheets[names[0]]:
        raise InputError(f"{path}: the table is empty.")
    return Rows(f'{path}, sheet "{names[0]}"', sheets[names[0]], WORKBOOK)


def is_workbook(path: Path) -> bool:
    try:
        if not path.is_file() or path.stat().st_size > limits.TABLE_BYTES:  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(4) in _ARCHIVES
    except (OSError, ValueError):  # reading it as text tells the cause
        return False


def read_rows(path: Path, sheet: str | None = None, expect: Sequence[str] = ()) -> Rows:
    if is_workbook(path):
        return _sheet(path, sheet, expect)
    text = read_text(path, limits.TABLE_BYTES)
    if sheet is not None:
        raise InputError(f"{path}: this is text, which has no sheets. Remove sheet.")
    return rows_in(text, str(path))
