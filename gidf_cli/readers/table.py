"""The one reader of tables. It finds the separator, the header and the decimal mark.

The `csv` module splits the cells. Its sniffer is not used: a title line or a decimal comma misleads it.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gidf_cli.base import limits
from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError, suggest
from gidf_cli.readers.numbers import read_number
from gidf_cli.readers.text import read_text

_LOOK_AHEAD = 200
_LONG = 2_000_000  # characters
_MISSING = re.compile(r"(?i)[+-]?(nan|inf(inity)?)|#?n/?a|null|none|-+|\?|#[a-z/0]+[!?]")
_REMARK = re.compile(r"\s*\"?(#(?![A-Z/0]+[!?]|N/A)|//|%)")
_QUOTED_CELL = re.compile(r'(?:^|(?<=[,;\t|])) *"(?:[^"]|"")*+(?P<closed>")?')
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_COMMA_NUMBER = re.compile(r"[+\u2212-]?\d*,\d+([eE][+-]?\d+)?")
_GROUPS = r"[+\u2212-]?[1-9]\d{0,2}(?:%s\d{3})+"
_GROUPED = {
    ".": re.compile(_GROUPS % r"[,' \u00a0\u202f\u2019]" + r"(\.\d*)?"),
    ",": re.compile(_GROUPS % r"[.' \u00a0\u202f\u2019]" + r"(,\d*)?"),
}
_SIDES = {">": 1, "\u2265": 1, "<": -1, "\u2264": -1}
_LIMIT = re.compile(r"([<>\u2264\u2265])=?\s*(?=[\d.,+\u2212-])")
_EITHER_WAY = re.compile(r"[+\u2212-]?[1-9]\d{0,2}[.,]\d{3}")


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().removeprefix("'").casefold()


def _value(cell: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^\d+\u2212{mark}-]", "", cell)
    elif mark == "," and "." in cell and "," in cell:
        return None
    return read_number(cell.replace(mark, "."))


def is_datum(cell: str) -> bool:
    cell = cell[limit.end() :] if (limit := _LIMIT.match(cell)) else cell
    return _value(cell, ".") is not None or _value(cell, ",") is not None or bool(_MISSING.fullmatch(cell))


@dataclass(frozen=True)
class RawTable:
    """A table's cells, each row with its line number. `header` is empty if the file has none."""

    source: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str

    @cached_property
    def width(self) -> int:
        return len(self.header) or max(map(len, self.rows))

    def find(self, name: str) -> int | None:
        """The index of a column: by its exact name, or else whatever its case."""
        found = [i for i, cell in enumerate(self.header) if cell == name]
        found = found or [i for i, cell in enumerate(self.header) if folded(cell) == folded(name)]
        if len(found) > 1:
            raise InputError(f'{self.source}: two columns are called "{name}". Rename one.')
        return found[0] if found else None

    def columns(self, names: Sequence[str]) -> Array:
        """The named columns as (rows, names). Without a header, the file must hold just these, in order."""
        if not self.header:
            if self.width != len(names):
                raise InputError(
                    f"{self.source}: there is no header, and {self.width} column(s) where "
                    f"{len(names)} are wanted. Add a header row that names {', '.join(names)}."
                )
            return np.column_stack([self.numbers(i) for i in range(self.width)])
        found = {name: self.find(name) for name in names}
        if absent := [name for name in names if found[name] is None]:
            raise InputError(*(f'{self.source}: no column "{n}".{suggest(n, self.header)}' for n in absent[:5]))
        return np.column_stack([self.numbers(index) for index in found.values() if index is not None])

    def index(self, name: str | int | None) -> int:
        """Where one column is: by name, by number from 1, or the only one."""
        if name is None and self.width > 1:
            choice = ", ".join(self.header) or f"a number from 1 to {self.width}"
            raise InputError(f"{self.source}: there are {self.width} columns. Say which column: {choice}.")
        number = str(1 if name is None else name)
        if number.isdecimal() and self.find(number) is None and 1 <= int(number[:9]) <= self.width:
            return int(number[:9]) - 1
        if self.header and (index := self.find(number)) is not None:
            return index
        self.columns([number])
        return 0

    def cells(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def numbers(self, index: int, gaps: bool = False) -> Array:
        """A column of finite numbers. Every other cell is a fault that names its row, or with `gaps` NaN."""
        cells = self.cells(index)
        name = f'"{self.header[index]}"' if self.header else index + 1
        mark = self._decimal_mark(cells, f"column {name}")
        values = [_value(cell, mark) for cell in cells]
        faults = [
            f"{self.source}: row {line}, column {name}: "
            + (f'"{cell[:40]}" is not a finite number.' if cell else "the cell is empty.")
            + (
                " A limit needs a law to be fitted: add dist."
                if _LIMIT.match(cell)
                else " Give a number or remove the row."
            )
            for line, cell, value in zip(self.lines, cells, values)
            if value is None
        ]
        if faults and not gaps:
            more = [f"{self.source}: and {len(faults) - 10} more such rows."] if len(faults) > 10 else []
            raise InputError(*faults[:10], *more)
        return np.array(values, dtype=float)

    @cached_property
    def _marks_in_use(self) -> set[str]:
        return _proven_marks([cell for row in self.rows[: 10 * _LOOK_AHEAD] for cell in row])

    def _decimal_mark(self, cells: list[str], place: str) -> str:
        if self.separator != ";" and not any("," in cell for cell in cells) and "," not in self._marks_in_use:
            return "."
        marks = _proven_marks(cells) or self._marks_in_use
        unclear = next((i for i, cell in enumerate(cells) if _EITHER_WAY.fullmatch(cell)), None)
        if len(marks) == 1:
            return next(iter(marks))
        if unclear is None:
            return "," if "," in marks else "."
        if self.separator == ";" and not marks and not any("." in cell for cell in cells):
            return ","
        raise InputError(
            f'{self.source}: row {self.lines[unclear]}, {place}: the mark in "{cells[unclear]}" may be a '
            "decimal mark or a thousands separator. Save it as comma-separated values with decimal points."
        )


def _proven_marks(cells: list[str]) -> set[str]:
    """The decimal marks that some cell can be read with, and with no other."""
    marks = set()
    for mark in ".,":
        if any(mark in cell and _value(cell, mark) is not None and not _EITHER_WAY.fullmatch(cell) for cell in cells):
            marks.add(mark)
    return marks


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
        return "" if mostly([bool(_GROUPED[","].fullmatch(line) and "\u00a0" in line) for line in data]) else " "
    above = bare[: bare.index(data[0])]
    one_number_a_line = mostly([is_datum(line.strip()) for line in data])
    if above and "," not in above[-1] and one_number_a_line:
        return ""
    if not above and one_number_a_line and any("," in line for line in data):
        raise InputError(f'"{data[0].strip()[:40]}" may be one number with a decimal comma, or two. Add a header row.')
    return "," if mostly(["," in line for line in data]) or (above and "," in above[-1]) else ""


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator or "\0", skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator or "\0")
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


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
    if '"' not in record or (not record.startswith('"') and _REMARK.match(record)):
        return False
    return any(not cell["closed"] for cell in _QUOTED_CELL.finditer(record))


def _header_row(rows: list[list[str]], expect: Sequence[str]) -> int:
    """The index of the header among the first rows, or -1."""
    wanted = {folded(name) for name in expect if not name.isdecimal()}
    hits = [len(wanted & {folded(cell) for cell in row}) for row in rows]
    width = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
    first_data = next(
        (
            i
            for i, row in enumerate(rows)
            if (count := sum(map(is_datum, row))) and (len(row) >= width or 2 * count > len(row))
        ),
        len(rows),
    )
    best = max(range(min(first_data + 1, len(rows))), key=lambda i: (hits[i], i))
    return best if hits[best] else first_data - 1


def split_rows(
    text: str, source: str, keep_remarks: bool = False
) -> tuple[list[tuple[int, list[str]]], list[str], str]:
    """Each row's line number and cells, the cells of a remark just above them, and the separator."""
    lines = _records(text, source)
    declared = re.fullmatch(r'"?sep=([,;\t|])"?', lines[0].strip(" "), re.IGNORECASE)
    used = [i for i, line in enumerate(lines) if line.strip(' \t,;"|\u00a0') and not (declared and i == 0)]
    kept = [i for i in used if keep_remarks or not _REMARK.match(lines[i])]
    if not kept:
        raise InputError(f"{source}: the table is empty.")
    try:
        separator = declared[1] if declared else _separator([lines[i] for i in kept[:_LOOK_AHEAD]])
        split = [(i + 1, cells) for i in kept if (cells := _split(lines[i], separator))]
        remarked = _split(_REMARK.sub("", lines[used[used.index(kept[0]) - 1]], 1), separator)
    except (InputError, csv.Error) as error:
        raise InputError(f"{source}: {error}") from None
    return split, remarked, separator


def parse_table(text: str, source: str, expect: Sequence[str] = (), first_row_is_header: bool = False) -> RawTable:
    """Split `text` into a header and rows. `expect` names columns, which helps to tell a header from a title."""
    split, remarked, separator = split_rows(text, source, first_row_is_header)
    top = _header_row([cells for _, cells in split[:_LOOK_AHEAD]], expect) if split else -1
    top = 0 if first_row_is_header and split else top
    header, body = split[top][1] if top >= 0 else [], split[top + 1 :]
    if not body and not first_row_is_header:
        raise InputError(f"{source}: the table has no rows of numbers.")
    if not header and {folded(name) for name in expect} & {folded(cell) for cell in remarked}:
        header = remarked  # numpy.savetxt and many solvers write the header as a comment
    if not first_row_is_header and len(body) > 1 and folded(body[-1][1][0]).rstrip(":") in _SUMMARIES:
        raise InputError(f'{source}: row {body[-1][0]} is a summary ("{body[-1][1][0]}"), not data. Remove it.')
    for line, cells in body:
        # Between spaces, a missing cell would shift its neighbours into the wrong column.
        if header and (len(cells) > len(header) or (separator == " " and len(cells) < len(header))):
            raise InputError(
                f"{source}: row {line} has {len(cells)} cells, and the header has {len(header)}. "
                "Look for a missing cell, or a decimal comma in a comma-separated file."
            )
    return RawTable(source, header, [cells for _, cells in body], [line for line, _ in body], separator)


def read_raw_table(path: Path, expect: Sequence[str] = ()) -> RawTable:
    return parse_table(read_text(path, limits.TABLE_BYTES), str(path), expect)


def _plain_column(text: str, head: RawTable, index: int) -> Array | None:
    """The column of a long table with nothing but plain numbers, in a fraction of the time and memory."""
    if head.separator == ";" or "," in head._marks_in_use:
        return None
    start, found = 0, []
    for _ in range(head.lines[0] - 1):
        start = text.index("\n", start) + 1
    while start < len(text):
        end = text.find("\n", start + _LONG) + 1 or len(text)
        lines, start = text[start:end].split("\n"), end
        try:
            rows = (
                np.loadtxt(lines, delimiter=head.separator.strip(" ") or None, comments=None, ndmin=2)
                if any(lines)
                else None
            )
        except ValueError:
            return None
        if rows is not None and (rows.shape[1] != head.width or not np.isfinite(rows[:, index]).all()):
            return None
        found += [] if rows is None else [rows[:, index].copy()]
    return np.concatenate(found)


def read_column(path: Path, column: str | int | None) -> Array:
    text, expect = read_text(path, limits.TABLE_BYTES), [column] if isinstance(column, str) else []
    if (cut := text.find("\n", _LONG // 10)) > 0 and text.count('"', 0, cut) % 2 == 0:
        head = parse_table(text[:cut], str(path), expect)
        if (values := _plain_column(text, head, head.index(column))) is not None:
            return values
    sheet = parse_table(text, str(path), expect)
    return sheet.numbers(sheet.index(column))


def read_censored(path: Path, column: str | int | None) -> tuple[Array, Array]:
    """A column in which ">1000" and "<0.5" are limits: the numbers, and for each 1, -1 or 0 for its side."""
    text = read_text(path, limits.TABLE_BYTES)
    if not any(mark in text for mark in _SIDES):
        return (values := read_column(path, column)), np.zeros(len(values), dtype=int)
    sheet = parse_table(text, str(path), [column] if isinstance(column, str) else [])
    index = sheet.index(column)
    marked = [_LIMIT.match(cell) for cell in sheet.cells(index)]
    rows = [
        [*row[:index], row[index][mark.end() :], *row[index + 1 :]] if mark else row
        for row, mark in zip(sheet.rows, marked)
    ]
    return replace(sheet, rows=rows).numbers(index), np.array([_SIDES[mark[1]] if mark else 0 for mark in marked])
