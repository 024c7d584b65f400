"""Outputs from what a program wrote. A number is read whole or refused."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gidf_cli.base import limits
from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError, suggest
from gidf_cli.base.remarks import Remarks
from gidf_cli.models.derived import Outputs
from gidf_cli.models.gradients import GRADIENTS
from gidf_cli.readers.numbers import read_number
from gidf_cli.readers.table import FOOTER, parse_table
from gidf_cli.readers.text import decode

_NUMERAL = re.compile(r"[+\u2212-]?(?:[0-9]|\.[0-9])[0-9.]*(?:[eEdDqQ][+-]?[0-9]+|[+-][0-9]{3}(?![0-9.]))?")
_FIELD = re.compile(r"^(?:[^(]|\(\?[:=!]|\\\()*\(\.\{\d+\}\)")  # a first group such as (.{8})
_NO_NUMBER = re.compile(r"(?i)(?:(?<!\w)(?:nan(?:q|\(\w*\))?|inf(?:inity)?)(?!\w)|(?<!\*)\*{3,25}(?!\*))")
_STAND_INS = ("1.0E+00", "1.0e+00", "1.0D+00", "1.0", "1")
ESCAPES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][0-9A-B])")
_CONTEXT = 2000  # characters on each side that a regex may need
_VERDICT = re.compile(r"(?i)^(i?err(no|or)?|ok|rc|info)$|status|converge|success|fail|code|flag")
_TIME = re.compile(r"(t|(?i:time|zeit|temps|tiempo))( *[(\[/].*|_m?s)?$")  # T is a temperature
END_TIME, LENGTH = "(end time) ", "(length) "
"""Before an output's name, the keys under which a result holds how far that output's history went."""


class Reading(NamedTuple):
    numbers: list[float]
    place: str
    ending: tuple[str, float] | None = None
    """`END_TIME` or `LENGTH`, with its value."""


class Unreadable(Exception):
    """The program's output does not hold the number."""


def text_in(folder: Path, file: str) -> str:
    """Without the codes that colour a terminal."""
    try:
        with (folder / file).open("rb") as stream:
            raw = stream.read(limits.TABLE_BYTES + 1)
    except OSError:
        raise Unreadable(f"it wrote no {file}") from None
    if len(raw) > limits.TABLE_BYTES:
        raise Unreadable(f"its {file} is larger than {limits.TABLE_BYTES / 1e6:g} MB")
    try:
        text = decode(raw)
    except InputError:  # a log may hold stray bytes
        text = raw.decode("latin-1")
    return ESCAPES.sub("", text)


def line_at(text: str, position: int) -> str:
    start, end = text.rfind("\n", 0, position) + 1, text.find("\n", position)
    return f"line {text.count(chr(10), 0, start) + 1}: {text[start : end if end >= 0 else None].strip()[:200]}"


def _is_cell(match: re.Match[str], start: int) -> bool:
    """Whether a comma after a whole number parts two cells, and is no decimal mark that the regex has cut off."""
    text = match.string
    line = text[text.rfind("\n", 0, start) + 1 :].partition("\n")[0]
    return (
        text[start - 1 : start] == ","
        or (line.count(",") > 1 and ";" not in line and not re.search(r"[\s=:]", line.strip()))
        or "[^," in match.re.pattern
    )


def _number_of(match: re.Match[str]) -> float:
    """Its first group, widened to the whole numeral that it is part of, unless it is a field of fixed width."""
    text, (start, end) = match.string, match.span(1 if match.re.groups else 0)
    captured = text[start:end]
    if _FIELD.search(match.re.pattern):
        if (value := read_number(captured.strip())) is None:
            raise Unreadable(f'"{captured.strip()[:60]}" is not a finite number')
        return value
    start, end = start + len(captured) - len(captured.lstrip()), start + len(captured.rstrip().rstrip(",;"))
    numerals = _NUMERAL.finditer(text, text.rfind("\n", 0, max(start, 0)) + 1)
    whole = next((numeral for numeral in numerals if numeral.end() >= end), None)
    if whole is not None and whole.start() <= start < end:
        after = text[whole.end() : whole.end() + 2]
        may_have_comma = "." not in whole[0] and after.startswith(",") and not _is_cell(match, whole.start())
        cut = re.match(r"[^\W_]|[*#]|,[0-9]" if may_have_comma else r"[^\W_]|[*#]", after)
        value = read_number(whole[0].removesuffix(".") if whole[0].count(".") > 1 else whole[0])
        if value is not None and (not cut or match.end() > whole.end()):
            return value
        captured = re.split(r"\s", text[whole.start() : whole.start() + 60])[0]
    raise Unreadable(f'"{captured.strip()[:60]}" is not a finite number')


def _refuse_passed_over(pattern: str, text: str, start: int) -> None:
    """A regex for digits passes over NaN or a field of stars, and would give an earlier iteration's number."""
    regex = re.compile(pattern, re.MULTILINE)
    for token in _NO_NUMBER.finditer(text, start):
        before, after = (
            text[max(token.start() - _CONTEXT, 0) : token.start()],
            text[token.end() : token.end() + _CONTEXT],
        )
        for numeral in _STAND_INS:
            spans = (match.span(1 if regex.groups else 0) for match in regex.finditer(before + numeral + after))
            if any(first <= len(before) < last for first, last in spans):
                raise Unreadable(f'"{token[0]}" is not a finite number ({line_at(text, token.start())})')


def _matches(pattern: str, text: str, every: bool = False) -> list[re.Match[str]]:
    if not (matches := list(re.finditer(pattern, text, re.MULTILINE))):
        raise Unreadable(f"nothing matches {pattern}")
    _refuse_passed_over(pattern, text, 0 if every else matches[-1].end())
    return matches


def matched_number(pattern: str, text: str) -> float:
    """The number at the last match."""
    return _number_of(_matches(pattern, text)[-1])


def is_only_output(values: Mapping[Any, Any]) -> bool:
    """Whether a lone value may stand for `f`. A solver's word that it failed must not."""
    return len(values) == 1 and not any(isinstance(v, bool) or _VERDICT.search(str(k)) for k, v in values.items())


def plain_output(numbers: Array) -> float | list[float]:
    return float(numbers.item()) if numbers.size == 1 else numbers.ravel().tolist()


def unmasked(value: Any) -> Any:
    """What a masked array hides is undefined."""
    return value.astype(float).filled(np.nan) if hasattr(value, "mask") and hasattr(value, "filled") else value


def numeric_outputs(values: Mapping[Any, Any]) -> Outputs:
    """The finite numbers and vectors among a model's results, since a later study may ask for them."""
    found = {}
    for name, value in values.items():
        with suppress(TypeError, ValueError, OverflowError):
            if np.iscomplexobj(value):
                continue
            numbers = np.asarray(unmasked(value), dtype=float)
            if 0 < numbers.size <= limits.VECTOR_SIZE and np.isfinite(numbers).all():
                found[str(name)] = plain_output(numbers)
    return found


def json_values(folder: Path, file: str) -> dict[str, Any]:
    try:
        values = json.loads(text_in(folder, file), parse_int=str)
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"its {file} is not JSON ({error})") from None
    if not isinstance(values, dict):
        raise Unreadable(f"its {file} is not an object of names and values")
    return values


def _flat(value: Any) -> list[Any]:
    return [item for part in value for item in _flat(part)] if isinstance(value, list) else [value]


def _nested(value: Any, key: str) -> Any:
    """forces.drag, or modes[0].hz. A key that holds a dot itself is tried first. A list of objects gives a list."""
    if not key:
        return value
    if isinstance(value, list):
        if (index := re.match(r"\[?(-?\d{1,9})\]?(?:\.|$|(?=\[))", key)) is None:
            return [_nested(item, key) for item in value]
        if not -len(value) <= int(index[1]) < len(value):
            raise Unreadable(f"the list has {len(value)} item(s), so none has the index {index[1]}")
        return _nested(value[int(index[1])], key[index.end() :])
    names = list(value) if isinstance(value, dict) else []
    heads = [name for name in names if key == name or key.startswith((f"{name}.", f"{name}["))]
    if not heads:
        raise Unreadable(f'it has no "{key}".{suggest(key, names)}'.rstrip(".?"))
    head = max(heads, key=len)
    return _nested(value[head], key[len(head) :].removeprefix("."))


@dataclass(frozen=True)
class Readout:
    """Where one output is in `file`: at the last match of `regex`, in the last row of `column`, or under `key`."""

    name: str
    file: str
    regex: str | None
    key: str
    column: str | None = None
    is_vector: bool | None = False
    """Every match, row or element. None leaves that to the JSON file."""

    def _by_regex(self, pattern: str, folder: Path) -> Reading:
        matches = _matches(pattern, text_in(folder, self.file), bool(self.is_vector))
        place = line_at(matches[-1].string, matches[-1].end(1 if matches[-1].re.groups else 0) - 1)
        numbers = [_number_of(match) for match in (matches if self.is_vector else matches[-1:])]
        return Reading(numbers, place, None if self.is_vector else (LENGTH, float(len(matches))))

    def _by_column(self, column: str, folder: Path) -> Reading:
        text = text_in(folder, self.file)
        try:
            sheet = parse_table(text, self.file, told := Remarks(), [column])
            index = sheet.index(column)
            numbers = sheet.numbers(index, gaps=True)
        except InputError as error:
            raise Unreadable(str(error).removeprefix(f"{self.file}: ").rstrip(".?")) from None
        if footer := next(
            (note for note in told.notes if FOOTER in note), None
        ):  # a solver's last word may be bad news
            raise Unreadable(
                footer.removeprefix(f"{self.file}: ")
                .replace(f"are left out because they {FOOTER}", "below its table hold no number")
                .rstrip(".")
            )
        rows = range(0 if self.is_vector else len(numbers) - 1, len(numbers))
        if bad := [row for row in rows if np.isnan(numbers[row])]:
            raise Unreadable(f'"{sheet.cells(index)[bad[0]][:60]}" in row {sheet.lines[bad[0]]} is not a finite number')
        if len(sheet.rows) > 1 and len(sheet.rows[-1]) < len(sheet.rows[-2]) and not text.endswith("\n"):
            raise Unreadable("the last row is cut short")
        place = f"line {sheet.lines[-1]}: {text.split(chr(10))[sheet.lines[-1] - 1].strip()[:200]}"
        clocks = [i for i, name in enumerate(sheet.header) if i != index and _TIME.match(name)]
        if clocks and (time := read_number(sheet.cells(clocks[0])[-1])) is not None:
            return Reading(numbers[rows].tolist(), place, (END_TIME, time))
        return Reading(numbers[rows].tolist(), place, None if self.is_vector else (LENGTH, float(len(numbers))))

    def _by_key(self, folder: Path) -> Reading:
        values = json_values(folder, self.file)
        others = {name: own for name, own in values.items() if name != GRADIENTS or not isinstance(own, dict)}
        key = next(iter(others)) if self.key == "f" and is_only_output(others) else self.key
        items = _flat(_nested(values, key))
        if not items or (len(items) > 1 and self.is_vector is False):
            raise Unreadable(f'"{key}" is a list of {len(items)}. For a vector set all = true')
        numbers = [float(item) if isinstance(item, bool) else read_number(str(item)) for item in items]
        if None in numbers:
            raise Unreadable(f'{key} is "{items[numbers.index(None)]!s:.60}", not a finite number')
        return Reading([number for number in numbers if number is not None], f'"{key}": {items[-1]}')

    def read(self, folder: Path) -> tuple[Outputs, str]:
        """The output, with how far its history went if it has one, and the place in its file where it ends."""
        try:
            if self.regex is not None:
                numbers, place, ending = self._by_regex(self.regex, folder)
            elif self.column is not None:
                numbers, place, ending = self._by_column(self.column, folder)
            else:
                numbers, place, ending = self._by_key(folder)
        except Unreadable as error:
            raise Unreadable(f"for {self.name} in {self.file}, {error}") from None
        found: Outputs = {self.name: numbers[0] if len(numbers) == 1 else numbers}
        return found | ({ending[0] + self.name: ending[1]} if ending else {}), f"{self.file}, {place}"
