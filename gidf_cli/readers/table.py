"""The one reader of tables. It finds the header, the data and the decimal mark, and tells what it left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, pairwise, takewhile
from pathlib import Path

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError, suggest
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.text import listed
from gidf_cli.readers.cells import EITHER_WAY, LIMIT, folded, is_datum, is_number, proven_marks, value_of
from gidf_cli.readers.rows import LOOK_AHEAD, WORKBOOK, Row, Rows, read_rows, rows_in
from gidf_cli.readers.summaries import suspects

FOOTER = "are a footer"
_FAR_LARGER = 10  # times a column's other numbers: 980 beside 1.200 and 2.400 hints that those are thousands


@dataclass(frozen=True)
class RawTable:
    """A table's cells, each row with its line number. `header` is empty if the file has none."""

    source: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str
    overfull: frozenset[int] = frozenset()
    """Rows with more separators than the header has, though the cells beyond it are empty."""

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
        self._refuse_spilt(index, name)
        values = [value_of(cell, mark) for cell in cells]
        faults = [
            f"{self.source}: row {line}, column {name}: "
            + (f'"{cell[:40]}" is not a finite number.' if cell else "the cell is empty.")
            + (
                " A limit needs a law to be fitted: add dist."
                if LIMIT.match(cell)
                else " Give a number or remove the row."
            )
            for line, cell, value in zip(self.lines, cells, values)
            if value is None
        ]
        if faults and not gaps:
            more = [f"{self.source}: and {len(faults) - 10} more such rows."] if len(faults) > 10 else []
            raise InputError(*faults[:10], *more)
        return np.array(values, dtype=float)

    def _refuse_spilt(self, index: int, name: object) -> None:
        for row in sorted(self.overfull) if self.separator == "," else ():
            cells = self.rows[row][: index + 2]
            if any(a.lstrip("+-").isdigit() and b.isdigit() for a, b in pairwise(cells)) and index < self.width - 1:
                raise InputError(
                    f"{self.source}: row {self.lines[row]} has one separator more than the header, so a decimal comma "
                    f"may have split a number in or before column {name}. Use decimal points, or end the header with a "
                    "comma too."
                )

    @cached_property
    def marks_in_use(self) -> set[str]:
        return proven_marks([cell for row in self.rows[: 10 * LOOK_AHEAD] for cell in row])

    def _is_clearly(self, mark: str, cells: list[str]) -> bool:
        """Whether nothing speaks against the decimal mark that the separator suggests."""
        marked = [value_of(cell, mark) or 0.0 for cell in cells if EITHER_WAY.fullmatch(cell)]
        whole = max((float(cell) for cell in cells if cell.isascii() and cell.isdigit()), default=0.0)
        return not any({".": ",", ",": "."}[mark] in cell for cell in cells) and whole <= _FAR_LARGER * max(marked)

    def _decimal_mark(self, cells: list[str], place: str) -> str:
        if self.separator == WORKBOOK and not any("," in cell for cell in cells):
            return "."
        if (
            unclear := next((i for i, cell in enumerate(cells) if EITHER_WAY.fullmatch(cell)), None)
        ) is None and not any("," in cell for cell in cells):
            return "."
        marks = proven_marks(cells) or self.marks_in_use
        if len(marks) == 1:
            return next(iter(marks))
        if unclear is None:
            return "," if "," in marks else "."
        if not marks and self._is_clearly(usual := "," if self.separator == ";" else ".", cells):
            return usual
        raise InputError(
            f'{self.source}: row {self.lines[unclear]}, {place}: the mark in "{cells[unclear]}" may be a '
            "decimal mark or a thousands separator. Write the column with no thousands separators, and with decimal "
            "points that have other than three digits after them."
        )


def _usual_width(rows: Sequence[Row]) -> int:
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def _named_header(rows: list[Row], expect: Sequence[str], has_words: bool) -> int | None:
    """The row that names most of the columns: the first such with no number, and with data below those names."""
    wanted = {folded(name) for name in expect if not name.isdecimal()}
    places = [[i for i, cell in enumerate(row.unmarked) if folded(cell) in wanted] for row in rows]
    if not (most := max(map(len, places))):
        return None

    def merit(i: int) -> tuple[bool, ...]:
        below = next((own.cells for own in rows[i + 1 :] if not own.is_remark), [])
        has_data = any(place < len(below) and is_datum(below[place]) for place in places[i])
        is_wide = len(rows[i].cells) >= _usual_width(rows)
        return is_wide, has_words or not any(map(is_number, rows[i].cells)), has_data, not rows[i].is_remark

    return max((i for i, own in enumerate(places) if len(own) == most), key=merit)


def _unnamed_header(rows: list[Row], has_words: bool) -> int:
    """The row above the first that looks like data, or -1."""
    if has_words:
        widths = Counter(len(row.cells) for row in rows)
        width = max(widths, key=lambda own: (own > 1, widths[own], own))
        return next(i for i, row in enumerate(rows) if len(row.cells) >= width)
    plain = [i for i, row in enumerate(rows) if not row.is_remark] or list(range(len(rows)))
    width = _usual_width([rows[i] for i in plain])

    def is_data(cells: list[str]) -> bool:
        return bool(count := sum(map(is_datum, cells))) and (len(cells) >= width or 2 * count > len(cells))

    first = next((place for place, i in enumerate(plain) if is_data(rows[i].cells)), len(plain))
    return plain[first - 1] if first else -1


def _is_units(row: Row) -> bool:
    """As loggers write them below the header."""
    return len(row.cells) > 1 and not any(map(is_datum, row.cells))


def _left_out(header: Row | None, body: list[Row], has_words: bool) -> dict[int, str]:
    """Why each row below the header that is no data is none, by its line."""
    width, found = len(header.cells) if header else _usual_width(body), dict[int, str]()
    all_are_marked = all(row.is_remark for row in body)
    for row in body:
        if header and row.cells == header.cells:
            found[row.line] = "repeat the header"
        elif row.is_remark and not (len(row.cells) == width and (has_words or all_are_marked) and any(row.unmarked)):
            has_numbers = len(row.cells) == width and any(map(is_number, row.unmarked))
            found[row.line] = "begin like a remark, though they hold numbers" if has_numbers else "are remarks"
    data = [row for row in body if row.line not in found]
    if not has_words:
        found |= {row.line: "hold units or the like" for row in takewhile(_is_units, data[:-1][:3]) if header}
    for before, row in reversed(list(pairwise(data))):
        is_prose = len(row.cells) == 1 < width and (len(row.cells[0].split()) > 2 or row.line > before.line + 1)
        if not is_prose or is_datum(row.cells[0]):
            break
        found[row.line] = FOOTER
    return found


def _tell(remarks: Remarks, source: str, left_out: dict[int, str]) -> None:
    for reason in dict.fromkeys(left_out.values()):
        lines = sorted(line for line, own in left_out.items() if own == reason)
        tell = remarks.warn if "numbers" in reason else remarks.note
        tell(
            f"{source}: {len(lines):,} row(s) are left out because they {reason}: {listed(list(map(str, lines)), 10)}."
        )


def _refuse_summaries(source: str, body: list[Row], has_words: bool, remarks: Remarks) -> None:
    for row, is_sure in suspects(body, has_words):
        shown = ", ".join(row.cells)[:60]
        if is_sure:
            raise InputError(f'{source}: row {row.line} is a summary or a footer ("{shown}"), not data. Remove it.')
        remarks.warn(f'{source}: row {row.line} ("{shown}") is read as data. If it sums up the rows above, remove it.')


def _table(found: Rows, header: list[str], header_width: int, body: list[Row]) -> RawTable:
    for row in body:
        # Between spaces, a missing cell would shift its neighbours into the wrong column.
        if header and (len(row.cells) > len(header) or (found.separator == " " and len(row.cells) < len(header))):
            raise InputError(
                f"{found.source}: row {row.line} has {len(row.cells)} cells, and the header has {len(header)}. "
                "Look for a missing cell, or a decimal comma in a comma-separated file."
            )
    overfull = frozenset(i for i, row in enumerate(body) if header and row.width > header_width)
    return RawTable(
        found.source, header, [row.cells for row in body], [row.line for row in body], found.separator, overfull
    )


def table_of(found: Rows, remarks: Remarks, expect: Sequence[str] = (), has_words: bool = False) -> RawTable:
    """`expect` names columns, which helps to tell a header from a title.

    With `has_words`, a row may hold no number at all, or begin like a remark.
    """
    rows, source = found.rows, found.source
    if not rows:
        raise InputError(f"{source}: the table is empty.")
    top = _named_header(rows[:LOOK_AHEAD], expect, has_words)
    top = _unnamed_header(rows[:LOOK_AHEAD], has_words) if top is None else top
    header, body = rows[top] if top >= 0 else None, rows[top + 1 :]
    if header is None:
        body = list(dropwhile(lambda row: row.is_remark, body)) or body
    left_out = _left_out(header, body, has_words) if body else {}
    if not (body := [row for row in body if row.line not in left_out]):
        raise InputError(f"{source}: the table has no rows of numbers.")
    names = [] if header is None else [header.unmarked[0] or header.cells[0], *header.cells[1:]]
    above = [row for row in rows[: max(top, 0)] if not row.is_remark]
    if any(any(map(is_datum, row.cells)) or len(row.cells) == len(names) > 1 for row in above):  # more than a title
        left_out |= {row.line: f"lie above the header in row {rows[top].line}" for row in above}
    _tell(remarks, source, left_out)
    _refuse_summaries(source, body, has_words, remarks)
    return _table(found, names, header.width if header else 0, body)


def parse_table(text: str, source: str, remarks: Remarks, expect: Sequence[str] = ()) -> RawTable:
    return table_of(rows_in(text, source), remarks, expect)


def parse_own_table(text: str, source: str) -> RawTable:
    """One that gidf wrote: its first row is the header, and every other is data."""
    if not (found := rows_in(text, source)).rows:
        raise InputError(f"{source}: the table is empty.")
    return _table(found, found.rows[0].cells, found.rows[0].width, found.rows[1:])


def read_table(
    path: Path, remarks: Remarks, expect: Sequence[str] = (), sheet: str | None = None, has_words: bool = False
) -> RawTable:
    return table_of(read_rows(path, sheet, expect), remarks, expect, has_words)
