"""What one cell of a table is: a number under either decimal mark, a limit, a gap, or a word."""

import re
import unicodedata

from gidf_cli.readers.numbers import read_number

_MISSING = re.compile(r"(?i)[+-]?(nan|inf(inity)?)|#?n/?a|null|none|-+|\?|#[a-z/0]+[!?]")
_GROUPS = r"[+\u2212-]?[1-9]\d{0,2}(?:%s\d{3})+"
GROUPED = {
    ".": re.compile(_GROUPS % r"[,' \u00a0\u202f\u2019]" + r"(\.\d*)?"),
    ",": re.compile(_GROUPS % r"[.' \u00a0\u202f\u2019]" + r"(,\d*)?"),
}
SIDES = {">": 1, "\u2265": 1, "<": -1, "\u2264": -1}
LIMIT = re.compile(r"([<>\u2264\u2265])=?\s*(?=[\d.,+\u2212-])")
EITHER_WAY = re.compile(r"[+\u2212-]?[1-9]\d{0,2}[.,]\d{3}")


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().removeprefix("'").casefold()


def value_of(cell: str, mark: str) -> float | None:
    if GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^\d+\u2212{mark}-]", "", cell)
    elif mark == "," and "." in cell and "," in cell:
        return None
    return read_number(cell.replace(mark, "."))


def is_datum(cell: str) -> bool:
    cell = cell[limit.end() :] if (limit := LIMIT.match(cell)) else cell
    return value_of(cell, ".") is not None or value_of(cell, ",") is not None or bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    return is_datum(cell) and not _MISSING.fullmatch(cell)


def proven_marks(cells: list[str]) -> set[str]:
    """The decimal marks that some cell can be read with, and with no other."""
    marks = set()
    for mark in ".,":
        if any(mark in cell and value_of(cell, mark) is not None and not EITHER_WAY.fullmatch(cell) for cell in cells):
            marks.add(mark)
    return marks
